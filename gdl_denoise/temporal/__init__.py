"""What neighbouring planes do for each other: their motion, their noise, their average, and transients."""
