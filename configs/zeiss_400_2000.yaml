# A Zeiss 400/2000 wide-angle astrograph: a 6° field, x and y in mm.
# Kiselev (1989, Table 4) found f = 2005.84 mm and D3 = -0.53e-7 per mm² at Goloseevo.
format: 1
plate: {scale: 102.8}
site: {longitude: 30.497, latitude: 50.365, height: 190}   # Goloseevo, near Kyiv
weather: {wavelength: 0.43}
camera:
  distortion: 3                 # every one of these lenses has it, so fit it even from few stars
  decentring: auto
