"""Files on disk, whatever they hold: whole writes, permissions, and what lies beside them."""
