order: 2
title: The residual of one event
section: III B 2
claimed: A 2% error leaves a residual of SNR about 0.4 from an event of SNR 20.
claimed_value: 0.4
method: >-
  Detected black-hole binaries are scaled to one network SNR. The residual is the optimal SNR of what the error
  leaves in all null streams. The paper gives an order of magnitude, so a factor of 2 in SNR is allowed, and the most
  favourable pattern of errors is among the cases.
caption: The rms residual SNR for each network and pattern of errors.
rule:
  known: {assumptions: paper, quantity: the rms residual SNR, min: 0.2, max: 0.8, cases: any}
  marginalised: {assumptions: realistic, quantity: the rms residual SNR with the sky left free, min: 0.2, max: 0.8}
setup:
  patterns:
    one detector: {networks: [A+, HLVKI, ET], fixed_snr: 20, errors: {L1: {gain: 2%}, E1: {gain: 2%}}}
    two opposite:
      networks: [A+, HLVKI, ET]
      fixed_snr: 20
      errors: {L1: {gain: 2%}, H1: {gain: -2%}, E1: {gain: 2%}, E2: {gain: -2%}}
