"""The plate models, which convert plate coordinates u, v to tangential ξ, η in radians.

Equation numbers are those of Kiselev (1989).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Protocol

import numpy as np

from astroplate.arrays import Floats
from astroplate.errors import InputError, suggest
from astroplate.plate.models.terms import (
    Terms,
    Variables,
    both,
    design_of,
    eta,
    full,
    shared,
    value_of,
    xi,
)
from astroplate.solver import Problem, fit_linear

# The directions of u and v. "measured" axes lie along x and y. "handed" axes do too, but x is
# reversed if that gives them the handedness of ξ, η. "aligned" axes lie along ξ and η, with the
# origin at the tangent point (§3.2.2).
AxesKind = Literal["measured", "handed", "aligned"]


class Model(Protocol):
    """The interface of a plate model. `variables` holds the normalised coordinates u and v."""

    @property
    def name(self) -> str:
        """The name by which the user selects the model."""

    @property
    def label(self) -> str:
        """The name that reports show, which includes the form if the model has several."""

    @property
    def axes(self) -> AxesKind:
        """The kind of axes along which u and v must lie."""

    @property
    def is_linear(self) -> bool:
        """Whether ξ and η are linear in the constants."""

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the constants."""

    @property
    def prior_sigma(self) -> Floats:
        """The prior sigma of each constant; infinite for a free constant."""

    def start(self, variables: Variables, standard: Floats) -> Floats:
        """Return starting values for the constants, from stars that include no blunders."""

    def standard(self, constants: Floats, variables: Variables) -> Floats:
        """Return the tangential coordinates ξ and η, (n, 2), in radians."""

    def design(self, constants: Floats, variables: Variables) -> Floats:
        """Return the derivatives of ξ and η by the constants, (n, 2, p)."""

    def describe(self, constants: Floats) -> dict[str, Any]:
        """Return what the solution file needs, besides the constants, to evaluate the model."""


class _SingleFormModel:
    """The base class of models that have one form and no priors."""

    name: str

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the constants."""
        raise NotImplementedError

    @property
    def label(self) -> str:
        """The name that reports show, which is simply the model's name."""
        return self.name

    @property
    def prior_sigma(self) -> Floats:
        """The prior sigma of each constant, which is infinite because the constants are free."""
        return np.full(len(self.names), np.inf)

    def describe(self, constants: Floats) -> dict[str, Any]:
        """Return no entries, because the constants describe the model completely."""
        return {}


@dataclass(frozen=True)
class Polynomial(_SingleFormModel):
    """A model in which ξ and η are polynomials in u and v."""

    name: str
    terms: Terms
    axes: AxesKind = "measured"
    is_linear = True

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the constants, one for each term."""
        return tuple(term.name for term in self.terms)

    @property
    def degree(self) -> int:
        """The highest degree of any term."""
        monomials = (m for term in self.terms for m in f"{term.xi}+{term.eta}".split("+"))
        return max(len(monomial.strip("-1")) for monomial in monomials)

    def start(self, variables: Variables, standard: Floats) -> Floats:
        """Return zeros, because a linear fit needs no starting values."""
        return np.zeros(len(self.terms))

    def standard(self, constants: Floats, variables: Variables) -> Floats:
        """Return the tangential coordinates ξ and η, (n, 2), in radians."""
        return value_of(self.terms, constants, variables)

    def design(self, constants: Floats, variables: Variables) -> Floats:
        """Return the derivatives of ξ and η by the constants, (n, 2, p)."""
        return design_of(self.terms, variables)


LINEAR = full(1)


@dataclass(frozen=True)
class Projective(_SingleFormModel):
    """A model in which ξ and η are linear forms divided by 1 + p u + q v (4.28).

    It is exact for a tilted pinhole camera. Where the denominator is not positive, the point has no
    position on the sky, and ξ, η are NaN.
    """

    name: str = "projective"
    axes: AxesKind = "measured"
    is_linear = False

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the six constants of the numerators, and then of p and q."""
        return (*(term.name for term in LINEAR), "denominator:u", "denominator:v")

    def start(self, variables: Variables, standard: Floats) -> Floats:
        """Return starting values from Deutsch's form (4.30), which is linear in the constants.

        If they make the denominator vanish or turn negative at a star, p and q start from zero.
        """
        design = self._multiplied_out(variables, standard)
        constants = fit_linear(Problem.unweighted(design, standard, self.names)).parameters
        if np.isnan(self._denominator(constants, variables)).any():
            constants[6:] = 0
        return constants

    def standard(self, constants: Floats, variables: Variables) -> Floats:
        """Return the tangential coordinates ξ and η, (n, 2), in radians."""
        numerators = value_of(LINEAR, constants[:6], variables)
        return numerators / self._denominator(constants, variables)[:, None]

    def design(self, constants: Floats, variables: Variables) -> Floats:
        """Return the derivatives of ξ and η by the constants, (n, 2, 8)."""
        design = self._multiplied_out(variables, self.standard(constants, variables))
        return design / self._denominator(constants, variables)[:, None, None]

    @staticmethod
    def _denominator(constants: Floats, variables: Variables) -> Floats:
        denominator = 1 + constants[6] * variables["u"] + constants[7] * variables["v"]
        return np.where(denominator > 1e-6, denominator, np.nan)

    @staticmethod
    def _multiplied_out(variables: Variables, standard: Floats) -> Floats:
        """Return the design matrix of the equations after multiplication by the denominator."""
        uv = np.column_stack([variables["u"], variables["v"]])
        tilt = -standard[:, :, None] * uv[:, None, :]
        return np.concatenate([design_of(LINEAR, variables), tilt], axis=2)


SIMILARITY = both("1") + shared("scale_cos", "u", "v") + shared("scale_sin", "-v", "u")
_TILT = shared("tilt_p", "uu", "uv") + shared("tilt_q", "uv", "vv")
_TEN = LINEAR + xi("uu uv") + eta("uv vv")

# The models are listed from the simplest to the most flexible.
_REGISTRY: tuple[Model, ...] = (
    Polynomial("four", SIMILARITY, "handed"),  # 4.167
    Polynomial("six", LINEAR),  # 4.22
    Polynomial("eight", LINEAR + _TILT, "aligned"),  # 4.29
    Projective(),
    Polynomial("ten", _TEN, "aligned"),  # 4.23
    Polynomial("twelve", full(2)),  # 4.25
    Polynomial("tilt-distortion", _TEN + xi("uuu+uvv") + eta("uuv+vvv"), "aligned"),  # 4.26
    *(Polynomial(f"poly{degree}", full(degree)) for degree in range(3, 8)),  # 4.12
)
MODELS = {model.name: model for model in _REGISTRY}
# The classical methods compute positions by formulas of their own: see `classical`. Each has an
# equivalent model, which is fitted to find the blunders and the measuring errors.
COMPANIONS: dict[str, Model] = {
    "dependences": Polynomial("dependences", LINEAR),
    "interpolation": Polynomial("interpolation", LINEAR),
    "homographic": Projective("homographic"),
}
_ALIASES = {"turner": "six", "poly1": "six", "poly2": "twelve"}


# This model depends on the plate and its projection, so `camera.geometric` builds it for each fit.
GEOMETRIC = "geometric"
MODEL_NAMES = ("auto", *MODELS, GEOMETRIC, *COMPANIONS)


def model_name(name: str) -> str:
    """Return the standard name for a model's name or alias, or raise `InputError` if unknown."""
    if _ALIASES.get(name, name) not in MODEL_NAMES:
        raise InputError(f"There is no model '{name}'. {suggest(name, MODEL_NAMES)}")
    return _ALIASES.get(name, name)
