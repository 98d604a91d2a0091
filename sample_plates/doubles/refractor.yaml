# For the simulated plates beside this file: a 10.4 m refractor at Pulkovo, measured in mm.
plate: {scale: 19.8078+-0.0004, mirrored: false}
site: {longitude: 30.3274, latitude: 59.7719, height: 75}
weather: {pressure: 1010, wavelength: 0.55}
doubles:
  name: simulated
  position: 21:06:53 +38:45:00
  scale_temperature: -5
  scale_coefficient: -2e-5
