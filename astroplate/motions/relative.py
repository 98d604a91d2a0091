"""Motions from plates that were fitted to a master plate, and their tie to an absolute system."""

from dataclasses import replace

import numpy as np

from astroplate.arrays import Array, Bools, Floats, Ints, apply, inverse
from astroplate.messages import Notes
from astroplate.motions import system
from astroplate.motions.adjustment import adjust, with_starting_errors
from astroplate.motions.epochs import Epoch
from astroplate.motions.flawed_images import with_flaw_errors, without_needless_flaws
from astroplate.motions.linking import Links
from astroplate.motions.master import MasterPlate
from astroplate.motions.plans import (
    catalogue_plan,
    motion_tolerant_rejection,
    seeks_magnitude_equation,
)
from astroplate.motions.tracks import MOTION, PARALLAX, POSITION, Images, Tracks, fit_tracks
from astroplate.plate.fitting.model_options import ModelOptions
from astroplate.plate.input.measurements import Points
from astroplate.plate.models.registry import MODELS
from astroplate.sky.projection import TangentPlane
from astroplate.sky.sphere import east_north
from astroplate.sky.stars import UNKNOWN_DRIFT
from astroplate.solver import Rejection
from astroplate.units import ARCSEC, MAS

_ENOUGH_STARS = 30  # With this many reference stars, galaxies are not needed among them.


def relative_tracks(
    images: Images,
    epochs: list[Epoch],
    links: Links,
    points: Points,
    role: Array,
    method: str,
    master: MasterPlate,
    plane: TangentPlane,
    notes: Notes,
) -> tuple[Tracks, Array]:
    """Fit the objects' tracks, and put them in the system that `method` names.

    `points` holds each object's mean position and magnitude. The objects' roles are returned too,
    with those that served as reference stars or as controls marked.
    """
    plan, settings = catalogue_plan(master.plate), master.plate.settings
    options = _as_the_plates_were_fitted(plan.options, epochs)
    years = float(np.ptp([epoch.year for epoch in epochs]))
    is_secure: Bools = ~links.is_doubtful & ~links.is_fast
    is_reference = is_secure & (
        role == "reference" if np.sum(role == "reference") >= 3 else role != "target"
    )
    if np.sum(is_reference & (role != "galaxy")) >= _ENOUGH_STARS:
        is_reference &= role != "galaxy"
    is_reference = without_needless_flaws(is_reference, epochs, links, points.xy)
    references = np.flatnonzero(is_reference)
    system.require(
        references, 3, "reference star", "Mark more stars, or use plates that overlap more."
    )
    rejection, tolerant = (
        plan.rejection,
        motion_tolerant_rejection(settings.fit, settings.motions, years),
    )

    images = with_starting_errors(images, epochs)
    is_known = all(epoch.is_measuring_known for epoch in epochs)
    if len(epochs) > 2:
        no_shifts = np.zeros((len(references), 2))
        unit = np.broadcast_to(ARCSEC**2 * np.eye(2), (len(references), 2, 2))
        fitted = system.ShiftFit.of(points, references, no_shifts, unit, options, None).fitted
        design = fitted.map.design(fitted.constants, points)
        images, is_known = adjust(images, epochs, points, is_reference, design, rejection)
    images = with_flaw_errors(images, epochs, links)
    if not is_known:
        notes.warn(
            "measuring errors cannot be separated from motions with two dates, so the errors "
            "include the scatter of the motions and are too large. Set plate.measuring_error for "
            "each plate."
        )

    may_have_magnitude_equation = method != "none" and seeks_magnitude_equation(plan.options)
    field = system.MotionField(
        fit_tracks(images, rejection), points, years, options, may_have_magnitude_equation
    )
    correction = relative = field.relative(references, tolerant)
    if options.magnitude == "on":
        notes.inform(
            "A magnitude equation was removed, and with it any real trend of motion with magnitude."
        )
    role = role.copy()
    role[relative.rows] = np.where(role[relative.rows] == "", "reference", role[relative.rows])
    if method != "none":
        correction = _absolute(
            field,
            relative,
            method,
            _known_motions(epochs, links, role, points, plane),
            role,
            is_secure,
            rejection,
            notes,
        )
        role[correction.rows] = np.where(role[correction.rows] == "galaxy", "galaxy", "control")

    tracks = system.corrected_tracks(field.tracks, correction, epochs[0].year)
    tracks.transfer[:, PARALLAX, PARALLAX] += field.parallax_variance(relative.rows)
    # Positions share the master plate's reduction error. In a relative system they also drift with
    # the unknown mean motion of the reference stars.
    drift = UNKNOWN_DRIFT * (tracks.year - epochs[0].year) * (method == "none")
    master_variance = np.nanmedian(np.trace(master.positions.reduction, axis1=1, axis2=2)) / 2
    tracks.transfer[:, POSITION, POSITION] += (master_variance + drift**2)[:, None, None] * np.eye(
        2
    )
    return tracks, role


