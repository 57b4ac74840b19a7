"""What every layer shares: array types, input faults, limits, settings and random streams."""
