"""The figures, the report and the words of the tested claims."""
