"""From many events to an answer. Start with calibrate.py."""
