format: 1
model: six
projection: gnomonic
plate: {time: 1975-01-18T22:10, centre: "10:00:00 +40:00:00", scale: 3.6, passport: passport_1.yaml}
site: {longitude: 30.3274, latitude: 59.7719, height: 75}
weather: {temperature: 5, pressure: 1005, humidity: 0.6, wavelength: 0.43}
catalog: {file: null, frame: icrs, passport: null}
match: {by: auto}
fit: {clip: 3.5, magnitude: auto, colour: auto, field: auto, nearest: null}
output: {frame: icrs, sexagesimal: false}
