"""One solution for the constants of all the plates, with the present weights and rejections."""

from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Floats, Ints, diagonal
from astroplate.overlap.adjustment.cameras import Instrument
from astroplate.overlap.adjustment.ladders import MODEL
from astroplate.overlap.adjustment.network import Network
from astroplate.overlap.adjustment.plate_terms import WIDEST_TERM_RADII, PlateTerms
from astroplate.solver.bundle import eliminate_points, touching_views
from astroplate.solver.reduced import Prior, ReducedFit, ReducedSystem, ViewCovariance

# A step of a free constant has a prior of this many measuring errors. It does not change a constant
# that the data determine, and keeps the others finite so that they can be found and named.
DAMPING_SIGMAS = 1e4
_MOST_STEPS, _FIRST_STRIDE_RADII, _NEGLIGIBLE_CHI2 = 20, 0.05, 1.0


@dataclass(frozen=True)
class PlateEquations:
    """The normal equations of some plates, which can be solved with any lower choice of terms."""

    plates: list[PlateTerms]
    damping_rad: list[float]
    members: dict[Instrument, list[int]]  # The instruments' nodes follow those of the plates.
    system: ReducedSystem
    stride_radii: float = np.inf  # a further prior on each step, in radii of the plate

    @classmethod
    def of(cls, network: Network, plates: dict[int, PlateTerms]) -> "PlateEquations":
        """Eliminate the stars from the equations of these plates, given by their indices."""
        stars = np.zeros(len(network.stars), dtype=bool)
        for index in plates:
            stars[network.images[index].star[network.tie_rows(index)]] = True
        weight = network.stars.priors(network.uses_catalogue, network.estimate).weight[stars]
        system = eliminate_points(network.views(stars, plates), weight)
        # Two plates may share only stars that are no ties, and those need errors too.
        seen = [network.images[index].star for index in plates]
        system = system.with_pairs(touching_views(seen, len(stars)))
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
        damping_rad = [DAMPING_SIGMAS * reference_error_rad(network, index) for index in plates]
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
        return self._prior(view, names, plate.own, sigma, plate.per_radian)

    def _shared_prior(self, instrument: Instrument, view: int, rungs: range) -> Prior:
        plate, common = self.plates[view], instrument.ladder.maps[-1]
        names = tuple(plate.shared)
        known = dict(zip(common.names, common.prior_sigma, strict=True))
        own_rungs = instrument.ladder.rungs(names)[MODEL]
        per_radian = 1 / np.linalg.norm(plate.sharing / plate.per_radian[:, None], axis=0)
        widest = WIDEST_TERM_RADII * plate.radius_rad * per_radian
        widest[own_rungs <= instrument.ladder.least] = np.inf
        return self._prior(
            view,
            [f"{name} of camera {instrument.name}" for name in names],
            np.array([*plate.shared.values()]),
            np.where(np.isin(own_rungs, rungs), np.minimum([known[n] for n in names], widest), 0),
            per_radian,
        )

    def _prior(
        self, view: int, names: list[str], values: Floats, sigma: Floats, per_radian: Floats
    ) -> Prior:
        """Return the prior on changes of constants, given their values and zero-centred priors."""
        is_free = np.isinf(sigma)
        sigma = np.where(is_free, self.damping_rad[view] * per_radian, sigma)
        stride = self.stride_radii * self.plates[view].radius_rad * per_radian
        share = 1 / (1 + (sigma / stride) ** 2)
        return Prior(names, np.where(is_free, 0, -values) * share, sigma * np.sqrt(share))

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


def usual_error_rad(network: Network, index: int) -> float:
    """Return the median measuring error of a plate's images, on one axis."""
    return float(np.sqrt(np.median(diagonal(network.images[index].covariance).mean(axis=1))))


def reference_error_rad(network: Network, index: int) -> float:
    """Return the larger of a plate's measuring error and the catalogue's usual error."""
    return max(usual_error_rad(network, index), network.stars.usual_error_rad)


def solve_constants(network: Network) -> tuple[Network, ViewCovariance]:
    """Return the network with the best constants, and the covariances between its plates."""
    levels = np.array([plate.levels for plate in network.plates])
    shared_levels = {p.instrument: p.shared_level for p in network.plates if p.instrument}
    if all(plate.map.model.is_linear for plate in network.plates):
        equations = _equations(network)
        fit = equations.solve(levels, shared_levels)
        network = _stepped(network, equations, fit)
    else:
        network, equations = _descended(network, levels, shared_levels)
        fit = equations.solve(levels, shared_levels)
    plates = [
        replace(
            plate,
            covariance=fit.covariance(k, k),
            local_covariance=equations.local_covariance(k, plate.levels),
        )
        for k, plate in enumerate(network.plates)
    ]
    return replace(network, plates=plates), fit.covariance


def _descended(
    network: Network, levels: Ints, shared_levels: dict[Instrument, int]
) -> tuple[Network, PlateEquations]:
    """Return a nonlinear network near its least χ², and its equations there (Marquardt 1963).

    A narrow field hardly determines an optical centre, so the steps are kept short enough for the
    equations to hold. The first is always taken, as it also removes the terms that were dropped.
    """
    equations, stride_radii = _equations(network), _FIRST_STRIDE_RADII
    for step in range(_MOST_STEPS):
        fit = replace(equations, stride_radii=stride_radii).solve(levels, shared_levels)
        trial = _stepped(network, equations, fit)
        ahead, chi2 = _equations(trial), equations.system.chi2
        if step and not ahead.system.chi2 < chi2 + _NEGLIGIBLE_CHI2:
            stride_radii /= 4
            continue
        network, equations = trial, ahead
        if abs(ahead.system.chi2 - fit.chi2) + abs(chi2 - fit.chi2) < _NEGLIGIBLE_CHI2 * len(
            levels
        ):
            break
    return network, equations


def _equations(network: Network) -> PlateEquations:
    return PlateEquations.of(network, dict(enumerate(network.plates)))


def _stepped(network: Network, equations: PlateEquations, fit: ReducedFit) -> Network:
    return network.with_plates([equations.stepped(k, fit) for k in range(len(network.plates))])
