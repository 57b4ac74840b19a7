# The fit assumes N(> SNR) ~ SNR^-k with k = 0, where the population has k near 3. No error is injected.
# As wrong the other way, on the same data:  selfcal run FILE --out DIR -- --config "fit={snr_slope: 6, passes: 1}"
seed: 3009
networks: [A+]
response: long_wavelength
sources: fitted
fit: {snr_slope: 0, passes: 1}
model: {family: flat, parameters: [gain, phase_deg]}
sweep: {events: [1000], snr_threshold: [12]}
realisations: 20
pool: 2000
