# Old measures: reference stars in FK4, and results printed as the logbooks have them.
format: 1
catalog: {frame: fk4}
output: {frame: fk4, sexagesimal: true}
