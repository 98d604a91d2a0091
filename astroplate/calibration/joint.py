"""All plates fitted together: which terms the camera has, and which vary from plate to plate."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import fdtrc

from astroplate.arrays import Floats, Rows, apply, diagonal
from astroplate.calibration.stack import N_ANGLES, N_PARAMETERS, Stack
from astroplate.errors import UntrustedError
from astroplate.plate.camera.geometric import centre_prior
from astroplate.plate.camera.optics import CENTRE, FOCAL_LENGTH, OPTIONAL, SKEW, TERMS, pinhole
from astroplate.solver import (
    BlockFit,
    Rejection,
    Sharing,
    fit_blocks,
    fit_blocks_nonlinear,
    fit_variance,
)
from astroplate.solver.statistics import outlier_threshold
from astroplate.solver.variance import variance_deviance

# A term is kept if chance would give so large a gain less often than this.
_SIGNIFICANCE = 0.005
_NEEDS = {"d5": "d3", "d7": "d5"}
_LEAST_DOF = 4
_VARYING = (FOCAL_LENGTH, *range(FOCAL_LENGTH + 1, SKEW + 1), *CENTRE)
_VARIATION_DEVIANCE = 6.6  # one-sided, again 0.005
_MOST_ROUNDS = 5
THERMAL = "temperature_coefficient"


@dataclass(frozen=True)
class Joint:
    stack: Stack
    terms: tuple[str, ...]  # the optional ones in use
    variation: Floats  # of each value, from plate to plate
    warmth_c: Floats | None  # of each plate, from the mean; None with no temperature term
    parameters: Floats
    fit: BlockFit | None = None

    @property
    def solved(self) -> BlockFit:
        assert self.fit is not None
        return self.fit

    @property
    def free(self) -> list[int]:
        return sorted([*CENTRE, FOCAL_LENGTH, *(i for name in self.terms for i in OPTIONAL[name])])

    @property
    def sharing(self) -> Sharing:
        free, base = self.free, self.stack.base.values
        maps = np.eye(N_PARAMETERS)[:, np.add(free, N_ANGLES)]
        maps = np.repeat(maps[None], self.stack.n_plates, axis=0)
        names, sigma = [TERMS[index] for index in free], np.full(len(free), np.inf)
        sigma[:2] = centre_prior(self.stack.bounds)
        if self.warmth_c is not None:
            thermal = -base[FOCAL_LENGTH] * self.warmth_c[:, None, None] * maps[..., [FOCAL_LENGTH]]
            maps, names, sigma = (
                np.dstack([maps, thermal]),
                [*names, THERMAL],
                np.append(sigma, np.inf),
            )
        return Sharing(maps, names, sigma, np.append(np.full(N_ANGLES, np.inf), self.variation))

    def dof(self, fit: BlockFit | None = None) -> float:
        return 2 * float(self.stack.n_kept.sum()) - (fit or self.solved).n_free

    @property
    def unit_variance(self) -> float:
        return self.solved.cost / self.dof()

    @property
    def values(self) -> Floats:
        values = self.stack.base.values.copy()
        values[self.free] += self.solved.shared[: len(self.free)]
        return values

    def refit(self, **changes: object) -> Self:
        changed = replace(self, **changes)  # type: ignore[arg-type]
        fit = fit_blocks_nonlinear(changed.stack.linearise, changed.sharing, changed.parameters)
        return replace(changed, parameters=fit.parameters, fit=fit)


def neutral_base(stack: Stack, focal_length: float) -> tuple[Stack, Floats]:
    """The same stack about a plain pinhole, so that a term left out is zero; and the parameters
    that give the camera it had."""
    base = pinhole(stack.bounds.mean(axis=0), focal_length)
    parameters = np.zeros((stack.n_plates, N_PARAMETERS))
    parameters[:, N_ANGLES:] = stack.base.values - base
    return replace(stack, base=replace(stack.base, values=base)), parameters


def select_terms(joint: Joint, modes: dict[str, str]) -> Joint:
    """Add the most significant term and drop the least, until neither is called for."""
    tried = {frozenset(joint.terms)}
    for _ in range(4 * len(OPTIONAL)):
        chances = _chances(joint, modes)
        gains = {n: p for n, p in chances.items() if n not in joint.terms and p < _SIGNIFICANCE}
        losses = {n: -p for n, p in chances.items() if n in joint.terms and p > _SIGNIFICANCE}
        untried = [
            terms
            for options in (gains, losses)
            for name in sorted(options, key=options.__getitem__)
            if (terms := frozenset(joint.terms) ^ {name}) not in tried
        ]
        if not untried:
            break
        tried.add(untried[0])
        with suppress(UntrustedError):
            joint = joint.refit(terms=tuple(name for name in OPTIONAL if name in untried[0]))
    return joint


def _chances(joint: Joint, modes: dict[str, str]) -> dict[str, float]:
    """For each term that may be added or dropped, the chance of its effect under an F test.

    The aspect and the skew are two halves of one thing, and each hides the other when stars are
    few, so the scatter that they are judged against is that left with both in.
    """
    blocks, here = joint.solved.blocks, set(joint.terms)

    def trial(terms: set[str]) -> tuple[float, float]:
        other = replace(joint, terms=tuple(terms))
        fit = fit_blocks(blocks, other.sharing)
        return fit.cost, other.dof(fit)

    chances = {}
    for name in (name for name in OPTIONAL if modes[name] == "auto"):
        is_needed = any(_NEEDS.get(other) == name for other in here)
        if is_needed or _NEEDS.get(name, name) not in here | {name}:
            continue
        with suppress(UntrustedError):
            (rich, dof), (poor, _) = trial(here | {name}), trial(here - {name})
            machine = {half for half in ("aspect", "skew") if modes[half] != "off"}
            scatter, scatter_dof = trial(here | {name} | machine)
            scatter, dof = (scatter, scatter_dof) if scatter_dof >= _LEAST_DOF else (rich, dof)
            if dof >= _LEAST_DOF:
                size = len(OPTIONAL[name])
                ratio = max(poor - rich, 0) / size / max(scatter / dof, 1e-300)
                chances[name] = float(fdtrc(size, dof, ratio))
    return chances


def own_estimates(
    joint: Joint, terms: list[int], plates: Rows = slice(None)
) -> tuple[Floats, Floats]:
    """Each plate's departure from the common camera with `terms` set free, and its variance."""
    common = joint.solved.sharing.maps[plates] @ joint.solved.shared
    triangles = joint.solved.blocks.triangles[plates].copy()
    triangles[..., -1] -= apply(triangles[..., :-1], common)
    own_sigma = joint.solved.sharing.own_sigma.copy()
    own_sigma[np.add(terms, N_ANGLES)] = np.inf
    alone = Sharing(np.zeros((*common.shape, 0)), [], np.zeros(0), own_sigma)
    fit = fit_blocks(replace(joint.solved.blocks, triangles=triangles), alone)
    return fit.own[:, N_ANGLES:], fit.own_variance[:, N_ANGLES:]


