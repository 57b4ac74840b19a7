order: 2
title: The residual of one event
section: III B 2
claimed: A 2% error leaves a residual of SNR about 0.4 from an event of SNR 20.
claimed_value: 0.4
method: >-
  Detected binaries are scaled to one network SNR. The residual is the optimal SNR of what a gain error leaves in all
  null streams. The error is in one detector, or in all with independent signs, which is the paper's picture. The
  paper gives an order of magnitude, so a factor of 2 is allowed.
caption: >-
  The rms residual SNR. The most visible choice of signs is shown as a bound, and the rule leaves it out:
  it is no typical case, and it makes detectors differ by twice the error.
rule:
  known: {assumptions: paper, quantity: the rms residual SNR, min: 0.2, max: 0.8, cases: any}
  marginalised: {assumptions: realistic, quantity: the rms residual SNR with the sky left free, min: 0.2, max: 0.8}
setup:
  study: {networks: [A+, HLVKI, ET], fixed_snr: 20, errors: {L1: {gain: 2%}, E1: {gain: 2%}}}
