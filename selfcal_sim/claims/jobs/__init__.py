"""The jobs of the claims and the manuscript."""
