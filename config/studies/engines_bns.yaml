# Do the engines agree on binary neutron stars? engines.csv compares each event's residual SNR without noise;
# recovery.csv and significance.csv give the distribution of estimates with noise.
# The same study by the fast engine:  selfcal run FILE --out DIR -- --config engine=fast
networks: [A+, ET]
population: bns
band: [30, 1024]        # a minute of signal; from 5 Hz it would be hours
engine: strain
errors:
  L1: {gain: 2%, phase_deg: 1}
  E2: {gain: 2%, phase_deg: 1}
model: {family: flat, parameters: [gain, phase_deg]}
fixed_snr: 200          # loud, so that a few events measure the error
sweep: {events: [3]}
realisations: 100
pool: 2000
chunk: 150
