# PPM (Röser and Bastian 1991; Bastian and Röser 1993): north, south and supplements, 131 bytes.
format: 1
frame: fk5
epoch: J2000
bytes: {id: 2-7, mag: 20-23, ra_h: 28-29, ra_m: 31-32, ra_s: 34-39, dec_sign: 42, dec_d: 43-44,
  dec_m: 46-47, dec_s: 49-53, pmra: 56-62, pmdec: 64-69, ra_error: 74-75, dec_error: 77-78,
  pmra_error: 80-83, pmdec_error: 85-88, ra_epoch: 90-94, dec_epoch: 96-100}
units: {pmra: s/yr, pmdec: arcsec/yr, ra_error: 10mas, dec_error: 10mas}
