"""Simulate and validate the self-calibration of gravitational-wave detector networks."""

__version__ = "0.1.0"
