# The default study: how soon does each network see a 2% error in one of its detectors?
# docs/study.md describes every key. Another study inherits nothing from this file.
seed: 1
networks: [A+, O5, ET-10km, ET-2L-15km+CE40]
population: bbh_gwtc4
waveform: IMRPhenomXAS
response: full
errors:
  L1: {gain: 2%, phase_deg: 1, delay_us: 10}
  E2: {gain: 2%, phase_deg: 1, delay_us: 10}
  ET2: {gain: 2%, phase_deg: 1, delay_us: 10}
model: {family: flat}
engine: fast
sources: known
estimator: null_stream
sweep:
  events: [15, 50, 150, 600, 2000, 6000]
  snr_threshold: [8, 12, 20]
realisations: 200
pool: 5000
