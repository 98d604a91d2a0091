"""The nested models, magnitude equations and colour equations among which one plate may choose."""

from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Ints
from astroplate.plate.camera.attitude import ANGLES
from astroplate.plate.camera.calibrated import Camera
from astroplate.plate.camera.geometric import variants
from astroplate.plate.fitting.candidates import candidate_maps
from astroplate.plate.fitting.model_options import ModelOptions
from astroplate.plate.fitting.model_selection import equation_forms
from astroplate.plate.models.linear_solution import StarLayout
from astroplate.plate.models.plate_map import Correction, PlateMap
from astroplate.plate.models.registry import GEOMETRIC, LINEAR, Polynomial, model_name

# A choice is a level for each of these kinds, in this order. A higher level has more constants.
KINDS = ("model", "magnitude", "colour")
MODEL = 0

_POLYNOMIALS = ("six", "twelve", "poly3", "poly4", "poly5", "poly6", "poly7")
# A classical method has no constants, so the model that is equivalent to it takes its place.
EQUIVALENTS = {"dependences": "six", "interpolation": "six", "homographic": "projective"}
_OWN_OPTICS = (*ANGLES, "focal_length", "aspect", "skew")


@dataclass(frozen=True)
class Ladder:
    """A plate's choices. Each level of a kind has all the constants of the levels below it."""

    maps: list[PlateMap]  # one for each level of the model
    basic: tuple[str, ...]  # the constants of level 0, which plates never share
    least: int  # the lowest level of the whole model, which is 1 if the user named the model
    equations: dict[str, list[Correction | None]]
    faults: tuple[Correction, ...] = ()  # a residual field and a step, which every level has

    @classmethod
    def of(cls, layout: StarLayout, options: ModelOptions, camera: Camera | None) -> "Ladder":
        """Return the choices that the options leave, for a plate with all its rows in `layout`."""
        name = EQUIVALENTS.get(options.model, model_name(options.model))
        equations = {
            kind: _nested(equation_forms(layout, kind, options.mode(kind))) for kind in KINDS[1:]
        }

        def map_of(model: str) -> PlateMap:
            return candidate_maps(layout, replace(options, model=model), camera)[-1]

        if name == "auto" and not camera:
            maps = [map_of(model) for model in _POLYNOMIALS]
            return cls(maps, maps[0].names, 0, equations)
        if name == GEOMETRIC and not camera:
            lenses = variants(layout, options.camera_terms, among_others=True)
            maps = [PlateMap(lens, layout.axes("measured")) for lens in lenses]
            return cls(maps[:1] + maps, _OWN_OPTICS, 1, equations)
        only = map_of(GEOMETRIC if name == "auto" else name)
        if isinstance(only.model, Polynomial) and only.model.degree > 1:
            return cls([only, only], tuple(term.name for term in LINEAR), 1, equations)
        return cls([only], only.model.names, 0, equations)

    @property
    def top(self) -> Ints:
        """The highest level of each kind."""
        return np.array([len(self.maps) - 1, *(len(f) - 1 for f in self.equations.values())])

    def map_at(self, levels: Ints) -> PlateMap:
        """Return the map that has the given level of each kind."""
        plate_map = self.maps[int(levels[MODEL])]
        for (kind, forms), level in zip(self.equations.items(), levels[1:], strict=True):
            plate_map = plate_map.with_correction(kind, forms[level])
        for fault in self.faults:
            plate_map = plate_map.with_correction(fault.kind, fault)
        return plate_map

    def rungs(self, names: tuple[str, ...]) -> Ints:
        """Return the lowest level of each kind at which each constant is present, (3, p)."""
        ladders = [[self.basic, *(plate_map.model.names for plate_map in self.maps[1:])]]
        ladders += [[f.names if f else () for f in forms] for forms in self.equations.values()]
        lowest = [
            {name: level for level, own in reversed([*enumerate(ladder)]) for name in own}
            for ladder in ladders
        ]
        return np.array([[of_kind.get(name, 0) for name in names] for of_kind in lowest])


def _nested(forms: list[Correction | None]) -> list[Correction | None]:
    """Return the forms that each contain the one before."""
    chain = forms[:1]
    for form in forms[1:]:
        if form and set(form.names) > set(chain[-1].names if chain[-1] else ()):
            chain.append(form)
    return chain
