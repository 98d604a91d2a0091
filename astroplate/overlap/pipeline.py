"""The steps that take many overlapping plates to one solution. Start reading here."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from astroplate.catalogs.loader import CatalogueLoader
from astroplate.errors import UntrustedError
from astroplate.messages import Notes
from astroplate.motions.dates import check_date_for_parallax, check_dated, check_dates
from astroplate.motions.measure import settings_as_used
from astroplate.overlap.adjustment.network import Network
from astroplate.overlap.adjustment.plate_noise import with_first_errors
from astroplate.overlap.adjustment.plate_terms import first_terms
from astroplate.overlap.adjustment.rounds import Settled, Standing, judged, settle
from astroplate.overlap.choosing.common_terms import OwnFits, fits_to_catalogue
from astroplate.overlap.choosing.faults import with_faults
from astroplate.overlap.choosing.selection import (
    may_need_more,
    with_chosen_models,
    with_first_models,
)
from astroplate.overlap.choosing.sky_patterns import missing_levels, with_missing_terms
from astroplate.overlap.duplicates import copies, second_scans
from astroplate.overlap.links import link_plates
from astroplate.overlap.outcome.cautions import report_catalogue, report_names
from astroplate.overlap.outcome.plates import joint_plates, undetermined_plates, with_unseen_errors
from astroplate.overlap.outcome.stars import joint_stars
from astroplate.overlap.placement.placed_plate import PlacedPlate, Tie
from astroplate.overlap.placement.placing import place_plates
from astroplate.overlap.relinking import relinked
from astroplate.overlap.solution import JointSolution
from astroplate.plate.input.exposures import Exposure, read_exposures
from astroplate.settings import Request, Settings
from astroplate.settings.schema import MotionsSettings
from astroplate.solver import Rejection, SingularError
from astroplate.tables import TableSource
from astroplate.tables.reading import IN_MEMORY

_MOST_CHANGES = 20


def solve_overlap(
    sources: Sequence[TableSource],
    request: Request,
    loader: CatalogueLoader,
    *,
    with_fits: bool = False,
) -> JointSolution:
    """Solve for the constants of all the plates and the positions of all their stars at once.

    The first plate's settings govern the linking, the rejection and the motions. A plate that
    cannot be placed, or whose constants are not determined, is left out with a warning. Raises
    `UntrustedError` if no plate remains. `with_fits` keeps what each plate's own table needs.
    """
    exposures = _read(sources, request)
    settings, recorded_settings = exposures[0].settings, settings_as_used(exposures[0])
    _check_dates(exposures, settings.motions)
    notes = Notes()
    repeated = copies(exposures)
    notes.warnings += [f"left out {message}" for message in repeated.values()]
    exposures = [exposure for k, exposure in enumerate(exposures) if k not in repeated]
    placed, ties = place_plates(exposures, loader, notes)
    while True:
        of_cameras = Notes()
        try:
            settled = _adjust(placed, ties, settings, loader, of_cameras)
        except SingularError as error:
            raise UntrustedError(
                f"{error}. Add catalogue stars, or choose a simpler model."
            ) from None
        if not (failures := second_scans(settled.network) or undetermined_plates(settled.network)):
            break
        if len(failures) == len(placed):
            raise UntrustedError(next(iter(failures.values())))
        notes.warnings += [f"left out {failure}" for failure in failures.values()]
        placed, ties = _without(placed, ties, set(failures))
        del settled
    if settings.motions.parallax and not settled.stars.has_parallax.any():
        raise UntrustedError(
            "no star's dates can tell a parallax from a motion. Add plates from the opposite "
            "season, on three dates or more, or leave out --parallax."
        )
    notes.add_new(of_cameras.remarks, of_cameras.warnings)
    report_names(settled.network, notes)
    missing = missing_levels(settled)
    report_catalogue(settled, missing, notes)
    plates = joint_plates(settled, notes, with_fits=with_fits)
    settled = with_unseen_errors(settled, Rejection.of(settings.fit))
    return JointSolution(
        plates=plates,
        links=settled.network.links,
        stars=joint_stars(settled, has_common_error=bool(missing.any())),
        with_parallax=settings.motions.parallax,
        recorded_settings=recorded_settings,
        notes=notes,
    )


def _read(sources: Sequence[TableSource], request: Request) -> list[Exposure]:
    """Return the exposures of all the plates. A table from Python is named by its place."""
    exposures = []
    for number, source in enumerate(sources, 1):
        for exposure in read_exposures(source, request):
            name = exposure.measures.source.replace(IN_MEMORY, f"table {number}", 1)
            is_file = isinstance(source, str | os.PathLike)
            measures = exposure.measures if is_file else replace(exposure.measures, source=name)
            exposures.append(replace(exposure, measures=measures))
    return exposures


def _check_dates(exposures: list[Exposure], motions: MotionsSettings) -> None:
    """Require a date of every plate or of none, and the dates that motions and parallaxes need."""
    if motions.joint:
        check_dates(exposures)
    elif motions.parallax or any(exposure.time for exposure in exposures):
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
    """Solve the plates, then link them, choose their terms and seek their faults until none gains.

    Each of those steps returns a changed network, which is settled before the next step.
    """
    rejection = Rejection.of(settings.fit)
    settled = settle(_first_network(placed, ties, settings, notes), rejection, roughly=True)
    if len(undetermined_plates(settled.network)) == len(placed):
        return settled
    must_link = must_choose = True
    own_fits: OwnFits = {}
    tries: Counter[int] = Counter()
    for _ in range(_MOST_CHANGES):
        before = Standing.of(network := settled.network)
        if must_link:
            del settled
            network, ties = relinked(network, ties, settings, loader)
            network, must_link = judged(network, rejection)[0], False
        else:
            # Faults come first, or a polynomial of high degree would imitate them.
            own_fits = fits_to_catalogue(settled) if must_choose else own_fits
            network, tries = with_faults(settled, own_fits, tries, only_if_few=must_choose)
            if network is not settled.network:
                network, must_link, must_choose = judged(network, rejection)[0], True, True
            elif must_choose:
                network = with_chosen_models(settled, own_fits)
                must_choose = may_need_more(settled.network, network)
                if network is settled.network:
                    continue
            elif (network := with_missing_terms(settled)) is settled.network:
                break
            else:
                must_choose = True
            del settled
        settled = settle(network, rejection)
        if Standing.of(settled.network).has_grown(before):
            must_link = must_choose = True
    return settled


def _first_network(
    placed: list[PlacedPlate], ties: list[Tie], settings: Settings, notes: Notes
) -> Network:
    """Link the plates where they were placed, and give them their first models and weights."""
    plates = first_terms(placed, notes)
    links = link_plates(
        [plate.placed for plate in plates], ties, settings.motions, settings.match.by
    )
    network = Network.of(plates, links, settings.motions)
    return with_first_errors(with_first_models(*judged(network, Rejection.of(settings.fit))))


def _without(
    placed: list[PlacedPlate], ties: list[Tie], left_out: set[int]
) -> tuple[list[PlacedPlate], list[Tie]]:
    """Return the other plates, and their ties with the plates numbered anew."""
    new = {old: k for k, old in enumerate(sorted(set(range(len(placed))) - left_out))}
    kept = [
        (new[a], rows_a, new[b], rows_b) for a, rows_a, b, rows_b in ties if {a, b} <= new.keys()
    ]
    return [placed[old] for old in new], kept
