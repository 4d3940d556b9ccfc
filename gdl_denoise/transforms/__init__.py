"""What is done to a frame before the filter, and undone after it."""
