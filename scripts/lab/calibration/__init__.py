"""Fitting the noise estimator to simulated pairs."""
