# A camera, for `astroplate reduce --camera`.
format: 1
projection: gnomonic
mirrored: false

# Whether refraction and aberration were taken out, so that the scale is geometric.
apparent: false

# Lengths are in the measuring unit. Errors are one sigma.
centre_x: 1.4059513417024667
centre_x_error: 0.4418
centre_y: -2.144880073230661
centre_y_error: 0.4386
focal_length: 2005.8759099987503
focal_length_error: 0.0175

# Arcseconds per unit of x, on the axis.
scale: 102.83029235204526
scale_error: 0.0008970906714933203

# The measuring machine: y over x, and the shift of x per unit of y.
aspect: 1.0000040344395484
aspect_error: 5.394e-06
skew: 5.085822439471638e-07
skew_error: 5.397e-06

# A star at r lands at r (1 + D3 r² + D5 r⁴ + D7 r⁶).
distortion: [-5.365407970054132e-08]
distortion_error: [1.069e-09]

# The residuals of the calibration: radial, and the measuring error on one axis.
rms_arcsec: 0.6273838779319414
rms: 0.006103711558605165
measuring_error: 0.004302267030295426

# From the optical centre to the farthest star of the calibration.
radius: 107.39606712643089

# Real change from plate to plate, which `reduce` allows each plate.
variation: {}

# The relative change of scale per °C above the reference.
temperature: {scale_coefficient: -1.1929501222638315e-05, scale_coefficient_error: 2.3802089082617903e-07,
  reference: 1.0, spread: 12.315302134607444}

# Between the errors of the terms.
correlation:
  centre_x: [1.0, 0.004047503, 0.033255217, 0.020352942, 0.000974941, -0.069530632]
  centre_y: [0.004047503, 1.0, -0.051271029, 0.003785754, 0.00868638, 0.062597897]
  focal_length: [0.033255217, -0.051271029, 1.0, -0.26749678, -0.028849307, -0.904027096]
  aspect: [0.020352942, 0.003785754, -0.26749678, 1.0, 0.00010897, -0.030429631]
  skew: [0.000974941, 0.00868638, -0.028849307, 0.00010897, 1.0, 0.035441177]
  d3: [-0.069530632, 0.062597897, -0.904027096, -0.030429631, 0.035441177, 1.0]

# How the calibration went. `reduce` does not read this.
report:
  n_plates: 6
  n_reference: 480
  n_rejected: 0
  terms: [aspect, skew, d3]
  rms_before_distortion_arcsec: 1.1966860658064253
  rms_before_map_arcsec: 0.6273838779319414
  scatter: {centre_x: 0.904, centre_y: 0.543, focal_length: 0.0317, aspect: 1.31e-05, skew: 1.46e-05,
    d3: 1.88e-09}
  plates:
  - plate: s/simulated_zeiss/plate1.csv
    n_reference: 80
    rejected: []
    focal_length: 2005.41321
    focal_length_error: 0.0152
    rms_arcsec: 0.6918
  - plate: s/simulated_zeiss/plate2.csv
    n_reference: 80
    rejected: []
    focal_length: 2005.63672
    focal_length_error: 0.0128
    rms_arcsec: 0.6226
  - plate: s/simulated_zeiss/plate3.csv
    n_reference: 80
    rejected: []
    focal_length: 2005.81488
    focal_length_error: 0.0117
    rms_arcsec: 0.5768
  - plate: s/simulated_zeiss/plate4.csv
    n_reference: 80
    rejected: []
    focal_length: 2005.96449
    focal_length_error: 0.0123
    rms_arcsec: 0.6009
  - plate: s/simulated_zeiss/plate5.csv
    n_reference: 80
    rejected: []
    focal_length: 2006.12227
    focal_length_error: 0.0137
    rms_arcsec: 0.621
  - plate: s/simulated_zeiss/plate6.csv
    n_reference: 80
    rejected: []
    focal_length: 2006.29951
    focal_length_error: 0.0145
    rms_arcsec: 0.645
  left_out: {}
  version: 0.1.0
  settings: {fit.clip: '3.5', camera.distortion: auto, camera.aspect: auto, camera.skew: auto, camera.decentring: auto,
    camera.tangential: auto, camera.magnitude: auto, camera.map: auto}
  sha256: {s/simulated_zeiss/plate1.csv: 8aed8db8a80950a8d26ba5ea516995347b345b1dd9ffa5260b95763682e02c8c,
    s/simulated_zeiss/plate2.csv: dd5b8e0132dec1aa4dd13e497aacbd5f3277040afefae58eb1358ea91c4397ed, s/simulated_zeiss/plate3.csv: edad1caefdc9474065571fac1330431dc20dade6e546c0ffa5845096c38fa641,
    s/simulated_zeiss/plate4.csv: 1932cdb420bb23ea9997dc99fc5053a0acd2d03592e98d7fc7825bfb9cabad58, s/simulated_zeiss/plate5.csv: 93b650464dad919c74584cead75505f185a98ca5ecf7030293f27f2a4011831d,
    s/simulated_zeiss/plate6.csv: 8bb477cc936a45bb7959e1bf1705ffd931029d8a24f0fd0437bcbec5a7e1bd74}
