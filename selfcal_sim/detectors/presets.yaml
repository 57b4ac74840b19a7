# Network presets, in the form that a study's `networks` takes.
HLV:
  H1: &design {noise: aLIGODesignSensitivityT1800044}
  L1: *design
  V1: &virgo {noise: AdVDesignSensitivityP1200087}
HLVK:
  H1: *design
  L1: *design
  V1: *virgo
  K1: &kagra {noise: KAGRADesignSensitivityT1600593}
A+:
  H1: &plus {noise: aLIGOAPlusDesignSensitivityT1800042}
  L1: *plus
  V1: *virgo
HLI: {H1: *plus, L1: *plus, I1: *plus}
HLVKI: {H1: *plus, L1: *plus, V1: *virgo, K1: *kagra, I1: *plus}
ET:
  E1: &et {noise: EinsteinTelescopeP1600143}
  E2: *et
  E3: *et
ET+CE:
  E1: *et
  E2: *et
  E3: *et
  CE1: &ce {noise: CosmicExplorerP1600143}
ET+2CE: {E1: *et, E2: *et, E3: *et, CE1: *ce, CE2: *ce}
ET-2L+CE: {ET1: *et, ET2: *et, CE1: *ce}
HL: {H1: *design, L1: *design}
