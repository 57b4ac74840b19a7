# A common gain looks like a change of distance. One hardware measurement, in one detector at one frequency,
# fixes it, and the waveform's known shape carries that across the band.
# recovery.csv has each detector's absolute gain at 100 Hz, and curves.csv the shapes relative to H1 there.
# With null streams the shape that all detectors share stays unknown:
#   selfcal run FILE --out DIR -- --config estimator=null_stream
networks: [A+]
errors:
  all: {gain: 3%}
  L1: {gain: 2%}
model: {family: spline, nodes: 4}
band: [20, 400]
anchors:
  hardware: {detector: H1, frequency: 100, gain_sigma: 0.3%}
sources: marginalised
estimator: coherent
sweep: {events: [600, 2000, 10000]}
realisations: 200
pool: 2000
