# What all tests of the paper's claims share. Each claim has its own file in claims/; see docs/claims.md.
seed: 1

# A claim that names a network gets it from here, so a change reaches every number that depends on it.
networks:
  - name: HLV
    detectors:
      H1: &design {noise: aLIGODesignSensitivityT1800044}
      L1: *design
      V1: &virgo {noise: AdVDesignSensitivityP1200087}
  - name: HLVK
    detectors:
      H1: *design
      L1: *design
      V1: *virgo
      K1: &kagra {noise: KAGRADesignSensitivityT1600593}
  - name: A+
    detectors:
      H1: &plus {noise: aLIGOAPlusDesignSensitivityT1800042}
      L1: *plus
      V1: *virgo
  - name: HLI
    detectors: {H1: *plus, L1: *plus, I1: *plus}
  - name: HLVKI
    detectors: {H1: *plus, L1: *plus, V1: *virgo, K1: *kagra, I1: *plus}
  - name: ET
    detectors:
      E1: &et {noise: EinsteinTelescopeP1600143}
      E2: *et
      E3: *et
  - name: ET+CE
    detectors:
      E1: *et
      E2: *et
      E3: *et
      CE1: &ce {noise: CosmicExplorerP1600143}
  - name: ET+2CE
    detectors: {E1: *et, E2: *et, E3: *et, CE1: *ce, CE2: *ce}
  - name: ET-2L+CE
    detectors: {ET1: *et, ET2: *et, CE1: *ce}
  # Four detectors of one sensitivity, and three of them: what the paper expects of KAGRA in time.
  - name: HLV equal
    detectors: {H1: *design, L1: *design, V1: *design}
  - name: HLVK equal
    detectors: {H1: *design, L1: *design, V1: *design, K1: *design}

# Defaults for every claim's studies: any key of a study (docs/study.md).
study:
  population: bbh
  waveform: IMRPhenomXAS
  model: {family: flat}
  pool: 2000
  realisations: 400

# With `--config setting=reduced` no study is larger than this, unless its claim's `reduced` block says so.
reduced:
  pool: 200
  realisations: 60
