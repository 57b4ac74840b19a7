"""Populations, catalogues and waveforms."""
