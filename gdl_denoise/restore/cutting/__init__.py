"""Cutting work into pieces that fit in memory: a plane into tiles, and a stack into windows."""
