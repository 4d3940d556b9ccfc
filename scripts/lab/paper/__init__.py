"""The experiments of the GDL paper."""
