"""Pictures and noise made from a seed, on which the noise estimate is calibrated."""
