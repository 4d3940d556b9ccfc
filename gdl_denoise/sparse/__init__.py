"""GDL on plain signals. Knows nothing of images."""
