# A spline from sine-Gaussian bursts in ET, with no waveform. Compare with `--config sources=known`.
seed: 7102
networks: [ET]
band: [20, 1024]
population: {model: sine_gaussian, frequency: [22, 900], quality: [3, 30]}
sources: unmodelled
fixed_snr: 300
errors:
  E2: {spline: {gain: 3%, phase_deg: 2, nodes: 6}}
  E3: {gain: -2%}
model: {family: spline, nodes: 6}
sweep: {events: [32]}
realisations: 80
noise_pairs: true
pool: 500
