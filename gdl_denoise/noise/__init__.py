"""What the noise is: level, spectrum, impulses and clipping."""
