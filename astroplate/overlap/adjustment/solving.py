"""One solution for the constants of all the plates, with the present weights and rejections."""

from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Floats, Ints, diagonal
from astroplate.overlap.adjustment.cameras import Instrument
from astroplate.overlap.adjustment.ladders import MODEL
from astroplate.overlap.adjustment.network import Network
from astroplate.overlap.adjustment.plate_terms import WIDEST_TERM_RADII, PlateTerms
from astroplate.solver.bundle import eliminate_points
from astroplate.solver.reduced import Prior, ReducedFit, ReducedSystem, ViewCovariance

# A step of a free constant has a prior of this many measuring errors. It does not change a constant
# that the data determine, and keeps the others finite so that they can be found and named.
DAMPING_SIGMAS = 1e4
_MOST_STEPS = 15


@dataclass(frozen=True)
class PlateEquations:
    """The normal equations of some plates, which can be solved with any lower choice of terms."""

    plates: list[PlateTerms]
    damping_rad: list[float]
    members: dict[Instrument, list[int]]  # The instruments' nodes follow those of the plates.
    system: ReducedSystem

    @classmethod
    def of(cls, network: Network, plates: dict[int, PlateTerms]) -> "PlateEquations":
        """Eliminate the stars from the equations of these plates, given by their indices."""
        stars = np.zeros(len(network.stars), dtype=bool)
        for index in plates:
            stars[network.images[index].star[network.tie_rows(index)]] = True
        weight = network.stars.priors(network.uses_catalogue, network.estimate).weight[stars]
        system = eliminate_points(network.views(stars, plates), weight)
        members: dict[Instrument, list[int]] = {}
        for view, plate in enumerate(plates.values()):
            if plate.instrument and plate.shared:
                members.setdefault(plate.instrument, []).append(view)
        terms = list(plates.values())
        sharing = {
            view: (node, terms[view].sharing)
            for node, views in enumerate(members.values(), len(terms))
            for view in views
        }
        damping_rad = [DAMPING_SIGMAS * usual_error_rad(network, index) for index in plates]
        return cls(terms, damping_rad, members, system.with_sharing(sharing))

    def solve(self, levels: Ints, shared_levels: dict[Instrument, int]) -> ReducedFit:
        """Fit each plate's own constants up to its row of `levels`, and the shared ones too."""
        priors = [self.own_prior(view, own) for view, own in enumerate(levels)]
        for instrument, views in self.members.items():
            # Constants that every plate has for itself would be fitted twice.
            rungs = range(levels[views, MODEL].min() + 1, shared_levels[instrument] + 1)
            priors.append(self._shared_prior(instrument, views[0], rungs))
        return self.system.solve(priors)

    def own_prior(self, view: int, levels: Ints) -> Prior:
        """Return the prior on the changes of a plate's own constants."""
        plate = self.plates[view]
        sigma = np.where(plate.is_own_at(levels), plate.prior_sigma, 0)
        names = [f"{name} of {plate.placed.source}" for name in plate.map.names]
        return _prior(names, plate.own, sigma, self.damping_rad[view] * plate.per_radian)

    def _shared_prior(self, instrument: Instrument, view: int, rungs: range) -> Prior:
        plate, common = self.plates[view], instrument.ladder.maps[-1]
        names = tuple(plate.shared)
        known = dict(zip(common.names, common.prior_sigma, strict=True))
        own_rungs = instrument.ladder.rungs(names)[MODEL]
        per_radian = 1 / np.linalg.norm(plate.sharing / plate.per_radian[:, None], axis=0)
        widest = WIDEST_TERM_RADII * plate.radius_rad * per_radian
        widest[own_rungs <= instrument.ladder.least] = np.inf
        return _prior(
            [f"{name} of camera {instrument.name}" for name in names],
            np.array([*plate.shared.values()]),
            np.where(np.isin(own_rungs, rungs), np.minimum([known[n] for n in names], widest), 0),
            self.damping_rad[view] * per_radian,
        )

    def local_covariance(self, view: int, levels: Ints) -> Floats:
        """Return the covariance of a plate's own constants, with all other constants held fixed."""
        sigma = self.own_prior(view, levels).sigma
        scaled = self.system.blocks[view, view] * np.outer(sigma, sigma)
        return np.asarray(np.linalg.inv(scaled + np.eye(len(sigma))) * np.outer(sigma, sigma))

    def stepped(self, view: int, fit: ReducedFit) -> PlateTerms:
        """Return a plate with the constants of a solution."""
        plate = self.plates[view]
        constants, shared = plate.constants + fit.parameters[view], plate.shared
        if view in self.system.sharing:
            step = fit.parameters[self.system.sharing[view][0]]
            constants += plate.sharing @ step
            shared = {
                name: shared[name] + change for name, change in zip(shared, step, strict=True)
            }
        return replace(plate, constants=constants, shared=shared)


def _prior(names: list[str], values: Floats, sigma: Floats, damping: Floats) -> Prior:
    """Return the prior on changes of constants, given their values and zero-centred priors."""
    is_free = np.isinf(sigma)
    return Prior(names, np.where(is_free, 0, -values), np.where(is_free, damping, sigma))


def usual_error_rad(network: Network, index: int) -> float:
    """Return the median measuring error of a plate's images, on one axis."""
    return float(np.sqrt(np.median(diagonal(network.images[index].covariance).mean(axis=1))))


def solve_constants(network: Network) -> tuple[Network, ViewCovariance]:
    """Return the network with the best constants and the covariances between its plates.

    A model that is not linear takes Gauss-Newton steps until χ² falls by less than 1 a plate.
    """
    is_linear = all(plate.map.model.is_linear for plate in network.plates)
    levels = np.array([plate.levels for plate in network.plates])
    shared_levels = {p.instrument: p.shared_level for p in network.plates if p.instrument}
    for _ in range(1 if is_linear else _MOST_STEPS):
        equations = PlateEquations.of(network, dict(enumerate(network.plates)))
        fit = equations.solve(levels, shared_levels)
        network = network.with_plates([equations.stepped(k, fit) for k in range(len(levels))])
        if abs(equations.system.chi2 - fit.chi2) < len(levels):
            break
    plates = [
        replace(
            plate,
            covariance=fit.covariance(k, k),
            local_covariance=equations.local_covariance(k, plate.levels),
        )
        for k, plate in enumerate(network.plates)
    ]
    return replace(network, plates=plates), fit.covariance
