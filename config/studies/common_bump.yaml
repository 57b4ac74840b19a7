# An error common to all detectors: a 5% bump in gain at 60 Hz. The waveform's known shape shows it.
# curves.csv has the recovered curve beside the injected one, both relative to H1 at 100 Hz.
# Null streams see nothing, and say so in unobservable.csv:
#   selfcal run FILE --out DIR -- --config estimator=null_stream
networks: [A+]
errors:
  all: {bump: {gain: 5%, frequency: 60, width: 0.35}}
model: {family: spline, nodes: 9}
band: [20, 400]         # where black holes have signal
sources: marginalised
estimator: coherent
sweep: {events: [600, 2000, 10000]}
realisations: 200
pool: 2000
