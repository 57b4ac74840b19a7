order: 51
title: The two engines
method: >-
  The same miscalibrated signals go without noise through the fast engine, which sums over coarse frequency bins, and
  through the strain engine, which records time series and conditions them like real data.
caption: By how much the strain engine's SNRs exceed the fast engine's, for each event.
setup:
  study:
    networks: [A+, ET]
    band: [20, 1024]
    engine: strain
    errors: {L1: {gain: 2%, phase_deg: 1}, E2: {gain: 2%, phase_deg: 1}}
    strain: {compared: 10}
    pool: 100
reduced:
  study: {strain: {compared: 2}}
