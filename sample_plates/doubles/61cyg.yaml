# The apparent motion parameters of 61 Cyg, from Table 16 of Kiselev (1989).
amp:
  epoch: 1966.5
  rho: 28.211+-0.005
  theta: 143.37+-0.01
  mu: 0.1330+-0.0010
  psi: 195.8+-0.4
  curvature_radius: 25.9+-0.4
doubles:
  name: 61 Cyg
  parallax: 296+-6
  rv: 0.8+-0.4
  mass: 1
