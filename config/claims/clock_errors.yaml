order: 17
title: Clock errors
section: III B 3
claimed: Timing errors between the sites put signal into the null stream, and can be measured like other errors.
method: >-
  One clock is late, and every delay is estimated in noisy realisations. The paper states no accuracy. Its goal of 1%
  of the signal is a delay of 16 µs at 100 Hz, which the 600 events of SNR 20 that it gives for that goal should reach.
caption: The scatter of the estimated delay. Lines are the estimator's own standard errors.
rule:
  known: {assumptions: paper, quantity: the scatter of the estimated delay, unit: µs, max: 16, cases: any}
  unbiased: {assumptions: paper, quantity: its bias, unit: µs, min: 0, max: 0, allow_errors: 4}
  marginalised: {assumptions: realistic, quantity: its scatter with the sky left free, unit: µs, max: 16}
setup:
  study:
    networks: [A+, HLVKI, ET]
    fixed_snr: 20
    errors: {L1: {delay_us: 20}, E2: {delay_us: 20}}
    model: {parameters: delay_us}
    sweep: {events: [150, 300, 600]}
