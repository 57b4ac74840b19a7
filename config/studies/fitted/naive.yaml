# The bias of plugging best-fit sources into the null stream: no error is injected, and only V1's gain is fitted.
# For louder events:  selfcal run FILE --out DIR -- --config fixed_snr=20
seed: 2007
networks: [A+, HLVKI]
response: long_wavelength
population: {model: fixed, mass_1: 30, mass_2: 30}
fixed_snr: 12
sources: fitted
estimator: naive
model: {family: flat, parameters: [gain], detectors: [V1]}
sweep: {events: [500]}
realisations: 30
pool: 1000
chunk: 15000
