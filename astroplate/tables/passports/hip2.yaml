# Hipparcos as reduced anew by van Leeuwen (2007): hip2.dat of CDS I/311.
format: 1
frame: icrs
epoch: J1991.25
bytes: {id: 1-6, ra: 16-28, dec: 30-42, parallax: 44-50, pmra: 52-59, pmdec: 61-68,
  ra_error: 70-75, dec_error: 77-82, pmra_error: 91-96, pmdec_error: 98-103, mag: 130-136}
units: {ra: rad, dec: rad}
