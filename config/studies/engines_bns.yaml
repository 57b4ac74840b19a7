# Do the engines agree on binary neutron stars? Every realisation holds the same three events, in new noise.
# engines.csv compares their residual SNRs without noise. For the estimates with noise, compare recovery.csv and
# significance.csv with the fast engine's:  selfcal run FILE --out DIR -- --config engine=fast
networks: [A+, ET]
population: {catalog: engines_bns.csv}
waveform: IMRPhenomXAS_NRTidalv3
band: [30, 800]         # a minute of signal; from 5 Hz it would be hours
engine: strain
errors:
  L1: {gain: 2%, phase_deg: 1}
  E2: {gain: 2%, phase_deg: 1}
model: {family: flat, parameters: [gain, phase_deg]}
fixed_snr: 1000         # loud, so that a small fault of either engine would show
sweep: {events: [3], snr_threshold: 0}
realisations: 50
