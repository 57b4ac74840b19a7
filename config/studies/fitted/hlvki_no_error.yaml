# Bias and coverage of HLVKI with fitted sources, with no error.
seed: 3003
networks: [HLVKI]
response: long_wavelength
sources: fitted
model: {family: flat, parameters: [gain, phase_deg]}
sweep: {events: [300], snr_threshold: [12]}
realisations: 100
pool: 4000
chunk: 10000
