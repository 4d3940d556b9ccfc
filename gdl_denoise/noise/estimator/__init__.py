"""The calibrated networks that judge the noise's spectrum, and the statistics that they are shown."""
