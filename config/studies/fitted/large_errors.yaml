# Errors of 10% and 5 degrees are recovered by iterating. fits.csv gives the number of passes.
# What one pass leaves:  selfcal run FILE --out DIR -- --config "fit={passes: 1}"
seed: 3008
networks: [A+, HLVKI, ET]
response: long_wavelength
sources: fitted
errors:
  L1: {gain: 10%, phase_deg: 5}
  V1: {gain: -10%, phase_deg: -5}
  E2: {gain: 10%, phase_deg: 5}
  E3: {gain: -10%, phase_deg: -5}
model: {family: flat, parameters: [gain, phase_deg]}
sweep: {events: [500], snr_threshold: [12]}
realisations: 12
pool: 2000
