"""The joint posterior of one loud event's source and calibration. Start with posterior.py."""
