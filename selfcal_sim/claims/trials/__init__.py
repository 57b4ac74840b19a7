"""The trial of each claim, in a module of its id."""
