"""The numbers, tables and wording of the manuscript."""
