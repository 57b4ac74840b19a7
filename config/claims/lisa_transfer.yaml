order: 25
title: Calibration from LISA
section: V B
claimed: About 225 events of SNR 20 that LISA saw too show a 1% error in the absolute gain at 3 sigma.
claimed_value: 225
method: >-
  All detectors share a gain error. No null stream sees it, so one filter takes all the data and compares each
  amplitude with LISA's. The paper takes LISA's amplitudes as exact, and its number is allowed a factor of 2.
  Realistically each has an error of one over its SNR in LISA, which is the best case, for sources that fill space
  evenly above LISA's threshold. Such sources are near, so they are also tried at a higher SNR on the ground.
  Whether that many arrive within an epoch is not tested.
caption: The significance as events add up, with the closed form as lines, and the events needed for the target.
rule:
  exact: {assumptions: paper, quantity: the number of events needed, unit: events, min: 112, max: 450}
  with_lisa_error: {assumptions: realistic, quantity: the number needed with LISA's own errors, unit: events, max: 450}
setup:
  exact: &study
    networks: [ET+CE]
    estimator: coherent
    fixed_snr: 20
    errors: {all: {gain: 1%}}
    targets: {significance: 3}
    sweep: {events: [100, 225, 500, 1000, 2500]}
    pool: 200
  realistic:
    SNR 20 on the ground: *study
    SNR 500 on the ground: {<<: *study, fixed_snr: 500}
  lisa: {snr: 8, slope: 3}
reduced:
  exact: &small {pool: 100, realisations: 30}
  realistic: {SNR 20 on the ground: *small, SNR 500 on the ground: *small}
