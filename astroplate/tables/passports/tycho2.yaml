# Tycho-2 (Høg et al. 2000): tyc2.dat of CDS I/259. Stars with no mean position are left out.
format: 1
frame: icrs
epoch: J2000
bytes: {id: 1-12, ra: 16-27, dec: 29-40, pmra: 42-48, pmdec: 50-56, ra_error: 58-60,
  dec_error: 62-64, pmra_error: 66-69, pmdec_error: 71-74, ra_epoch: 76-82, dec_epoch: 84-90,
  mag: 124-129}
