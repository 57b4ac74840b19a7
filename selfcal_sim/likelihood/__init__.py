"""What one event says of the calibration. Start with equations.py."""
