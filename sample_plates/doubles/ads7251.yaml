# The apparent motion parameters of ADS 7251, from Table 16 of Kiselev (1989).
amp:
  epoch: 1967.6
  rho: 17.916+-0.003
  theta: 83.10+-0.01
  mu: 0.0876+-0.0009
  psi: 184.3+-0.6
  curvature_radius: 17.7+-1.0
doubles:
  name: ADS 7251
  parallax: 166+-4
  rv: -1.1+-0.4
  mass: 1
