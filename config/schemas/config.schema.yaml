$schema: https://json-schema.org/draft/2020-12/schema
description: The top-level keys of a study. All are optional; docs/study.md gives their values and defaults.
type: object
properties:
  seed: {description: "The seed of all random numbers."}
  networks: {description: "Detector networks, as presets or by their detectors."}
  duty: {description: "The share of the time for which each detector is on."}
  fewest_detectors: {description: "The fewest detectors that must be on for an event to count."}
  band: {description: "The lowest and the highest frequency, in Hz."}
  response: {description: "The detectors' response, full or long_wavelength."}
  correlation: {description: "The correlation of the noise of interferometers that share a site."}
  frequency_bins: {description: "The number of frequencies at which signals are evaluated."}
  population: {description: "The sources, as named populations or a catalogue."}
  cosmology: {description: "A named cosmology, or h0 and omega_m."}
  waveform: {description: "The waveform of the simulated signals."}
  fixed_snr: {description: "Moves every event to this network SNR."}
  errors: {description: "The injected calibration errors, by detector."}
  model: {description: "The family of errors that is fitted."}
  reference: {description: "The detector that results are relative to."}
  prior: {description: "What is known of the errors beforehand."}
  anchors: {description: "Outside measurements that make the calibration absolute."}
  engine: {description: "How events are simulated."}
  sources: {description: "How the sources' parameters are treated."}
  estimator: {description: "How the errors are estimated."}
  analysis_waveform: {description: "The waveform that the analysis assumes."}
  analysis_correlation: {description: "The correlation that the analysis assumes."}
  fit: {description: "How sources are fitted."}
  strain: {description: "Noise, glitches and vetoes of the strain engine."}
  bank: {description: "The bank of filters that searches for an error."}
  sweep: {description: "Event counts or days of observing, and SNR thresholds."}
  epochs: {description: "The number of equal spans of a run, each with its own estimate."}
  hubble: {description: "Asks for the bias of the Hubble constant."}
  targets: {description: "The significances and accuracies that requirements.csv answers for."}
  realisations: {description: "The number of simulated observing runs."}
  noise_pairs: {description: "Whether runs come in pairs of opposite noise."}
  pool: {description: "The number of events that runs are drawn from."}
  chunk: {description: "The number of events in a job."}
