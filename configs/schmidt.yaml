# A Schmidt camera of 1720 mm focus: a 4° field, x and y in mm.
# The plate is bent onto a sphere, so radius goes as the angle and not as its tangent. Kiselev's
# D3 = -1.03e-7 per mm² for Rozhen (1989, Table 5) is mostly that: -1/(3f²) = -1.13e-7.
format: 1
projection: equidistant
plate: {scale: 119.9}
site: {longitude: 24.744, latitude: 41.693, height: 1750}   # Rozhen
fit: {field: auto}              # `reduce`: bending leaves a pattern that no polynomial follows
camera: {map: auto}             # `calibrate`: save the part of it that every plate shares
