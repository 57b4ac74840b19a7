order: 26
title: Pulsars as a memory
section: V B
claimed: Tens to hundreds of pulsars could preserve an absolute calibration to below 1%.
method: >-
  Steady pulsars are observed in an epoch whose gain is wrong, and the rule judges the largest ensemble. The paper
  gives them no strength, so each has the SNR that it takes for a typical binary, and amplitudes that are known
  exactly. Realistic pulsars fill a disc above a threshold, and are seen with a duty cycle. Their amplitudes come
  from a first, noisy measurement, whose own calibration is as good as the paper expects from LISA. No such pulsar has
  been detected, and every result scales with the SNR that is assumed.
caption: The error of the gain that the pulsars give back. Lines are the errors that the analysis states.
rule:
  ideal: {assumptions: paper, quantity: the error of the common gain, unit: "%", max: 1}
  realistic: {assumptions: realistic, quantity: the error of the common gain, unit: "%", max: 1}
  each_detector: {assumptions: realistic, quantity: the error of each detector's gain, unit: "%", max: 1}
setup:
  ideal: &ideal {networks: [ET, ET+CE], errors: {all: {gain: 2%}}}
  realistic: {<<: *ideal, duty: 0.7}
  ideal_ensemble: {snr: 20, days: 365.25}
  realistic_ensemble: {snr: 10, slope: 2, first_days: 365.25, days: 122, inherited: 0.33%}
  pulsars: [10, 30, 100, 300]
