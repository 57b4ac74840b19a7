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

# The current designs
O4:
  H1: &o4 {noise: aLIGO175MpcT1800545}
  L1: *o4
  V1: {noise: AdVO4IntermediateT1800545}
O5:
  H1: *plus
  L1: *plus
  V1: {noise: AdV+}
  K1: {noise: KAGRA128MpcT1800545}
"A#":
  H1: &sharp {noise: "A#"}
  L1: *sharp
  I1: *sharp
ET-10km: &triangle
  E1: &et10 {noise: ET-10km}
  E2: *et10
  E3: *et10
ET-10km+CE40:
  <<: *triangle
  CE1: &ce40 {noise: CE40}
ET-10km+CE20:
  <<: *triangle
  CE2: &ce20 {noise: CE20, latitude: 30.5629, longitude: -90.7742, azimuth: 252.2835, length: 20000}  # Livingston
ET-10km+CE40+CE20: {<<: *triangle, CE1: *ce40, CE2: *ce20}
# Two L shapes are compared along the great circle through both, on which north turns by 2.5 degrees between them.
ET-2L-15km: &turned
  ET1: &sardinia {noise: ET-15km, latitude: 40.52, longitude: 9.42, azimuth: 90, length: 15000}
  ET2: {noise: ET-15km, latitude: 50.72, longitude: 5.92, azimuth: 42.5, length: 15000}
ET-2L-15km+CE40: {<<: *turned, CE1: *ce40}
ET-2L-15km+CE20: {<<: *turned, CE2: *ce20}
ET-2L-15km+CE40+CE20: {<<: *turned, CE1: *ce40, CE2: *ce20}
ET-2L-15km-aligned: &aligned
  ET1: *sardinia
  ET2: {noise: ET-15km, latitude: 50.72, longitude: 5.92, azimuth: 87.5, length: 15000}
ET-2L-15km-aligned+CE40: {<<: *aligned, CE1: *ce40}
ET-2L-15km-aligned+CE20: {<<: *aligned, CE2: *ce20}
ET-2L-15km-aligned+CE40+CE20: {<<: *aligned, CE1: *ce40, CE2: *ce20}
