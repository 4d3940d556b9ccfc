"""The model of the noise, and how it is estimated."""
