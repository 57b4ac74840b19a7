order: 7
title: The look-elsewhere effect
section: IV A
claimed: Searching a very large bank of errors does not raise the number of events by much.
method: >-
  Noisy realisations are searched over every direction of a family, which is the limit of an endless bank, at the
  false-alarm probability that the significance has for one template. The count at which half of them pass is compared
  with that for the true template. "Not by much" is read as a factor of 2. The paper leaves realistic numbers of
  parameters to simulations, so splines count as realistic.
caption: The cost of the search. Points are simulated, and lines follow from the non-central chi-squared law.
rule:
  few_parameters:
    {assumptions: paper, quantity: the factor by which the search raises the count, max: 2, cases: any}
  many_parameters: {assumptions: realistic, quantity: that factor for splines, max: 2}
setup:
  few_parameters:
    gain, phase and delay: &study
      {networks: [A+, HLVKI], fixed_snr: 20, errors: {L1: {gain: 2%}}, pool: 500}
    gain: {<<: *study, model: {parameters: gain}}
  many_parameters:
    5 nodes: {<<: *study, model: {family: spline, nodes: 5}}
    10 nodes: {<<: *study, model: {family: spline, nodes: 10}}
reduced:
  many_parameters: {5 nodes: {pool: 100, realisations: 20}, 10 nodes: {pool: 100, realisations: 20}}
