"""Find a step in the residuals of a fit, and weigh the evidence for it. Start at `find_step`.

A fit is judged by the likelihood of its leave-one-out residuals, in which any star may be a
blunder. So a step gains little from stars that are merely far off. They must share one shift.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Bools, Floats, Ints, apply, length, rms
from astroplate.errors import UntrustedError
from astroplate.plate.fitting.plate_fit import PlateFit
from astroplate.plate.fitting.step_lines import likeliest_line, strongest_jump
from astroplate.plate.models.step import FORMS, Step
from astroplate.solver import Fit, Problem, Rejection, fit_linear, fit_robust

LEAST_STARS = 12

_MOST_STARS = 1500  # A step is sought in a sample of this size, and then fitted to all the stars.
_LARGEST_DEVIATE = 5.0  # In the first scan no star counts for more, so no blunder decides it.
_JUMP_CHI2 = 22.0  # A smaller jump is not examined. About one clean plate in ten has a larger one.
_MOST_ROUNDS = 6
# Blunders are taken to be at least this common, and to spread evenly over this range in the
# natural logarithm of their size.
_LEAST_BLUNDER_RATE, _BLUNDER_RANGE = 0.02, 5.0
# The odds that a step needs, after the search is allowed for. A clean plate reaches them with a
# probability well below their reciprocal.
_LEAST_ODDS = 200.0
_COST_PER_CONSTANT = 9.0  # the gain in −2 ln(likelihood) that a rotation or a stretch needs
_STARS_PER_CONSTANT = 1.3  # beyond the line, for a rotation or a stretch
# Stars within this fraction of the field may be one moving pair, and do not show a step.
_LEAST_EXTENT = 0.01
_LEAST_SHIFT_SIGMAS = 3.0
_LEAST_RESIDUAL_RAD = 1e-9  # Smaller residuals are rounding errors.


@dataclass(frozen=True)
class FoundStep:
    """A step that the residuals of a fit suggest, before the model is selected again with it."""

    step: Step
    constants: Floats
    kept: Bools  # a guess at the stars that fit once the step is allowed for
    log_odds: float  # as `step_log_odds` gives them

    def shift_at(self, xy: Floats) -> Floats:
        """Return the step's shift of ξ and η, in radians, at the points that may be beyond it."""
        line = self.step.line
        may_be_beyond = line.is_beyond(xy) | line.is_uncertain(xy)
        return np.asarray(self.step.movement(xy) @ self.constants * may_be_beyond[:, None])


