"""Calibration errors: data = (1 + c(f)) x true signal + noise."""
