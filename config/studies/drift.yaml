# One interferometer of ET drifts and another steps. Each quarter of the run gets its own estimate.
networks: ET
errors:
  E2: {gain: 3%, start: 0.25, end: 0.75}
  E3: {gain: 1.5%, start: 0.5}
sources: marginalised
epochs: 4
hubble: true
sweep: {events: [500, 8000]}
pool: 4000
realisations: 400
