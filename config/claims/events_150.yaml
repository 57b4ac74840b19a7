order: 5
title: Events to see a 2% error
section: III B 2, IV A
claimed: About 150 events of SNR 20 show a 2% error at 5 sigma.
claimed_value: 150
method: >-
  Detected binaries are scaled to one network SNR. The gain error is in one detector, or in all with independent signs.
  Its shape is known and the weights are optimal, both of which favour the claim. The paper gives a rough estimate,
  so a factor of 2 is allowed, and one case that meets it is enough.
caption: >-
  The events needed. The most visible choice of signs is shown as a bound, and the rule leaves it out:
  it is no typical case, and it makes detectors differ by twice the error. In the last panel,
  points are noisy realisations and lines follow from the events' residual SNRs.
rule:
  known: {assumptions: paper, quantity: the number of events needed, max: 300, cases: any}
  marginalised: {assumptions: realistic, quantity: the number needed with the sky left free, max: 300}
setup:
  study:
    networks: [A+, HLV, HLI, HLVKI, ET]
    fixed_snr: 20
    errors: {L1: {gain: 2%}, E1: {gain: 2%}}
    sweep: {events: [50, 150, 600, 2000, 6000]}