def find_variation(joint: Joint) -> Joint:
    """Focus, shrinkage and the seating of a plate change between plates. Where the plates differ
    by more than their errors, each gets that much freedom, and the camera's errors grow."""
    n_plates = joint.stack.n_plates
    for _ in range(2 if n_plates > 1 else 0):
        before = joint.variation
        for term in _VARYING:
            own, variance = (part[:, term] for part in own_estimates(joint, [term]))
            squares = (
                own - np.average(own, weights=1 / (variance + joint.variation[term] ** 2))
            ) ** 2
            n_common = 1 + (term == FOCAL_LENGTH and joint.warmth_c is not None)
            share, ones = np.full(n_plates, 1 - n_common / n_plates), np.ones(n_plates)
            excess = fit_variance(squares, share, variance, ones, ones[:, None])
            is_real = (
                variance_deviance(squares, share, variance) - excess.deviance > _VARIATION_DEVIANCE
            )
            variation = joint.variation.copy()
            variation[term] = np.exp(excess.coefficients[0] / 2) * is_real
            joint = replace(joint, variation=variation)
            joint = replace(joint, fit=fit_blocks(joint.solved.blocks, joint.sharing))
        if not (joint.variation.any() or before.any()):
            break
        joint = joint.refit()
    return joint


def renormalised(joint: Joint) -> Joint:
    """With the measuring errors scaled to the scatter that is left. Stated ones are not lowered."""
    stars = joint.stack.stars
    measuring, catalogue = (
        diagonal(c[stars.kept]).mean() for c in (stars.measuring, stars.catalogue)
    )
    factor = max(1 + (joint.unit_variance - 1) * (1 + catalogue / measuring), 0.1)
    factors = np.where(stars.is_stated, max(factor, 1), factor)[:, None, None]
    return joint.refit(
        stack=replace(joint.stack, stars=replace(stars, measuring=stars.measuring * factors))
    )


def reject_together(joint: Joint, rejection: Rejection | None) -> Joint:
    """Blunders that a plate with few stars could not expose on its own: its worst, each round."""
    for _ in range(_MOST_ROUNDS if rejection else 0):
        assert rejection is not None
        stack = joint.stack
        chi2 = np.sum(apply(stack.whitener, stack.residuals(joint.parameters)) ** 2, axis=1)
        redundancy = 1 - (N_ANGLES + 1) / 2 / np.maximum(stack.n_kept, 3)[stack.stars.plate]
        limit = outlier_threshold(rejection.chance / 10, 2, np.array(joint.dof()))
        worst = np.maximum.reduceat(chi2, np.unique(stack.stars.plate, return_index=True)[1])
        bad = (chi2 / redundancy > limit * joint.unit_variance) & (chi2 == worst[stack.stars.plate])
        bad &= (stack.n_kept > 3)[stack.stars.plate] & (
            stack.misses_rad(joint.parameters) > rejection.harmless
        )
        if not bad.any():
            break
        joint = joint.refit(
            stack=replace(stack, stars=replace(stack.stars, kept=stack.stars.kept & ~bad))
        )
    return joint
