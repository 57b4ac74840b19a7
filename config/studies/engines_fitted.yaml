# Do the engines agree when sources are searched for and fitted? Pairs of opposite noise pin down the mean.
# The same study by the fast engine:  selfcal run FILE --out DIR -- --config engine=fast
networks: [A+]
band: [20, 400]
engine: strain
sources: fitted
errors:
  L1: {gain: 5%, phase_deg: 2}
model: {family: flat, parameters: [gain, phase_deg]}
fixed_snr: 40
sweep: {events: [24]}
realisations: 16
noise_pairs: true
pool: 500
