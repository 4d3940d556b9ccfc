"""What the noise is: its level, spectrum, impulses and clipping."""
