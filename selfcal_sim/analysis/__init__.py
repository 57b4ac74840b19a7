"""From data to calibration: null space, source fits, filter bank, estimators."""
