# ET as a 10 km triangle against two 15 km L shapes, with and without Cosmic Explorer: how soon does each see a 2% gain
# error in one of ET's interferometers, and how well does it know that one's calibration after a month?
# docs/networks.md has the answer, and `python -m benchmarks.designs` writes it there.
seed: 1
networks: [ET-10km, ET-2L-15km, ET-10km+CE40, ET-2L-15km+CE40]
estimator: [null_stream, coherent]  # two L shapes alone have no null stream, so they get only the second
population: bbh_gwtc4
waveform: IMRPhenomXPHM
sources: marginalised
errors:
  E2: {gain: 2%}
  ET2: {gain: 2%}
model: {family: spline, nodes: 5}
sweep: {days: [1, 30], snr_threshold: 12}
pool: 500
realisations: 20
bank: {max_templates: 1}  # the search is the maximum over all shapes
