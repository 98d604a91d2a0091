"""Solve each chip of a mosaic: by its own stars where it can be, and else by borrowing."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from astroplate.arrays import Floats
from astroplate.catalogs.loader import CatalogueLoader
from astroplate.errors import AstroplateError, InputError, UntrustedError, count
from astroplate.messages import Notes, about
from astroplate.notation.angles import Position
from astroplate.notation.numbers import Measured
from astroplate.plate.camera.calibrated import Camera
from astroplate.plate.input.exposures import Exposure
from astroplate.plate.matching.pairing import Pairing, pair_by_pattern, pair_with_catalogue
from astroplate.plate.mosaic.borrowing import as_solved, borrow
from astroplate.plate.mosaic.layout import MosaicLayout, fit_layout
from astroplate.plate.reduction.exposure import reduce_exposure
from astroplate.plate.reduction.plan import ReductionPlan
from astroplate.plate.reduction.reference_stars import CatalogueStars, ReferenceStars
from astroplate.plate.reduction.result import ReducedPlate, Reduction, UnsolvedChip
from astroplate.sky.sphere import to_ra_dec
from astroplate.tables.chips import has_sky_wcs
from astroplate.units import ARCSEC, DEG

_ENOUGH_STARS = 12  # A chip with fewer gains from the layout, and does not lend to it.
_CHIPS_TO_TEST = 3  # The layout is tested by leaving one out, so it needs this many chips.
_CHIPS_TO_SEEK = 3  # If these cannot be found anywhere on the sky, neither can the others.
_QUICK_EFFORT = 0.05  # A full search takes seconds to fail, as it must on a chip with few stars.
_SAME_EXPOSURE_DAYS = 60 / 86_400  # The headers of one exposure's chips may differ by seconds.


@dataclass(frozen=True)
class _NearbyStars(CatalogueStars):
    """A catalogue that is searched briefly, near a chip's hints or else near a given `centre`."""

    centre: Floats | None = None  # a direction in the ICRS
    scale_rad: float = 0.0

    def pair(
        self, exposure: Exposure, camera: Camera | None, output_frame: str, notes: Notes
    ) -> Pairing:
        """Pair the rows with stars, with no search of the whole sky."""
        if self.centre is not None:
            ra_deg, dec_deg = (float(angle / DEG) for angle in to_ra_dec(self.centre))
            centre, scale = Position(ra_deg, dec_deg, "icrs"), Measured(self.scale_rad / ARCSEC)
            plate = replace(exposure.settings.plate, centre=centre, scale=scale)
            exposure = replace(exposure, settings=replace(exposure.settings, plate=plate))
        quick = partial(pair_by_pattern, may_search_sky=False, effort=_QUICK_EFFORT)
        return pair_with_catalogue(exposure, self.loader, camera, output_frame, notes, quick)


@dataclass(frozen=True)
class _PairedStars(ReferenceStars):
    """The stars that the layout has identified on a chip."""

    pairing: Pairing

    def pair(
        self, exposure: Exposure, camera: Camera | None, output_frame: str, notes: Notes
    ) -> Pairing:
        """Return the pairs that are known."""
        return self.pairing


def reduce_chips(
    chips: Sequence[Exposure], reference: ReferenceStars, loader: CatalogueLoader
) -> ReducedPlate:
    """Reduce the chips of a file. Raises the error of the richest chip if none gives a result."""
    done: dict[int, Reduction] = {}
    errors: dict[int, AstroplateError] = {}
    for group in _by_exposure(chips):
        mosaic = _Mosaic({k: chips[k] for k in group}, reference, loader)
        mosaic.solve()
        done, errors = done | mosaic.done, errors | mosaic.errors
    if not done:
        error = errors[max(errors, key=lambda k: len(chips[k].measures))]
        raise type(error)(f"{error} No other chip could be solved either.")
    unsolved = []
    for k in sorted(set(range(len(chips))) - set(done)):
        rows = count(len(chips[k].measures), "row")
        message = f"{about(chips[k].measures.source, str(errors[k]))} The result lacks its {rows}."
        unsolved.append(UnsolvedChip(chips[k], message))
    return ReducedPlate(tuple(done[k] for k in sorted(done)), tuple(unsolved))


def _by_exposure(chips: Sequence[Exposure]) -> list[list[int]]:
    """Group the chips that were exposed together, with the richest first in each group."""
    groups: list[list[int]] = []
    jd = [chip.time.jd if chip.time else 0.0 for chip in chips]
    for k in sorted(range(len(chips)), key=jd.__getitem__):
        is_new = not groups or jd[k] - jd[groups[-1][0]] > _SAME_EXPOSURE_DAYS
        if is_new or any(chips[other].frame == chips[k].frame for other in groups[-1]):
            groups.append([])
        groups[-1].append(k)
    return [sorted(group, key=lambda k: -len(chips[k].measures)) for group in groups]


