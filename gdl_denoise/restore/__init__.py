"""Arrays to arrays: the API, the presets, and the order of the stages."""
