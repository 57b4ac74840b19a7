order: 8
title: Using every detection
section: IV A
claimed: Every detection should be used, and a run with 150 events above SNR 20 may then show a 2% error.
claimed_value: 150
method: >-
  A run uses every detection and searches the whole family, so that the look-elsewhere effect counts, as it does in
  the paper's argument. The loud events are counted when half of all runs see the error; a factor of 2 is allowed.
  The weak events are worth using if they hold a tenth of the information.
caption: The loud events in a run that suffices, and what the weak ones add.
rule:
  suffices: {assumptions: paper, quantity: the number of loud events in a run that suffices, max: 300, cases: any}
  helps: {assumptions: paper, quantity: the share of the information in the weak events, unit: "%", min: 10, cases: any}
  marginalised: {assumptions: realistic, quantity: the number of loud events with the sky left free, max: 300}
setup:
  study:
    networks: [A+, HLVKI, ET]
    errors: {L1: {gain: 2%}, E1: {gain: 2%}}
    sweep: {snr_threshold: 8}
    pool: 10000
  loud: 20
  thresholds: [12, 30]
