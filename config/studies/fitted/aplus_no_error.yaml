# Bias and coverage of A+ with fitted sources, with no error.
seed: 3001
networks: [A+]
response: long_wavelength
sources: fitted
model: {family: flat, parameters: [gain, phase_deg]}
sweep: {events: [1000], snr_threshold: [12]}
realisations: 150
pool: 4000
chunk: 10000
