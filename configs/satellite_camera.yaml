# An SBG satellite camera of 775 mm focus: a 6° field, x and y in mm.
# Kiselev (1989, Table 3) found D3 = +1.50e-6 per mm² at Uzhgorod.
format: 1
model: geometric                # the distortion is strong, and trailed plates have few stars
plate: {scale: 266.1}
site: {longitude: 22.298, latitude: 48.633, height: 230}   # Uzhgorod
weather: {wavelength: 0.55}     # a panchromatic plate
camera: {distortion: 3, decentring: auto}
