# Bias and coverage of the coherent estimator with two detectors and with one.
seed: 4101
networks:
  - HL
  - {name: H, detectors: {H1: {noise: aLIGODesignSensitivityT1800044}}}
errors:
  H1: {bump: {gain: 10%, phase_deg: 3, frequency: 60, width: 0.5}}
model: {family: spline, nodes: 7}
sources: fitted
estimator: coherent
sweep: {events: 50, snr_threshold: 12}
realisations: 30
pool: 1000
