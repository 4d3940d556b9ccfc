"""GDL on images: patches, whitening, training, and coding at a price."""
