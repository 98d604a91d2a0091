# A long-focus refractor like Pulkovo's 26-inch: 10.4 m, a 40′ field, x and y in mm.
# What matters is the scale and its change with temperature: give `calibrate` a --log with a
# temperature column. So narrow a field cannot fix the optical centre, and does not need it.
format: 1
plate: {scale: 19.81}
site: {longitude: 30.3274, latitude: 59.7719, height: 75}
weather: {wavelength: 0.55}     # a yellow filter
camera: {distortion: off, decentring: off, tangential: off}
