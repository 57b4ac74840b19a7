order: 21
title: One hardware measurement
section: V B
claimed: One hardware measurement, in one detector at one frequency, makes the whole calibration absolute.
method: >-
  Each epoch draws its errors from the prior, and is corrected by its events and one measurement of a gain. What
  remains must be below the 1% that the paper aims at, in the worst detector and at the worst frequency. The paper
  takes the error that detectors share to be an overall amplitude, so its errors are flat and its sources known.
  Realistic errors are curves, and null streams cannot see the curve that all detectors share: away from the anchor
  only the prior limits it. The coherent estimator, which trusts the waveform's shape, is tried on the same events.
caption: The gain error that remains in the worst detector. Lines are the errors that the analysis states.
rule:
  flat: {assumptions: paper, quantity: the remaining error of a flat gain, unit: "%", max: 1}
  curved: {assumptions: realistic, quantity: the remaining error across the band with null streams, unit: "%", max: 1}
  coherent: {assumptions: realistic, quantity: that error with the coherent estimator, unit: "%", max: 1}
setup:
  flat: &flat
    networks: [ET, ET+CE]
    model: {parameters: gain}
    prior: {gain: 2%}
    anchors: {hardware: {detector: E1, frequency: 100, gain_sigma: 0.3%}}
    sweep: {days: 122}
    pool: 1000
  curved:
    <<: *flat
    model: {family: spline, nodes: 5}
    prior: {gain: 2%, phase_deg: 2}
    duty: 0.7
    sources: marginalised
    realisations: 200
  correlation: 0.5
  frequencies: [20, 30, 50, 70, 100, 140, 200, 300]
reduced:
  flat: {networks: [ET], pool: 100}
  curved: {networks: [ET], pool: 100, realisations: 30}
