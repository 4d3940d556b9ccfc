"""Pictures of a result: the dictionary mosaic, the usage map and the report."""
