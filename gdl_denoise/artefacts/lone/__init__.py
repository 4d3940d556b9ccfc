"""The detector of impulses. `suspects.py` finds what stands out, and `proof.py` decides which of those are defects."""
