# Large errors from mergers of SNR 15, where noise makes up much of each signal's estimate.
seed: 7103
networks: [ET]
band: [10, 400]
sources: unmodelled
fixed_snr: 15
errors:
  E2: {gain: 10%, phase_deg: 5}
  E3: {gain: -10%}
model: {family: flat, parameters: [gain, phase_deg]}
sweep: {events: [96]}
realisations: 60
noise_pairs: true
pool: 500
