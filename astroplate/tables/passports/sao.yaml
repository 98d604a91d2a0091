# The SAO Star Catalog (1966): sao.dat of CDS I/131A, in its own FK4. Byte 7 marks a deleted star.
format: 1
frame: fk4
epoch: B1950
omit: 7
bytes: {id: 1-6, ra_h: 8-9, ra_m: 10-11, ra_s: 12-17, pmra: 18-24, pmra_error: 25-26,
  ra_error: 34-35, ra_epoch: 36-41, dec_sign: 42, dec_d: 43-44, dec_m: 45-46, dec_s: 47-51,
  pmdec: 52-57, pmdec_error: 58-59, dec_error: 66-67, dec_epoch: 68-73, mag: 81-84}
units: {pmra: s/yr, pmdec: arcsec/yr, ra_error: 10mas, dec_error: 10mas}
