# A bump common to all detectors, which no null stream sees, recovered from all the data with fitted sources.
seed: 3010
networks: [A+]
response: long_wavelength
sources: fitted
estimator: coherent
errors:
  all: {bump: {gain: 10%, frequency: 60, width: 0.35}}
model: {family: spline, nodes: 7}
sweep: {events: [500], snr_threshold: [12]}
realisations: 20
pool: 2000
