order: 6
title: Events to see a 1% error
section: III B 2
claimed: Another 600 such events measure a 1% error in the same way.
claimed_value: 600
method: >-
  As for a 2% error: the paper's count is that for 5 sigma, and a factor of 2 is allowed. The standard error that the
  claimed count does give is stated too, for each gain relative to the reference detector.
caption: The events needed, and the accuracy that the claimed number gives.
rule:
  known: {assumptions: paper, quantity: the number of events needed, max: 1200, cases: any}
  marginalised: {assumptions: realistic, quantity: the number needed with the sky left free, max: 1200}
setup:
  study: {networks: [A+, HLVKI, ET], fixed_snr: 20, errors: {L1: {gain: 1%}, E1: {gain: 1%}}}
  events: 600
