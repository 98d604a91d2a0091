# A Carte du Ciel normal astrograph: 330/3438 mm, a 2° field, x and y in mm.
# For `calibrate` and `reduce`. The site is Pulkovo; put in your own.
format: 1
plate: {scale: 60.0}            # arcsec per mm, to speed matching
site: {longitude: 30.3274, latitude: 59.7719, height: 75}
weather: {wavelength: 0.43}     # an unsensitised, blue plate
camera:
  distortion: auto              # the doublet has almost none, so let the stars decide
