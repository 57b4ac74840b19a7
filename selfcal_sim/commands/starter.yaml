# A study for selfcal-sim. Run it with: selfcal run study.yaml --out results
# Every key has a default, and paths are relative to this file. `selfcal list` shows the names that you
# can use, and docs/study.md in the project describes every key.
seed: 1

networks:
  - A+                          # a preset
  # - name: mine
  #   detectors:
  #     H1: {noise: aLIGOAPlusDesignSensitivityT1800042}    # a LALSimulation curve
  #     L1: {noise: {asd: l1.txt}, duty: 0.7}               # a file of Hz and ASD
  #     V1: {noise: {psd: v1.txt, column: 4}}               # columns count from 1
  #     X1: {noise: CosmicExplorerP1600143, latitude: -31.4, longitude: 115.7, azimuth: 45, length: 20000}
duty: 1                         # the share of the time for which each detector is on
# fewest_detectors: 2           # that must be on: 3 by default; fewer need the coherent estimator
# band: [20, 1024]              # Hz; by default the network's own
response: full                  # finite arms and the Earth's rotation; or long_wavelength

population: bbh                 # or bns, nsbh, [bbh, bns], {model: bbh, rate: 25}, {catalog: events.csv}
waveform: IMRPhenomXAS

errors:                         # the truth to inject; {} for none
  L1: {gain: 2%, phase_deg: 1, delay_us: 10}
  # V1: {envelope: V1_CalEnv.txt}
  # H1+L1: {spline: {gain: 1%, phase_deg: 0.5}}             # one random curve in both

model: {family: flat}           # what to fit; or {family: spline, nodes: 5}, or {family: physical}
reference: H1                   # null streams measure the other detectors against this one

engine: fast                    # or strain, which simulates time series
sources: marginalised           # counts the cost of measuring them; or known, the ideal case, or fitted
estimator: null_stream          # or coherent, which uses all the data

sweep:
  events: [50, 150, 600, 2000]  # or days: [30, 365]
  snr_threshold: [12, 20]       # on the network SNR
realisations: 200

targets:                        # requirements.csv gives the events and days for each
  significance: 5               # sigma
  gain: 1%                      # a standard error
  phase_deg: 1
