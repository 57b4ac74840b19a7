# A spline from precessing mergers in ET, with no waveform. Compare with `--config sources=fitted`.
seed: 7101
networks: [ET]
waveform: IMRPhenomXPHM
sources: unmodelled
fixed_snr: 300
errors:
  E2: {spline: {gain: 3%, phase_deg: 2, nodes: 6}}
  E3: {gain: -2%}
model: {family: spline, nodes: 6}
sweep: {events: [16]}
realisations: 80
noise_pairs: true
pool: 500
