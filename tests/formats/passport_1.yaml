format: 1
columns: {id: 1, x: 2, y: 3, ra: 4, dec: 5}
units: {ra: h}
frame: icrs
epoch: 1975.047
