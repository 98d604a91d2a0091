# Satellites after Duma et al. (1986): a 2 m astrograph, and a solution of its own for each image.
format: 1
model: projective
plate: {pointings: average}     # every image is set on four times, in four rows with one id
fit: {nearest: 12, radius: 0.55}   # degrees
site: {longitude: 30.497, latitude: 50.365, height: 190}   # Goloseevo, near Kyiv
weather: {temperature: 8, pressure: 995, humidity: 0.6, wavelength: 0.43}
