# Bias and coverage of ET with fitted sources, with errors of 2% in gain and 0.02 rad in phase.
seed: 3006
networks: [ET]
response: full
sources: fitted
errors:
  E2: {gain: 2%, phase_deg: 1.15}
  E3: {gain: -2%, phase_deg: -1.15}
model: {family: flat, parameters: [gain, phase_deg]}
sweep: {events: [100], snr_threshold: [12]}
realisations: 100
pool: 4000
chunk: 10000
