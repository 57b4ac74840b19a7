# A year of ET+CE: about as many black-hole and neutron-star mergers as it detects in a year, each with a waveform of
# its own. Every realisation draws its year from them, with new noise.
seed: 1
networks: [ET+CE]
population: [bbh, bns]
response: full
errors:
  E2: {gain: 0.2%, phase_deg: 0.1, delay_us: 1}
  CE1: {gain: -0.1%, phase_deg: 0.05}
model: {family: flat}
sources: known
sweep:
  days: [1, 30, 365.25]
  snr_threshold: [12]
pool: 220000
realisations: 120
chunk: 55000  # four jobs to a stage