def _as_the_plates_were_fitted(options: ModelOptions, epochs: list[Epoch]) -> ModelOptions:
    """Return the options with the largest model that any plate was fitted with.

    A geometric model counts as tilt-distortion, which has a similar freedom.
    """
    like = {"geometric": "tilt-distortion", "homographic": "projective"}
    names = [like.get(e.model, e.model if e.model in MODELS else "six") for e in epochs]
    magnitude = "on" if any(epoch.has_magnitude_terms for epoch in epochs) else "off"
    model = max(names, key=lambda name: len(MODELS[name].names))
    return replace(options.without_corrections(), model=model, magnitude=magnitude)


def _known_motions(
    epochs: list[Epoch], links: Links, role: Array, points: Points, plane: TangentPlane
) -> Floats:
    """Return each object's known motion in ξ and η, and its errors. A galaxy's motion is zero."""
    known = links.mean([epoch.known_motion for epoch in epochs])
    known[role == "galaxy"] = 0
    to_plane = inverse(east_north(plane.deproject(points.xy)) @ plane.tangents(points.xy))
    known[:, :2] = apply(to_plane, known[:, :2])
    return known


def _absolute(
    field: system.MotionField,
    relative: system.MotionCorrection,
    method: str,
    known: Floats,
    role: Array,
    is_secure: Bools,
    rejection: Rejection | None,
    notes: Notes,
) -> system.MotionCorrection:
    """Return the correction to absolute motions by the method galaxies, direct or indirect."""
    if method == "galaxies":
        galaxies = np.flatnonzero(is_secure & (role == "galaxy"))
        system.require(galaxies, 3, "galaxy image", "Mark them 'galaxy' in a role column.")
        relative = _with_magnitude_trend(field, relative, galaxies, known, notes)
        are_enough = 2 * len(galaxies) > len(MODELS[field.options.model].names) + 2
        return field.direct(
            relative, galaxies, known, field.options.model if are_enough else "six", rejection
        )

    is_marked = np.isin(role, ("control", "galaxy"))
    controls = np.flatnonzero(
        is_secure & ~np.isnan(known[:, 0]) & (is_marked if is_marked.any() else role != "target")
    )
    remedy = "Give --catalog, or pmra and pmdec on the rows marked 'control'."
    system.require(controls, 3 if method == "direct" else 1, "control object", remedy)
    relative = _with_magnitude_trend(field, relative, controls, known, notes)
    direct = (
        field.direct(relative, controls, known, "six", rejection) if len(controls) >= 3 else None
    )
    indirect = field.indirect(relative, direct.rows if direct else controls, known)
    if direct is not None:
        errors = {"direct": direct.typical_error / MAS, "indirect": indirect.typical_error / MAS}
        notes.inform(
            f"The {min(errors, key=errors.__getitem__)} method is better for this field: its "
            + "transfer error is {:.2f} against {:.2f} mas/yr.".format(*sorted(errors.values()))
        )
    return direct if direct is not None and method == "direct" else indirect


def _with_magnitude_trend(
    field: system.MotionField,
    relative: system.MotionCorrection,
    controls: Ints,
    known: Floats,
    notes: Notes,
) -> system.MotionCorrection:
    """Remove an instrumental trend with magnitude, and warn if it remains too uncertain."""
    if not field.may_have_magnitude_equation:
        return relative
    relative, uncertainty = field.with_magnitude_trend(relative, controls, known)
    if uncertainty**2 > np.median(field.tracks.random[:, MOTION, MOTION][:, 0, 0]):
        notes.warn(
            "the motions change with magnitude, and the objects of known motion cannot show "
            f"whether this is instrumental. The errors include up to {uncertainty / MAS:.1f} "
            "mas/yr for it. Set fit.magnitude to off if the trend is real, as in a cluster, or to "
            "on if it is not."
        )
    return relative
