"""Fitting sources to noisy data, and event summaries that are free of the bias that a fit brings."""
