order: 40
title: What the paper leaves out
method: >-
  The strain engine records the same binaries of unequal masses in the same noise, once under the paper's assumptions
  and once with each effect. Sources are known, so what an effect would do to a fit of the source is not included.
  The size of a gain error in one detector is estimated from the null streams with optimal weights. Noise and glitches
  count with both signs, which removes them from the bias, and the noise is slid in time to sharpen the scatter.
  Coverage follows from the scatter and the stated error, for a sum over many events; the bias is left out of it.
caption: >-
  For each effect: the bias of the estimated gain, its scatter against the ideal case's and against the error that the
  analysis states, and the coverage of 90% intervals. The ideal case is compared with its stated error.
setup:
  ideal: &ideal
    networks: [A+, ET]
    population: {model: fixed, mass_1: 48, mass_2: 16}
    band: [30, 400]
    fixed_snr: 20
    pool: 100
    engine: strain
    errors: {L1: {gain: 2%}, E2: {gain: 2%}}
  effects:
    higher modes ignored: {<<: *ideal, waveform: IMRPhenomXHM, analysis_waveform: IMRPhenomXAS}
    glitches: {<<: *ideal, strain: {glitches: &glitches {chance: 20%, snr: 20}}}
    glitches and veto: {<<: *ideal, strain: {glitches: *glitches, veto: 1%}}
    noise correlated by +0.2: &ignored
      {<<: *ideal, networks: [ET], errors: {E2: {gain: 2%}}, strain: {correlation: 0.2}, analysis_correlation: 0}
    noise correlated by -0.2: {<<: *ignored, strain: {correlation: -0.2}}
    PSD from 5 segments: {<<: *ideal, strain: {psd: welch, welch_segments: 5}}
  events: 60
reduced:
  events: 6
