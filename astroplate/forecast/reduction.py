"""The expected errors of a reduction, found by fitting the model to a simulated plate.

The random part is Kiselev's (1989) G = N·Σλ² (5.67). The systematic parts are the residuals that
the model leaves of a tilt, a distortion or refraction. Each effect is applied exactly, whereas his
Table 2 uses series.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from astroplate.arrays import Floats, Ints, as_xy, diagonal, length, normalised
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.errors import AstroplateError, InputError
from astroplate.messages import Notes
from astroplate.plate.fitting.candidates import candidate_maps
from astroplate.plate.fitting.model_options import ModelOptions
from astroplate.plate.fitting.plate_fit import PlateFit, check_enough_stars, fit_fixed
from astroplate.plate.input.exposures import check_not_mosaic, read_exposures
from astroplate.plate.input.measurements import Points
from astroplate.plate.models.linear_solution import Pairs, lay_out
from astroplate.plate.models.registry import model_name
from astroplate.plate.reduction.identification import identify
from astroplate.plate.reduction.plan import ReductionPlan
from astroplate.plate.reduction.reference_stars import CatalogueStars
from astroplate.settings import Request, as_text
from astroplate.settings.schema import ForecastSettings
from astroplate.sky.projection import GNOMONIC, TangentPlane
from astroplate.tables import TableSource
from astroplate.tables.result_table import Column, ResultTable
from astroplate.units import ARCSEC, DEG, MAS
from astroplate.version import __version__

RADII = np.linspace(0, 1.25, 6)

_SPOKES, _RINGS = 24, 12
_AXIS = np.array([1.0, 0, 0])
_PLANE = TangentPlane(_AXIS)
_FORECAST_FORMAT = 1

Effect = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Forecast:
    """A planned reduction: a model and a layout of reference stars.

    Points are measured from the centre of the stars' field, in units of its radius. ξ and the
    direction to the zenith lie along x.
    """

    plan: ForecastSettings
    options: ModelOptions
    stars: Floats
    share: Floats  # the fraction of all the stars that each point of `stars` represents
    recorded_settings: dict[str, str]
    n_stars: int

    @classmethod
    def of(cls, request: Request, layout: TableSource | None = None) -> "Forecast":
        """Return the forecast that a request asks for.

        `layout` is a plate, and overrides forecast.layout. The model auto is taken as six.
        """
        settings = request.settings()
        plan = settings.forecast
        model = "six" if settings.model == "auto" else model_name(settings.model)
        if plan.distortion and not plan.focal_length:
            raise InputError(
                "--distortion needs --focal-length. Give both in the same unit of length."
            )
        layout = plan.layout if layout is None else layout
        is_even = isinstance(layout, str) and layout in ("disc", "ring")
        stars, share = _even_layout(layout == "ring") if is_even else _layout_of(layout, request)
        n_stars = plan.stars or (30 if is_even else len(stars))
        if model == "homographic":  # This method uses four or eight stars, however many there are.
            turns = np.arange(0.5, 8, 1 if n_stars >= 8 else 2) / 8
            stars = as_xy(np.exp(2j * np.pi * turns)) if is_even else stars
            share = np.full(len(stars), 1 / n_stars)
        options = ModelOptions.of(model, settings.fit, settings.camera)
        return cls(plan, options, stars, share, as_text(settings, "forecast."), n_stars)

    @property
    def model(self) -> str:
        """The name of the plate model."""
        return self.options.model

    @property
    def radius_rad(self) -> float:
        """The radius of the stars' field in the tangent plane."""
        return float(np.tan(self.plan.field * DEG / 2))

    def g(self, points: Floats) -> Floats:
        """Return G at each point: N times the reduction variance, divided by a star's variance.

        The value is the mean of the two axes.
        """
        covariance = self._ideal.reduction_covariance(Points.at(points * self.radius_rad))
        return np.asarray(diagonal(covariance).mean(axis=1) / ARCSEC**2)

    def reduction_error_rad(self, points: Floats) -> Floats:
        """Return the reduction error on one axis, due to measuring and catalogue errors."""
        plan = self.plan
        star_arcsec = np.hypot(plan.error, plan.catalog_error)
        return np.asarray(star_arcsec * ARCSEC * np.sqrt(self.g(points) / self.n_stars))

    def biases_rad(self, points: Floats) -> dict[str, Floats]:
        """Return, for each effect, the size of the systematic error that the model leaves."""
        truth = points * self.radius_rad
        return {
            name: length(self._fit(effect).standard(Points.at(effect(truth))) - truth)
            for name, effect in self._effects().items()
        }

    def table(self) -> ResultTable:
        """Return the errors along the diagonal of the field, as in Kiselev's Table 7."""
        points, plan = RADII[:, None] * np.sqrt([0.5, 0.5]), self.plan
        reduction = self.reduction_error_rad(points)
        columns = {
            "radius": Column(
                RADII,
                description="Distance from the stars' centre, in radii of their field",
                decimals=2,
            ),
            "g": Column(
                self.g(points), description="N times the sum of squared dependences", decimals=3
            ),
            "reduction_error": Column(reduction / MAS, "mas", "Reduction error on one axis", 2),
            "total_error": Column(
                np.hypot(reduction, plan.error * ARCSEC) / MAS,
                "mas",
                "Reduction and measuring error on one axis",
                2,
            ),
        }
        for name, bias in self.biases_rad(points).items():
            columns[f"{name}_error"] = Column(
                bias / MAS, "mas", f"Systematic error left by {name}", 2
            )
        return ResultTable(columns, self.provenance)

    @property
    def provenance(self) -> dict[str, Any]:
        """The metadata of a result table: the version, the model and the settings."""
        made = {"CREATOR": f"astroplate {__version__}", "FORMAT": _FORECAST_FORMAT}
        return made | {
            "MODEL": self.model,
            "SETTINGS": self.recorded_settings,
        }

    @property
    def n_constants(self) -> int:
        """The number of free constants in the model."""
        return self._ideal.map.n_free

    @cached_property
    def _ideal(self) -> PlateFit:
        return self._fit(lambda standard: standard)

    def _fit(self, effect: Effect) -> PlateFit:
        """Fit the model to stars displaced by `effect`, with the total weight of one 1″ star."""
        standard = self.stars * self.radius_rad
        n = len(standard)
        pairs = Pairs(np.arange(n), _PLANE.deproject(standard), np.zeros((n, 2, 2)))
        layout = lay_out(Points.at(effect(standard)), pairs, GNOMONIC, tangent_point=_AXIS)
        plate_map = candidate_maps(layout, self.options, None)[0]
        check_enough_stars(self.n_stars, self.model, plate_map.n_free)
        return fit_fixed(layout, plate_map, (ARCSEC**2 / self.share)[:, None, None] * np.eye(2))

    def _effects(self) -> dict[str, Effect]:
        """Return the planned effects, each a map from true to measured coordinates in radians."""
        plan = self.plan
        effects: dict[str, Effect] = {}
        if plan.tilt:
            tilted = TangentPlane(_PLANE.deproject(np.array([np.tan(plan.tilt * DEG / 60), 0])))
            effects["tilt"] = lambda standard: tilted.project(_PLANE.deproject(standard))
        if plan.distortion:
            cubic, offset = plan.distortion * (plan.focal_length or 0) ** 2, [plan.offset * DEG, 0]

            def distorted(standard: Floats) -> Floats:
                from_axis = standard + offset
                return np.asarray(standard + cubic * from_axis * length(from_axis)[:, None] ** 2)

            effects["distortion"] = distorted
        if plan.zenith is not None:
            zenith = _PLANE.deproject(np.array([np.tan(plan.zenith * DEG), 0]))

            def refracted(direction: Floats) -> Floats:
                """Raise the directions towards the zenith by β tan z."""
                return normalised(
                    direction + plan.refraction * ARCSEC * zenith / (direction @ zenith)[..., None]
                )

            seen = TangentPlane(refracted(_AXIS))
            effects["refraction"] = lambda standard: seen.project(
                refracted(_PLANE.deproject(standard))
            )
        return effects


