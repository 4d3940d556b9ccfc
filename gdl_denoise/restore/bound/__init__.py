"""The bound on the filter: whatever it removed, and noise cannot explain, is given back. Start at `tile.py`."""
