order: 12
title: A fourth detector
section: IV A
claimed: A second null stream helps a little, and a KAGRA as sensitive as the others gives 2 to 3 times the usable events.
method: >-
  An event is usable if three or more detectors are on and it passes the threshold. The paper states no duty cycle,
  so that of recent runs is taken. The second stream is judged on the smaller network's own detections, scaled to one
  SNR, with all detectors on; "a little" is read as up to a factor of 2. The detectors first have one noise curve, and
  then their design curves and a free sky.
caption: What the fourth detector adds.
rule:
  usable: {assumptions: paper, quantity: the factor by which the usable events grow, min: 2, max: 3}
  second_stream: {assumptions: paper, quantity: the factor by which an event's information grows, min: 1, max: 2}
  realistic_usable: {assumptions: realistic, quantity: the factor by which the usable events grow, min: 2, max: 3}
  realistic_stream: {assumptions: realistic, quantity: the factor by which an event's information grows, min: 1, max: 2}
setup:
  ideal: &ideal
    networks: [HLV equal, HLVK equal]
    duty: 0.7
    errors: {L1: {gain: 2%}}
    model: {parameters: gain}
    pool: 4000
  realistic: {<<: *ideal, networks: [HLV, HLVK], sources: marginalised}
