"""Double stars: from plates to measures, and from measures to orbits.

Here angles on the sky are arcseconds and times are Julian years. A place is the complex number
north + i·east, so that its modulus is ρ and its argument θ. The third axis points away from us.
"""
