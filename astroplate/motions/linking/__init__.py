"""The linking of images on different plates into objects, anywhere on the sphere.

Start at `steps`. A plate comes as `sightings`, whose rows may be tied by name (`keys`). The other
rows are linked by position (`positions`) and brightness (`magnitudes`), among the plates that
overlap (`fields`). What is left over is searched for `fast` stars. The result is in `links`.
"""

from astroplate.motions.linking.keys import ids_as_keys, keys_are_names, keys_of_names
from astroplate.motions.linking.links import Links
from astroplate.motions.linking.positions import LARGE_PARALLAX_RAD
from astroplate.motions.linking.sightings import Sightings
from astroplate.motions.linking.steps import link

__all__ = [
    "LARGE_PARALLAX_RAD",
    "Links",
    "Sightings",
    "ids_as_keys",
    "keys_are_names",
    "keys_of_names",
    "link",
]
