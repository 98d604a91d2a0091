# UCAC4 (Zacharias et al. 2013), with the columns of CDS I/322A. Its own zone files are binary.
format: 1
frame: icrs
epoch: J2000
columns: {id: UCAC4, ra: RAJ2000, dec: DEJ2000, pmra: pmRA, pmdec: pmDE}
units: {pmra: mas/yr, pmdec: mas/yr, ra_error: mas, dec_error: mas}
