"""Events in a triangle whose signal is estimated from the data themselves, with no waveform."""
