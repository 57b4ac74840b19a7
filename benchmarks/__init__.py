"""Measures of speed and scale: `python -m benchmarks`. docs/speed.md describes them."""
