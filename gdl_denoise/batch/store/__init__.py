"""Denoise a Zarr store that is too large to hold, block by block."""
