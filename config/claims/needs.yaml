order: 30
title: Events and days for each network
method: >-
  One detector has a gain error, and gain, phase and delay are fitted in all. The counts are those with which half of
  all runs see the error with its true template, or measure every gain relative to the reference detector. The table
  states the threshold and the duty cycle.
caption: What each network needs, with the sources known and with the sky left free.
setup:
  study:
    networks: [HLV, HLVK, A+, HLI, HLVKI, ET, ET+CE, ET+2CE, ET-2L+CE]
    errors: {L1: {gain: 2%}, E1: {gain: 2%}, ET1: {gain: 2%}}
    sweep: {snr_threshold: 12}
    targets: {significance: 5, gain: 1%}
    pool: 5000
  snr: 20
