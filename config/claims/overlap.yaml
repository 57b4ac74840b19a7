order: 23
title: Signals that overlap
section: III B 4
claimed: Signals will overlap in third-generation detectors, and selecting only events above a threshold deals with that.
method: >-
  All black-hole and neutron-star mergers arrive as a Poisson stream, and two overlap if both are in the band at once.
  The paper asks that the selected events do not overlap each other, so the threshold is raised until few of them
  do. Enough events must then remain for its own forecast of a calibration within days: 150 in ten days. Realistically
  every other merger stays in the data, selected or not, and none is subtracted. The variance that they add to the
  estimate of a gain is integrated over their arrival times, for known sources. It must be small at that threshold, and
  raising the threshold must repay the events that it discards.
caption: >-
  Against the threshold: the share of selected events that overlap another, the scatter that all other mergers add to
  the estimate of a gain, and that estimate's whole scatter after a given observing time.
rule:
  separate: {assumptions: paper, quantity: the rate of events above the separating threshold, unit: a day, min: 15}
  confusion: {assumptions: realistic, quantity: the scatter that other mergers add at that threshold, unit: "%", max: 10}
  worthwhile:
    assumptions: realistic
    quantity: the ratio of the scatter at that threshold to the scatter at the lowest
    max: 1
setup:
  study:
    networks: [ET, ET+CE, ET-2L+CE]
    population: [bbh, bns]
    errors: {E2: {gain: 2%}, ET2: {gain: 2%}}
    sweep: {snr_threshold: [0, 20, 60, 200]}
    pool: 1000
  thresholds: [12, 20, 35, 60, 100, 200]
  tolerated: 10%
reduced:
  study:
    sweep: {snr_threshold: [0, 60]}
    pool: 100
