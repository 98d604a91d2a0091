"""Measures of θ and ρ from long-focus plates, for each exposure, each plate or each year."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from astroplate.arrays import Array, Complexes, Floats, Ints, RowWise, as_xy
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.doubles.input.observations import EQUINOX
from astroplate.doubles.measuring.known_stars import from_primary, with_catalogue
from astroplate.doubles.measuring.orientation import orient
from astroplate.doubles.measuring.plates import LongFocusPlate, PlateImages, read_long_focus
from astroplate.doubles.measuring.star_scale import scale_from_stars, with_handedness
from astroplate.doubles.provenance import provenance
from astroplate.errors import InputError, count
from astroplate.messages import Notes, about
from astroplate.notation.times import Moment, julian_year_of
from astroplate.settings import Request
from astroplate.sky.sphere import to_ra_dec
from astroplate.solver import (
    Fit,
    Problem,
    Rejection,
    fit_linear,
    fit_robust,
    student_widening,
)
from astroplate.tables import TableSource
from astroplate.tables.result_table import Column, ResultTable
from astroplate.tables.table import text_array
from astroplate.units import ARCSEC, DEG

_NAMES = ("along", "across", "rate along", "rate across")
_MOVING_CHI2 = 20  # On two degrees of freedom, the false-alarm probability is 1 in 20,000.
_HORIZON_RAD = 91 * DEG
_MIN_ARCSEC = 1e-7
_DISAGREEMENT = 10  # Plates that differ by this many times their errors get a warning.


@dataclass(frozen=True)
class NormalPlaces(RowWise):
    """Mean positions of companions relative to their primaries: ICRS north + i·east, in arcsec."""

    name: Array
    jd: Floats
    place: Complexes
    random: Floats  # (n, 2): the errors along and across the line between the stars
    scale_error: Floats  # in arcsec along that line; averaging does not reduce it
    n: Ints  # the number of exposures or plates in the mean
    n_rejected: Ints
    primary: Floats  # the primary's astrometric unit vector
    source: Array


@dataclass(frozen=True)
class _Mean:
    """A mean position, its Julian date, and the fit that gave it."""

    place: complex
    jd: float
    fit: Fit

    @property
    def errors(self) -> Floats:
        """The formal errors along and across the separation, not scaled by the scatter."""
        return np.sqrt(np.diag(self.fit.covariance)[:2])


def measure_plates(
    sources: Sequence[TableSource], request: Request, loader: CatalogueLoader, notes: Notes
) -> ResultTable:
    """Reduce long-focus plates, and return the table of θ and ρ that `doubles measure` writes.

    The remarks and warnings about each plate are added to `notes`.
    """
    plates = [
        with_handedness(with_catalogue(read_long_focus(source, request), loader))
        for source in sources
    ]
    places = NormalPlaces.joined(part for plate in plates for part in _reduced(plate))
    for plate in plates:
        notes.remarks += [f"{plate.source}: {remark}" for remark in plate.notes.remarks]
        notes.warnings += [about(plate.source, warning) for warning in plate.notes.warnings]
    settings = plates[0].settings
    if settings.doubles.by == "year":
        places = _normal_places(places, Rejection.of(settings.fit), notes)
    as_used = replace(settings, site=plates[0].site, weather=plates[0].weather)
    return _table(places, provenance(as_used, [plate.columns.table for plate in plates]))


def _mean(jd: Floats, places: Complexes, sigma: Floats, rejection: Rejection | None) -> _Mean:
    """Return the weighted mean position at the weighted mean time.

    `sigma` holds the errors along and across the separation. A uniform motion is fitted too if it
    is significant, so that it does not add to the scatter.
    """
    rough = complex(np.median(places.real), np.median(places.imag))
    axis = rough / abs(rough) if rough else 1.0
    observed, covariance = as_xy((places - rough) / axis), sigma[:, :, None] ** 2 * np.eye(2)

    def fitted(middle_jd: float, n_terms: int) -> Fit:
        design = np.kron(np.vander(jd - middle_jd, n_terms, increasing=True)[:, None], np.eye(2))
        problem = Problem(design, observed, covariance, _NAMES[: 2 * n_terms])
        return fit_robust(problem, rejection) if rejection else fit_linear(problem)

    def middle(fit: Fit) -> float:
        return float(np.average(jd[fit.kept], weights=sigma[fit.kept].prod(axis=1) ** -1.0))

    fit = fitted(0, 1)
    if len(np.unique(jd)) > 3:
        moving = fitted(middle(fit), 2)
        gain = fit_linear(fit.problem, moving.kept).chi2 / max(moving.chi2, 1e-300)
        if moving.dof * np.log(max(gain, 1)) > _MOVING_CHI2:
            at = middle(moving)
            fit = fitted(at, 2)
            return _Mean(rough + axis * complex(*fit.parameters[:2]), at, fit)
    return _Mean(rough + axis * complex(*fit.parameters), middle(fit), fit)


def _companions(plate: LongFocusPlate) -> dict[str, tuple[PlateImages, Complexes]]:
    """Return the images of each companion, and their offsets from the primary in radians."""
    images = plate.images[~plate.images.is_trail]
    names = [
        n for n in dict.fromkeys(images.id[~images.is_reference].tolist()) if n != plate.primary
    ]
    found = {name: from_primary(images, name, plate.primary) for name in names}
    if lost := [name for name, (own, _) in found.items() if not len(own)]:
        raise InputError(
            f"{plate.source}: '{lost[0]}' shares no exposure with the primary. Check its id and "
            "its exposure or time."
        )
    return found


def _plain_mean(plate: LongFocusPlate, jd: Floats, places: Complexes) -> _Mean:
    """Return the mean of a companion's positions on one plate, with equal weights."""
    return _mean(jd, places, np.ones((len(jd), 2)), Rejection.of(plate.settings.fit))


