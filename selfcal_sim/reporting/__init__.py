"""Figures and reports, made from a run's tables."""
