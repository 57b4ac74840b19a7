# Bias and coverage of ET with fitted sources, with no error.
seed: 3005
networks: [ET]
response: full
sources: fitted
model: {family: flat, parameters: [gain, phase_deg]}
sweep: {events: [50], snr_threshold: [12]}
realisations: 100
pool: 4000
chunk: 10000
