# Bias and coverage of A+ with fitted sources, with errors of 2% in gain and 0.02 rad in phase.
seed: 3002
networks: [A+]
response: long_wavelength
sources: fitted
errors:
  L1: {gain: 2%, phase_deg: 1.15}
  V1: {gain: -2%, phase_deg: -1.15}
model: {family: flat, parameters: [gain, phase_deg]}
sweep: {events: [1000], snr_threshold: [12]}
realisations: 150
pool: 4000
chunk: 10000
