"""What a picture's numbers mean, and which layers are data."""
