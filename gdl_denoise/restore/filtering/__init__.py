"""The filter itself: coding and groups, from the coarsest scale to the full size."""
