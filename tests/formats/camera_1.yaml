# A camera, for `astroplate reduce --camera`.
format: 1
projection: gnomonic
mirrored: false

# Whether refraction and aberration were taken out, so that the scale is geometric.
apparent: false

# Lengths are in the measuring unit. Errors are one sigma.
centre_x: 0.19041498641590204
centre_x_error: 0.3961
centre_y: -1.7123644375176625
centre_y_error: 0.3757
focal_length: 2005.840139052653
focal_length_error: 0.009138

# Arcseconds per unit of x, on the axis.
scale: 102.83212616560462
scale_error: 0.0004684651103889371

# The measuring machine: y over x, and the shift of x per unit of y.
aspect: 0.9999999033642755
aspect_error: 2.936e-06
skew: 6.946790565256027e-07
skew_error: 2.94e-06

# A star at r lands at r (1 + D3 r² + D5 r⁴ + D7 r⁶).
distortion: [-5.280917813818808e-08]
distortion_error: [5.478e-10]
tangential: [-6.941723831676425e-09, 5.436338822134358e-08]
tangential_error: [2.079e-08, 1.819e-08]

# The residuals of the calibration: radial, and the measuring error on one axis.
rms_arcsec: 0.5913482277872397
rms: 0.005753144304390643
measuring_error: 0.004160133148318841

# Real change from plate to plate, which `reduce` allows each plate.
variation: {}

# The relative change of scale per °C above the reference.
temperature: {scale_coefficient: 2.869772392074735e-07, scale_coefficient_error: 1.6610330585091359e-07,
  reference: 3.5, spread: 8.616843969807043}

# Between the errors of the terms.
correlation:
  centre_x: [1.0, 0.019032769, 0.005714566, 0.013148252, 0.006595508, -0.011804759, 0.802064985, 0.016326878]
  centre_y: [0.019032769, 1.0, -0.000728936, 0.010034801, 0.04397923, 0.013883907, 0.014124596, 0.780651791]
  focal_length: [0.005714566, -0.000728936, 1.0, -0.362063065, 0.00244591, -0.873171522, 0.011798125,
    0.027590931]
  aspect: [0.013148252, 0.010034801, -0.362063065, 1.0, 0.004616652, -0.010196398, -0.022259644, -0.003176029]
  skew: [0.006595508, 0.04397923, 0.00244591, 0.004616652, 1.0, -0.01140951, -0.007803388, 0.027746087]
  d3: [-0.011804759, 0.013883907, -0.873171522, -0.010196398, -0.01140951, 1.0, 0.002518051, -0.024532837]
  tangential_x: [0.802064985, 0.014124596, 0.011798125, -0.022259644, -0.007803388, 0.002518051, 1.0,
    0.004515236]
  tangential_y: [0.016326878, 0.780651791, 0.027590931, -0.003176029, 0.027746087, -0.024532837, 0.004515236,
    1.0]
magnitude_equation:
  origin: [-0.6164063011339659, -0.23837385371592867]
  mean: 9.953238597866985
  limits: [8.0018027415652, 11.997025472985952]
  x: 0.003834950649185829
  y: 8.366385526689211e-05
  radial: 0.0
  x_squared: 0.0
  y_squared: 0.0

# Plane waves; each is [axis, cycles in x, cycles in y, cosine, sine].
correction_map:
  origin: [-0.44451838384606646, 0.5267790641366474]
  waves:
    0: [0, 0.0, 0.017125704, 0.00056879125, 0.0065032677]
    1: [0, 0.0, 0.020550845, 0.00014186715, 0.0024843984]
    2: [0, 0.0, 0.023975986, -1.4723806e-05, -0.0012971989]
    3: [0, 0.0, 0.027401127, 0.00028927027, 0.00084078987]
    4: [0, 0.0, 0.030826268, -1.4510679e-05, -3.0127994e-05]
    5: [0, 0.0, 0.034251408, -8.1138747e-05, -5.2165265e-05]
    6: [0, 0.0, 0.037676549, -0.00010277337, 4.4711797e-06]
    7: [0, 0.0, 0.04110169, 1.4421226e-06, 4.1675588e-05]
    8: [0, 0.0, 0.044526831, 2.6196359e-05, 2.3201262e-05]
    9: [0, 0.0, 0.047951972, -0.00011961916, -5.6113862e-06]
    10: [0, 0.0, 0.051377113, -0.00014872308, -3.2542766e-05]
    11: [0, 0.0, 0.054802254, 8.6900306e-06, 6.1495077e-06]
    12: [1, 0.0068952017, -0.0068502817, -0.00054044578, 5.1099598e-05]
    13: [1, 0.0068952017, 0.0068502817, 0.0025132546, 0.00037701232]
    14: [1, 0.0, 0.010275423, -0.00055682658, 0.00021431033]
    15: [1, 0.010342803, 0.0, 4.437856e-05, -0.00011232862]
    16: [1, 0.0034476009, -0.010275423, 7.7306358e-05, 5.3573139e-05]
    17: [1, 0.0034476009, 0.010275423, 0.00057767306, 0.00014531208]
    18: [1, 0.010342803, -0.0034251408, 0.00025356462, -0.00029458257]
    19: [1, 0.010342803, 0.0034251408, -0.00093873484, -0.00022990347]
    20: [1, 0.0068952017, -0.010275423, 5.0894548e-05, 3.0495892e-05]
    21: [1, 0.0068952017, 0.010275423, 0.0038852965, -0.0002819022]
    22: [1, 0.010342803, -0.0068502817, -0.00022137728, -2.6461291e-05]
    23: [1, 0.010342803, 0.0068502817, 0.00086558795, -0.00019898259]
    24: [1, 0.0, 0.013700563, 0.00014137999, -1.8558528e-05]
    25: [1, 0.013790403, 0.0, 0.00012796061, 0.00042922647]
    26: [1, 0.0034476009, -0.013700563, 0.00025652684, -0.00013474272]
    27: [1, 0.0034476009, 0.013700563, -0.00038932105, 0.00010761366]
    28: [1, 0.013790403, -0.0034251408, -0.00018932871, -0.00014266621]
    29: [1, 0.013790403, 0.0034251408, 0.00031327942, -2.9352918e-05]
    30: [1, 0.010342803, -0.010275423, 0.00055955063, 0.00014226279]
    31: [1, 0.010342803, 0.010275423, 0.0015769491, -4.8315193e-05]
    32: [1, 0.0068952017, -0.013700563, -0.00038286224, 6.6507258e-05]
    33: [1, 0.0068952017, 0.013700563, 0.00061200303, 0.00015647313]
    34: [1, 0.013790403, -0.0068502817, -3.405903e-06, 0.00030208072]
    35: [1, 0.013790403, 0.0068502817, -0.00057032806, 3.3156202e-05]

