order: 50
title: Neutron-star ranges
method: >-
  The population code draws and selects binary neutron stars for one detector, and their rate is turned into a range.
  LALSimulation names some noise curves for that range without saying how it was defined, so three conventions are
  tried: a Newtonian amplitude in static space, the full waveform in static space, and the full waveform in an
  expanding universe.
caption: The measured ranges against those for which the noise curves are named.
setup:
  events: 10000
reduced:
  events: 200
