"""Reading and writing image files, so that nothing but the noise changes."""
