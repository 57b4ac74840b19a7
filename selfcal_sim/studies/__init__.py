"""Sweeps, forecasts and measurements, built from the layers below."""