def find_step(
    fitted: PlateFit,
    *,
    insist: bool = False,
    rival: Fit | None = None,
    least_chi2: float = _JUMP_CHI2,
) -> FoundStep | None:
    """Return the likeliest step in the residuals of a fit, or None if they hint at no step.

    With `insist`, a step is returned however weak it is, if the stars can determine it. The odds
    are against `rival`, which is another fit of the same stars, or else against this fit. A map
    that has a step already is searched for a second step. A jump in the residuals whose χ² is
    below `least_chi2` is not examined.
    """
    layout, fit = fitted.layout, fitted.fit
    if len(layout) < LEAST_STARS or not fitted.has_dof:
        return None
    rows = np.arange(0, len(layout), len(layout) // _MOST_STARS + 1)
    xy, held_out = layout.points.xy[rows], fit.loo_residuals[rows]
    if not insist and rms(held_out) < _LEAST_RESIDUAL_RAD:
        return None
    sigmas = np.sqrt(np.maximum(fit.loo_chi2[rows], 0)) / max(fit.sigma_unit_weight, 1e-10)
    size = np.minimum(sigmas, _LARGEST_DEVIATE) / np.maximum(length(held_out), 1e-300)
    line, chi2 = strongest_jump(xy, held_out * size[:, None])
    if chi2 < least_chi2 and not insist:
        return None
    try:
        smooth = fit if len(rows) == len(layout) else fit_linear(fit.problem[rows], fit.kept[rows])
        step = Step(line, xy[line.is_beyond(xy)].mean(axis=0), layout.jacobian)
        step, stepped = _settled(smooth, xy, step, _first_kept(smooth, line.is_beyond(xy)))
        step, stepped = _best_form(smooth, xy, step, stepped)
    except UntrustedError:
        return None
    if not insist and _is_a_bend(smooth, xy, step, stepped):
        return None
    kept = fit.kept.copy()
    kept[rows] = stepped.kept
    constants = stepped.parameters[-len(step.names) :]
    rival = rival if rival is not None and len(rows) == len(layout) else smooth
    return FoundStep(step, constants, kept, step_log_odds(rival, stepped, step, xy))


def step_log_odds(smooth: Fit, stepped: Fit, step: Step, xy: Floats) -> float:
    """Return the natural logarithm of the odds for a step, over the odds that a step needs.

    Both fits are of the n stars at `xy`. The ratio of their likelihoods is divided by the n²/2 ways
    in which a line can divide the stars, and by the number of shifts that could be told apart. The
    result is −∞ unless two separate stars beyond the line are kept.
    """
    beyond = xy[step.line.is_beyond(xy) & stepped.kept]
    if len(beyond) < 2 or np.ptp(beyond, axis=0).max() < _LEAST_EXTENT * np.ptp(xy, axis=0).max():
        return -math.inf
    own = _own(stepped, step)[:2]
    variance = np.trace(stepped.covariance[np.ix_(own, own)]) / 2 * stepped.sigma_unit_weight**2
    n_shifts = _BLUNDER_RANGE * (1 + np.sum(stepped.parameters[own] ** 2) / max(variance, 1e-300))
    # Leaving one star out has already charged each of the two constants a factor of e.
    n_trials = len(xy) ** 2 / 2 * n_shifts / math.e**2
    rate = _blunder_rate(stepped)
    gain = _total_cost(smooth, rate) - _total_cost(stepped, rate)
    return gain / 2 - math.log(n_trials * _LEAST_ODDS)


def stands_out(shifts_rad: Floats, fit: Fit) -> bool:
    """Return whether any of a step's shifts is well above the scatter of one star in the fit.

    No star can show on which side of a smaller step it lies. So such a step cannot be told from the
    smooth shifts that all emulsions have, and a smooth map follows it to within the errors.
    """
    scatter_rad = math.sqrt(np.median(_held_out_variance(fit)))
    return bool(length(shifts_rad).max(initial=0) > _LEAST_SHIFT_SIGMAS * scatter_rad)


def relocated(step: Step, stepped: Fit, xy: Floats) -> Step:
    """Return the step with the line that the residuals of its own fit to the stars at `xy` give."""
    rows = np.arange(len(xy))
    if len(xy) > 2 * _MOST_STARS:
        nearest = np.argpartition(np.abs(step.line.offset(xy)), _MOST_STARS)[:_MOST_STARS]
        rows = np.union1d(nearest, rows[:: len(xy) // _MOST_STARS])
    shift = step.movement(xy[rows]) @ stepped.parameters[_own(stepped, step)]
    if_before = stepped.loo_residuals[rows] + shift * step.line.is_beyond(xy[rows])[:, None]
    variance, rate = _held_out_variance(stepped)[rows], _blunder_rate(stepped)
    cost = _cost(if_before - shift, variance, rate) - _cost(if_before, variance, rate)
    return replace(step, line=likeliest_line(xy[rows], cost, step.line))


def _first_kept(smooth: Fit, is_beyond: Bools) -> Bools:
    """Return the kept stars, and the rejected stars that share their side's median residual."""
    kept = smooth.kept.copy()
    for side in (is_beyond, ~is_beyond):
        median = np.median(smooth.residuals[side], axis=0)
        kept |= side & (length(smooth.residuals - median) < np.hypot(*median) / 2)
    return kept


def _settled(smooth: Fit, xy: Floats, step: Step, kept: Bools) -> tuple[Step, Fit]:
    """Fit the step and move its line in turn, until no star changes sides."""
    for _ in range(_MOST_ROUNDS):
        was_beyond = step.line.is_beyond(xy)
        design = step.movement(xy) * was_beyond[:, None, None]
        stepped = _fit_with(smooth.problem, design, step.names, kept)
        step = relocated(step, stepped, xy)
        moved = step.line.is_beyond(xy) != was_beyond
        if not moved.any():
            break
        kept = stepped.kept
    return step, stepped


def _best_form(smooth: Fit, xy: Floats, step: Step, stepped: Fit) -> tuple[Step, Fit]:
    """Let the piece beyond the line turn or stretch, if that predicts its stars much better."""
    rate = _blunder_rate(stepped)

    def score(form: Step, fit: Fit) -> float:
        return _total_cost(fit, rate) + _COST_PER_CONSTANT * len(form.names)

    for label in list(FORMS)[1:]:
        form = replace(step, label=label)
        if step.line.is_beyond(xy).sum() >= _STARS_PER_CONSTANT * len(form.names):
            with suppress(UntrustedError):
                design = form.movement(xy) * form.line.is_beyond(xy)[:, None, None]
                fit = _fit_with(smooth.problem, design, form.names, stepped.kept)
                if score(form, fit) < score(step, stepped):
                    step, stepped = _settled(smooth, xy, form, fit.kept)
    return step, stepped


def _is_a_bend(smooth: Fit, xy: Floats, step: Step, stepped: Fit) -> bool:
    """Return whether a shift that grows steadily from the line fits better than a sudden one.

    Distortion that the model cannot follow into a corner looks like that. The growth may begin at
    the line or some way before it.
    """
    offset, rate = step.line.offset(xy), _blunder_rate(stepped)
    for start, power in ((0, 1), (1, 2)):
        ramp = np.maximum(offset / offset.max() + start, 0) ** power
        with suppress(UntrustedError):
            design = step.movement(xy) * ramp[:, None, None]
            bent = _fit_with(smooth.problem, design, step.names, stepped.kept)
            if _total_cost(bent, rate) < _total_cost(stepped, rate):
                return True
    return False


def _fit_with(problem: Problem, design: Floats, names: tuple[str, ...], kept: Bools) -> Fit:
    """Fit a problem with further free constants, rejecting outliers from the start `kept`."""
    prior = problem.prior_sigma
    wider = replace(
        problem,
        design=np.concatenate([problem.design[:], design], axis=2),
        names=(*problem.names, *names),
        prior_sigma=None if prior is None else np.append(prior, np.full(len(names), np.inf)),
    )
    fit = fit_robust(wider, Rejection(), kept, search=False)
    if fit.dof < LEAST_STARS / 2:
        raise UntrustedError("the stars are too few to test a step")
    return fit


def _own(stepped: Fit, step: Step) -> Ints:
    """Return the indices of the step's constants among those of the fit: the last of each name."""
    last = {name: index for index, name in enumerate(stepped.problem.names)}
    return np.array([last[name] for name in step.names])


def _blunder_rate(fit: Fit) -> float:
    return max(float(fit.rejected.mean()), _LEAST_BLUNDER_RATE)


def _held_out_variance(fit: Fit) -> Floats:
    """Return the variance of each leave-one-out residual on one axis, in radians squared."""
    squares = np.sum(apply(fit.problem.whitener, fit.loo_residuals) ** 2, axis=1)
    widening = np.maximum(squares / np.maximum(fit.loo_chi2, 1e-300), 1)
    own = np.trace(fit.problem.covariance, axis1=1, axis2=2) / 2
    return np.asarray(np.maximum(own * widening * fit.sigma_unit_weight**2, _LEAST_RESIDUAL_RAD**2))


def _cost(residuals: Floats, variance: Floats, blunder_rate: float) -> Floats:
    """Return −2 ln(likelihood) of each residual r, which is Gaussian or else a blunder.

    Apart from a constant, the likelihood is exp(−r²/2σ²)/σ² + rate/(range · (r² + 9σ²)).
    """
    squares = np.sum(residuals**2, axis=1)
    blunder = blunder_rate / _BLUNDER_RANGE / (squares + 9 * variance)
    return np.asarray(-2 * np.log(np.exp(-squares / variance / 2) / variance + blunder))


def _total_cost(fit: Fit, blunder_rate: float) -> float:
    return float(_cost(fit.loo_residuals, _held_out_variance(fit), blunder_rate).sum())
