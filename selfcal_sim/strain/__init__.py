"""From recorded data to whitened spectra and a trigger, and the checks for glitches and bad fits."""
