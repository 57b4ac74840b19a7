order: 10
title: An epoch at A+ sensitivity
section: I A, III B 2, V A
claimed: Four months at A+ sensitivity give about 500 events, with which a 2% error can be corrected to 1%.
claimed_value: 500
method: >-
  All three kinds of binary count, and the number of events is allowed a factor of 2. A correction leaves the standard
  error of its estimate, so the test is whether that reaches 1% within the epoch, for a flat gain relative to the
  reference detector. This asks less than the 5 sigma by which the paper argues; the days for that are tabulated too.
  The realistic networks have a duty cycle, a higher threshold and a free sky.
caption: The detections in an epoch, and the days in which each detector's gain is measured.
rule:
  events: {assumptions: paper, quantity: the number of detections in an epoch, min: 250, cases: any}
  accuracy: {assumptions: paper, quantity: the time needed for a gain to 1%, unit: days, max: 122, cases: any}
  realistic_events: {assumptions: realistic, quantity: the number of detections in an epoch, min: 250}
  realistic_accuracy: {assumptions: realistic, quantity: the time needed for a gain to 1%, unit: days, max: 122}
setup:
  ideal: &ideal
    networks: [A+, HLI, HLVKI]
    population: [bbh, bns, nsbh]
    errors: {L1: {gain: 2%}}
    model: {parameters: gain}
    sweep: {snr_threshold: 8}
    targets: {gain: 1%}
    pool: 5000
  realistic: {<<: *ideal, duty: 0.7, sources: marginalised, sweep: {snr_threshold: 10}}
  epoch_days: 122
