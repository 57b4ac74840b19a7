order: 11
title: Third-generation networks
section: III B 2, V B
claimed: Third-generation networks see a 2% error in a few days, and errors below 1% in several months.
method: >-
  One interferometer has a gain error, and half of all runs must see it. "A few days" is read as up to 10, and
  "several months" as up to six, for an error of half the size. The realistic networks have a duty cycle and a free sky.
caption: The days needed to see the error, and the smaller one.
rule:
  days: {assumptions: paper, quantity: the time needed to see the error, unit: days, max: 10, cases: any}
  months: {assumptions: paper, quantity: the time needed to see the smaller error, unit: days, max: 183, cases: any}
  realistic_days: {assumptions: realistic, quantity: the time needed to see the error, unit: days, max: 10}
  realistic_months: {assumptions: realistic, quantity: the time needed to see the smaller error, unit: days, max: 183}
setup:
  ideal: &ideal
    networks: [ET, ET+CE, ET+2CE, ET-2L+CE]
    errors: {E1: {gain: 2%}, ET1: {gain: 2%}}
    model: {parameters: gain}
    sweep: {snr_threshold: 12}
    pool: 4000
  realistic: {<<: *ideal, duty: 0.7, sources: marginalised}
  smaller: 0.5
