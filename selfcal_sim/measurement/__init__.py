"""The calibration from the strain of real events."""
