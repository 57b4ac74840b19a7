# ET with correlated noise, and sources fitted. Change `correlation`, `sources`, `estimator` or `engine` with --config.
seed: 7201
networks: [ET]
band: [10, 400]
correlation: 0.2
sources: fitted
errors:
  E2: {gain: 2%, phase_deg: 1.15}
  E3: {gain: -2%, phase_deg: -1.15}
model: {family: flat, parameters: [gain, phase_deg]}
sweep: {events: [10]}
realisations: 150
pool: 500
