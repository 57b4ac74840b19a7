"""Sources that are fitted to their own noisy data."""
