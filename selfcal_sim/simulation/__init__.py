"""Sources + errors + noise -> what the analysis takes."""
