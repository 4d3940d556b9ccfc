"""Carry out a job from input to outputs: a file, or a piece of a sequence."""