def _reduced(as_read: LongFocusPlate) -> list[NormalPlaces]:
    """Return the ICRS positions of each companion on one plate, with their errors."""
    plate, stars = as_read, None
    n_remarks, n_warnings = len(plate.notes.remarks), len(plate.notes.warnings)
    usual = _pooled_error_arcsec(plate)
    if not plate.is_scaled:
        stars = scale_from_stars(plate, usual * ARCSEC / np.sqrt(2))
        plate, usual = stars.applied(plate), usual * abs(stars.factor)
        usual = np.sqrt(2) * stars.sigma_rad / ARCSEC if np.isnan(usual) else usual
    if np.isnan(usual):
        plate.notes.warn(
            "errors cannot be estimated from one exposure, so they are blank. Set "
            "plate.measuring_error."
        )
    images = plate.images[~plate.images.is_trail]
    orientation = orient(plate, usual * ARCSEC / np.sqrt(2), stars)
    skies = {jd: plate.sky(jd, orientation.primary) for jd in set(images.jd.tolist())}
    zenith_rad = max(float(s.observer.zenith_distance_rad(s.primary)) for s in skies.values())
    if zenith_rad > _HORIZON_RAD and plate.weather.pressure != 0:
        if plate.origins.is_site_from_header:
            plate.notes.warnings[n_warnings:] = [plate.origins.horizon_warning(plate.source)]
            del plate.notes.remarks[n_remarks:]
            return _reduced(as_read.without_site())
        raise InputError(
            f"{plate.source}: the pair was below the horizon at that time and site. Check "
            "that the time is UT and that site.longitude is positive east."
        )
    plate.notes.inform(
        f"the orientation from {orientation.source} has an error of "
        f"{orientation.error_rad / DEG:.4f}°, and one exposure has an error of {usual:.4f}″."
    )

    parts = []
    for name, (own, offsets) in _companions(plate).items():
        places = np.zeros(len(own), dtype=complex)
        for jd in set(own.jd.tolist()):
            places[own.jd == jd] = (
                skies[jd].icrs_offsets(offsets[own.jd == jd] * orientation.turn) / ARCSEC
            )
        whole = _plain_mean(plate, own.jd, places)
        sigma, kept = _own_error(whole.fit, usual), whole.fit.kept
        if plate.settings.doubles.by == "exposure":
            jds, places, errors = own.jd[kept], places[kept], np.full((kept.sum(), 2), sigma)
        else:
            jds, places = np.array([whole.jd]), np.array([whole.place])
            errors = sigma * whole.errors[None]
        towards = complex(offsets.mean())
        errors[:, 1] = np.hypot(errors[:, 1], np.abs(places) * orientation.error_towards(towards))
        scale_error = stars.errors(towards)[0] if stars else plate.scale_error
        label = " ".join(filter(None, [plate.settings.doubles.name, f"{plate.primary}-{name}"]))
        if n_rejected := int(np.sum(~kept)):
            plate.notes.inform(f"the mean rejects {count(n_rejected, 'exposure')} of {name}.")
        n = len(places)
        parts.append(
            NormalPlaces(
                *(text_array([label] * n), jds, places, errors, np.abs(places) * scale_error),
                *(np.full(n, kept.sum() // n), np.full(n, n_rejected)),
                *(np.tile(orientation.primary, (n, 1)), text_array([plate.source] * n)),
            )
        )
    return parts


def _pooled_error_arcsec(plate: LongFocusPlate) -> float:
    """Return the error of one exposure's offset on one axis, in arcsec, pooled over the stars.

    It is NaN if there is neither a stated error nor any scatter.
    """
    found = _companions(plate).values()
    scatters = [_plain_mean(plate, own.jd, offsets / ARCSEC).fit for own, offsets in found]
    stated = np.sqrt(2) * np.median(plate.images.sigma_rad) / ARCSEC
    dof = sum(fit.dof for fit in scatters)
    if dof < 1 and not stated:
        return np.nan
    scatter = np.sqrt(sum(fit.chi2 for fit in scatters) / max(dof, 1))
    if stated:
        return float(max(stated, scatter) if dof < 10 else scatter)
    return float(max(scatter * student_widening(dof), _MIN_ARCSEC))


def _own_error(fit: Fit, usual: float) -> float:
    """Return one companion's own scatter if it has enough exposures, or else the pooled error.

    A faint companion scatters more than the others.
    """
    return fit.sigma_unit_weight * student_widening(fit.dof) if fit.dof >= 8 else usual


def _normal_places(places: NormalPlaces, rejection: Rejection | None, notes: Notes) -> NormalPlaces:
    """Average the plates of each calendar year. The errors are enlarged if the plates disagree."""
    years = [str(Moment(jd))[:4] for jd in places.jd.tolist()]
    keys, normals = list(zip(places.name.tolist(), years, strict=True)), []
    for key in sorted(set(keys)):
        group = places[np.array([other == key for other in keys])]
        is_known = not np.isnan(group.random).any()
        sigma = np.maximum(group.random, _MIN_ARCSEC) if is_known else np.ones(group.random.shape)
        test = rejection and replace(rejection, least_sigma=float(is_known))
        mean = _mean(group.jd, group.place, sigma, test)
        fit = mean.fit
        widening = np.fmax(fit.sigma_unit_weight, 1) if is_known else fit.sigma_unit_weight
        if is_known and widening > _DISAGREEMENT:
            notes.warn(
                f"the plates of {key[0]} in {key[1]} differ by {widening:.0f} times their errors. "
                "Compare them with --by plate."
            )
        normals.append(
            replace(
                group[:1],
                jd=np.array([mean.jd]),
                place=np.array([mean.place]),
                random=widening * mean.errors[None],
                scale_error=group.scale_error.mean(keepdims=True),
                n=fit.kept.sum(keepdims=True),
                n_rejected=fit.rejected.sum(keepdims=True),
                source=text_array([key[1]]),
            )
        )
    return NormalPlaces.joined(normals)


def _table(places: NormalPlaces, meta: dict[str, object]) -> ResultTable:
    rho, (ra_rad, dec_rad) = np.abs(places.place), to_ra_dec(places.primary)
    theta_error = places.random[:, 1] / np.maximum(rho, _MIN_ARCSEC) / DEG
    columns = {
        "name": Column(places.name),
        "epoch": Column(julian_year_of(places.jd), "yr", "Julian year", 8),
        "theta": Column(
            np.round(np.angle(places.place) / DEG, 6) % 360, "deg", "Position angle in the ICRS", 6
        ),
        "rho": Column(rho, "arcsec", decimals=6),
        "theta_error": Column(theta_error, "deg", decimals=6),
        "rho_error": Column(np.hypot(places.random[:, 0], places.scale_error), "arcsec", "", 6),
        "equinox": Column(np.full(len(rho), EQUINOX), "yr", decimals=1),
        "east": Column(places.place.imag, "arcsec", decimals=6),
        "north": Column(places.place.real, "arcsec", decimals=6),
        "n": Column(places.n, description="Number of exposures or plates in the mean"),
        "n_rejected": Column(places.n_rejected),
        "ra": Column(ra_rad / DEG, "deg", "Right ascension of the primary", 6),
        "dec": Column(dec_rad / DEG, "deg", "Declination of the primary", 6),
        "time": Column(text_array(str(Moment(jd)) for jd in places.jd.tolist())),
        "plate": Column(places.source),
    }
    return ResultTable(columns, meta)