@dataclass
class _Mosaic:
    """The chips of one exposure while they are being solved, by their indices in the file."""

    chips: dict[int, Exposure]
    reference: ReferenceStars
    loader: CatalogueLoader
    done: dict[int, Reduction] = field(default_factory=dict)
    errors: dict[int, AstroplateError] = field(default_factory=dict)

    def solve(self) -> None:
        """Try the quick ways first. A search of the whole sky takes seconds for each chip."""
        if self.reference.wide:  # The layout would not carry the errors of the wide-field plate.
            for k in self.chips:
                self._try(k, self.reference)
            return
        nearby = _NearbyStars(self.loader)
        is_found = any(self._try(k, nearby) for k in self.chips) or any(
            self._try(k, self.reference) for k in self._unsolved()[:_CHIPS_TO_SEEK]
        )
        if not is_found:
            return
        first = next(iter(self.done.values()))
        layout = self._layout([first])
        for k in self._unsolved():
            self._try(k, self._aimed(self.chips[k], first, layout))
        refusals = self._borrow()
        for k in self._unsolved():
            self._try(k, self.reference)
        if self._unsolved() and len(self._unsolved()) < len(refusals):
            refusals = self._borrow()
        for k in self._unsolved():
            self.errors[k] = UntrustedError(f"{self.errors[k]} It cannot borrow, as {refusals[k]}.")

    def _unsolved(self) -> list[int]:
        return [k for k in self.chips if k not in self.done]

    def _try(self, k: int, reference: ReferenceStars) -> bool:
        """Reduce a chip by its own stars, and return whether that succeeded."""
        chip = self.chips[k]
        try:
            self.done[k] = reduce_exposure(chip, reference, ReductionPlan.of(chip.settings))
        except (UntrustedError, InputError) as error:
            self.errors[k] = error
        return k in self.done

    def _layout(self, solved: list[Reduction]) -> MosaicLayout | None:
        conditions = solved[0].pairing.conditions
        maps = [as_solved(part, conditions) for part in solved if part.fitted.noise.is_known]
        with suppress(UntrustedError):
            return fit_layout(maps, list(self.chips.values()))
        return None

    def _aimed(self, chip: Exposure, first: Reduction, layout: MosaicLayout | None) -> _NearbyStars:
        """Return the catalogue around a chip's likely place, given the `first` chip to be solved.

        With no layout and no WCS, the chip is sought beside the solved chip nearest in the file.
        """
        if layout and (prediction := layout.predict(chip)):
            centre = prediction.direction(prediction.bounds.mean(axis=0, keepdims=True))[0]
        elif has_sky_wcs(chip.columns.table.keywords):
            return _NearbyStars(self.loader)
        else:
            number = chip.columns.table.frame_number
            first = min(
                self.done.values(),
                key=lambda part: abs(part.exposure.columns.table.frame_number - number),
            )
            centre = as_solved(first, first.pairing.conditions).direction(
                first.fitted.layout.middle[None]
            )[0]
        centre = first.pairing.conditions.astrometric(centre)
        return _NearbyStars(self.loader, centre, first.fitted.layout.scale_rad)

    def _borrow(self) -> dict[int, str]:
        """Let the poor and the unsolved chips borrow, and return why each unsolved chip cannot.

        A poor chip keeps its own solution if it cannot borrow.
        """
        own = {k: p for k, p in self.done.items() if p.fitted.noise.is_known and not p.borrowing}
        rich = {k: part for k, part in own.items() if part.is_reference.sum() >= _ENOUGH_STARS}
        lenders = rich if len(rich) >= _CHIPS_TO_TEST else own
        if not (poor := [k for k in self.chips if k not in lenders]):
            return {}
        # The chip with the median number of stars lends its errors, as the most typical.
        solved = sorted(lenders.values(), key=lambda part: part.is_reference.sum())
        solved = solved[len(solved) // 2 :] + solved[: len(solved) // 2]
        layout = self._layout(solved) if solved else None
        refusals: dict[int, str] = {}
        for k in poor:
            chip = self.chips[k]
            try:
                if not solved:
                    raise UntrustedError("no chip has enough stars to show its errors")
                if not layout or not (prediction := layout.predict(chip)):
                    raise UntrustedError("the header gives the chip no place, by a WCS or DETSEC")
                plan = ReductionPlan.of(chip.settings)
                borrowed = borrow(chip, prediction, solved, self.loader, plan)
                # A prediction that misses the stars which the chip found by itself is wrong.
                n_own = self.done[k].is_reference.sum() if k in self.done else 0
                if 2 * borrowed.is_reference.sum() >= n_own:
                    self.done[k] = borrowed
                if not n_own and borrowed.is_reference.sum() >= _ENOUGH_STARS:
                    self._try(k, _PairedStars(borrowed.pairing))
            except UntrustedError as error:
                refusals |= {} if k in self.done else {k: str(error)}
        return refusals
