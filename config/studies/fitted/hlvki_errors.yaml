# Bias and coverage of HLVKI with fitted sources, with errors of 2% in gain and 0.02 rad in phase.
seed: 3004
networks: [HLVKI]
response: long_wavelength
sources: fitted
errors:
  L1: {gain: 2%, phase_deg: 1.15}
  V1: {gain: -2%, phase_deg: -1.15}
  K1: {gain: 2%, phase_deg: -1.15}
  I1: {gain: -2%, phase_deg: 1.15}
model: {family: flat, parameters: [gain, phase_deg]}
sweep: {events: [300], snr_threshold: [12]}
realisations: 100
pool: 4000
chunk: 10000
