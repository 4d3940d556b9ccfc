"""The methods that the GDL paper compares with. Signals lie in rows, and so do atoms."""