# How the calibration went. `reduce` does not read this.
report:
  n_plates: 10
  n_reference: 1500
  n_rejected: 0
  terms: [aspect, skew, d3, tangential]
  rms_before_distortion_arcsec: 1.5155389449709804
  rms_before_map_arcsec: 1.1058552539775588
  scatter: {centre_x: 1.14, centre_y: 0.957, focal_length: 0.0428, aspect: 1.01e-05, skew: 1.11e-05, d3: 2.48e-09,
    tangential_x: 6.49e-08, tangential_y: 5.12e-08}
  plates:
  - plate: simulated_0.csv
    n_reference: 150
    rejected: []
    focal_length: 2005.84987
    focal_length_error: 0.00863
    rms_arcsec: 0.5789
  - plate: simulated_1.csv
    n_reference: 150
    rejected: []
    focal_length: 2005.83938
    focal_length_error: 0.00967
    rms_arcsec: 0.593
  - plate: simulated_2.csv
    n_reference: 150
    rejected: []
    focal_length: 2005.83218
    focal_length_error: 0.00904
    rms_arcsec: 0.6066
  - plate: simulated_3.csv
    n_reference: 150
    rejected: []
    focal_length: 2005.84817
    focal_length_error: 0.00936
    rms_arcsec: 0.6034
  - plate: simulated_4.csv
    n_reference: 150
    rejected: []
    focal_length: 2005.85313
    focal_length_error: 0.00907
    rms_arcsec: 0.6038
  - plate: simulated_5.csv
    n_reference: 150
    rejected: []
    focal_length: 2005.83818
    focal_length_error: 0.00918
    rms_arcsec: 0.6033
  - plate: simulated_6.csv
    n_reference: 150
    rejected: []
    focal_length: 2005.8476
    focal_length_error: 0.00906
    rms_arcsec: 0.5708
  - plate: simulated_7.csv
    n_reference: 150
    rejected: []
    focal_length: 2005.83719
    focal_length_error: 0.00924
    rms_arcsec: 0.5991
  - plate: simulated_8.csv
    n_reference: 150
    rejected: []
    focal_length: 2005.82895
    focal_length_error: 0.00919
    rms_arcsec: 0.5641
  - plate: simulated_9.csv
    n_reference: 150
    rejected: []
    focal_length: 2005.82634
    focal_length_error: 0.00882
    rms_arcsec: 0.5888
  left_out: {}
  version: 0.1.0
  settings: {fit.clip: '3.5', camera.distortion: auto, camera.aspect: auto, camera.skew: auto, camera.decentring: auto,
    camera.tangential: auto, camera.magnitude: auto, camera.map: auto}
  sha256: {simulated_0.csv: 882a10d292124a4980427d909819ea7f3cc42390812cfe1c48d70b8633bb0f3a, simulated_1.csv: 1e1c5656f99de2fd861e7cc9f401155d011fc61a73adfc040568ad84f9c1b642,
    simulated_2.csv: e5318fa455c129c828cd00ff86aab0c8417e46562c35062d7f37b694438a862e, simulated_3.csv: 152d5b9e5482b09d0d39fcaea7ff60a36cb30063fde9d949cec62e1861a25a4d,
    simulated_4.csv: 1b6cea0964d8ad7502541dbefa8990158244512d4a56aeea84a0427d0b887c54, simulated_5.csv: 90d8505b7c5daddd4c85d176c7f937496852f3a69ba52e9f4cfa36768c815f9c,
    simulated_6.csv: 5864c9127c01553d7210647a98088c836741f09286b0fd259d04b7afed867f51, simulated_7.csv: 7d8821840cb8b819b9dd3645285e371c76a50ae0508a89335bd3e223aec44979,
    simulated_8.csv: 59ae495d6f1fdb289fa59c46575859086babd55613735d1842289aabda631574, simulated_9.csv: 911673aa696519544b8f2c3bbeaadda3a991c44e1631c998e332e2ea070cf4d0}
