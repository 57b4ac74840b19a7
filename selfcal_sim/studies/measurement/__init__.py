"""Measuring the calibration from real strain: each event is summed up once, and the summaries are combined."""
