"""Arrays to arrays: presets, patches, tiles and group refinement."""