def _even_layout(is_ring: bool) -> tuple[Floats, Floats]:
    """Return points and weights that average the models' polynomials exactly on a disc or ring."""
    nodes, weights = np.polynomial.legendre.leggauss(_RINGS)
    radii, weights = (np.ones(1), np.ones(1)) if is_ring else (np.sqrt((nodes + 1) / 2), weights)
    points = np.outer(radii, np.exp(2j * np.pi * (np.arange(_SPOKES) + 0.5) / _SPOKES))
    return as_xy(points.astype(complex).ravel()), np.repeat(
        weights / weights.sum() / _SPOKES, _SPOKES
    )


def _layout_of(source: TableSource, request: Request) -> tuple[Floats, Floats]:
    """Return a plate's reference stars, scaled into the unit circle, and their equal shares."""
    plate = read_exposures(source, request)[0]
    check_not_mosaic(plate)
    columns = plate.columns
    rows: Ints = np.flatnonzero(~plate.measures.is_target)
    if "role" in columns and np.any(
        marked := np.strings.lower(columns.text("role")) == "reference"
    ):
        rows = np.flatnonzero(marked)
    else:
        with suppress(AstroplateError):
            rows = identify(
                plate, CatalogueStars(CatalogueLoader()), ReductionPlan.of(plate.settings), Notes()
            ).pairing.rows
    check_enough_stars(len(rows), "four", 4)
    xy = plate.measures.points.xy[rows]
    xy = xy - xy.mean(axis=0)
    return xy / max(float(length(xy).max()), 1e-300), np.full(len(xy), 1 / len(xy))
