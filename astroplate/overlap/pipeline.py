"""The steps that take many overlapping plates to one solution. Start reading here."""

from collections.abc import Sequence

from astroplate.catalogs.loader import CatalogueLoader
from astroplate.errors import UntrustedError
from astroplate.messages import Notes
from astroplate.motions.dates import check_date_for_parallax, check_dated, check_dates
from astroplate.motions.measure import settings_as_used
from astroplate.overlap.adjustment.common_terms import fits_to_catalogue
from astroplate.overlap.adjustment.faults import with_faults
from astroplate.overlap.adjustment.network import Network
from astroplate.overlap.adjustment.outcome import joint_plates, joint_stars, undetermined_plates
from astroplate.overlap.adjustment.plate_noise import with_first_errors
from astroplate.overlap.adjustment.plate_terms import first_terms
from astroplate.overlap.adjustment.rounds import Settled, judged, settle
from astroplate.overlap.adjustment.selection import (
    may_need_more,
    with_chosen_models,
    with_first_models,
)
from astroplate.overlap.links import link_plates
from astroplate.overlap.placement.placed_plate import PlacedPlate, Tie
from astroplate.overlap.placement.placing import place_plates
from astroplate.overlap.relinking import has_grown, relinked
from astroplate.overlap.solution import JointSolution
from astroplate.plate.input.exposures import Exposure, read_exposures
from astroplate.settings import Request, Settings
from astroplate.settings.schema import MotionsSettings
from astroplate.solver import Rejection
from astroplate.tables import TableSource

_MOST_PASSES = 8


def solve_overlap(
    sources: Sequence[TableSource], request: Request, loader: CatalogueLoader
) -> JointSolution:
    """Solve for the constants of all the plates and the positions of all their stars at once.

    The first plate's settings govern the linking, the rejection and the motions. A plate that
    cannot be placed, or whose constants are not determined, is left out with a warning. Raises
    `UntrustedError` if no plate remains.
    """
    exposures = [plate for source in sources for plate in read_exposures(source, request)]
    settings, recorded_settings = exposures[0].settings, settings_as_used(exposures[0])
    _check_dates(exposures, settings.motions)
    notes = Notes()
    placed, ties = place_plates(exposures, loader, notes)
    while True:
        of_cameras = Notes()
        settled = _adjust(placed, ties, settings, loader, of_cameras)
        if not (failures := undetermined_plates(settled.network)):
            break
        if len(failures) == len(placed):
            raise UntrustedError(next(iter(failures.values())))
        notes.warnings += [f"left out {failure}" for failure in failures.values()]
        placed, ties = _without(placed, ties, set(failures))
    if settings.motions.parallax and not settled.stars.has_parallax.any():
        raise UntrustedError(
            "no star's dates can tell a parallax from a motion. Add plates from the opposite "
            "season, on three dates or more, or leave out --parallax."
        )
    notes.add_new(of_cameras.remarks, of_cameras.warnings)
    return JointSolution(
        plates=joint_plates(settled, notes),
        links=settled.network.links,
        stars=joint_stars(settled, notes),
        with_parallax=settings.motions.parallax,
        recorded_settings=recorded_settings,
        notes=notes,
    )


def _check_dates(exposures: list[Exposure], motions: MotionsSettings) -> None:
    """Require a date of every plate or of none, and the dates that motions and parallaxes need."""
    if motions.parallax or motions.joint:
        check_dates(exposures)
    elif any(exposure.time for exposure in exposures):
        check_dated(exposures)
    for exposure in exposures:
        if motions.parallax and exposure.time:
            check_date_for_parallax(exposure.measures.source, exposure.time)


def _adjust(
    placed: list[PlacedPlate],
    ties: list[Tie],
    settings: Settings,
    loader: CatalogueLoader,
    notes: Notes,
) -> Settled:
    """Link the plates, solve them and choose their terms, again and again until nothing gains."""
    rejection = Rejection.of(settings.fit)
    plates = first_terms(placed, notes)
    links = link_plates([p.placed for p in plates], ties, settings.motions, settings.match.by)
    network = with_first_models(*judged(Network.of(plates, links, settings.motions), rejection))
    settled = settle(with_first_errors(network), rejection, roughly=True)
    if len(undetermined_plates(settled.network)) == len(plates):
        return settled

    must_link = must_choose = True
    tried: set[int] = set()
    for _ in range(_MOST_PASSES):
        if must_link:
            before = settled.network
            network, ties = relinked(before, ties, settings, loader)
            settled = settle(judged(network, rejection)[0], rejection)
            must_link = has_grown(before, settled.network)
            must_choose |= must_link
        if must_choose:
            before = settled.network
            must_choose, own_fits = False, fits_to_catalogue(settled)
            if (network := with_chosen_models(settled, own_fits)) is not before:
                settled = settle(network, rejection)
                must_choose = may_need_more(before, network)
                must_link |= has_grown(before, settled.network)
        network, tried = with_faults(settled, own_fits, tried)
        if network is not settled.network:
            settled = settle(judged(network, rejection)[0], rejection)
            must_link = must_choose = True
        if not (must_link or must_choose):
            break
    return settled


def _without(
    placed: list[PlacedPlate], ties: list[Tie], left_out: set[int]
) -> tuple[list[PlacedPlate], list[Tie]]:
    """Return the other plates, and their ties with the plates numbered anew."""
    new = {old: k for k, old in enumerate(sorted(set(range(len(placed))) - left_out))}
    kept = [
        (new[a], rows_a, new[b], rows_b) for a, rows_a, b, rows_b in ties if {a, b} <= new.keys()
    ]
    return [placed[old] for old in new], kept
