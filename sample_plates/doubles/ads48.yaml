# The apparent motion parameters of ADS 48, from Table 16 of Kiselev (1989).
amp:
  epoch: 1968.7
  rho: 5.826+-0.004
  theta: 168.49+-0.03
  mu: 0.0474+-0.0006
  psi: 241.8+-0.9
  curvature_radius: 4.8+-0.8
doubles:
  name: ADS 48
  parallax: 94+-4
  rv: -1.4+-0.4
  mass: 1
