"""The placing of a mosaic's chips by the layout that the header and the placed chips give."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from astroplate.arrays import Floats
from astroplate.overlap.placement.mapped_plate import Guide, LoosePlate, MappedPlate
from astroplate.plate.input.measurements import Points
from astroplate.plate.mosaic.layout import SolvedChip, fit_layout

_GUIDE_ROWS = 60


def layout_guides(
    plates: Sequence[LoosePlate], mapped: Mapping[int, MappedPlate]
) -> Iterator[tuple[int, Guide, bool]]:
    """Yield each unplaced chip's index, its guide, and whether its mosaic's layout is tested.

    A layout is tested if enough chips are placed to leave one out. Otherwise its error is assumed.
    """
    mosaics = defaultdict(list)
    for index, plate in enumerate(plates):
        if plate.exposure.frame:
            mosaics[plate.exposure.columns.table.file, plate.exposure.time].append(index)
    for chips in mosaics.values():
        solved, loose = (
            [mapped[k] for k in chips if k in mapped],
            [k for k in chips if k not in mapped],
        )
        if not (solved and loose):
            continue
        layout = fit_layout([*map(_as_solved, solved)], [plates[k].exposure for k in chips])
        noise_variance = float(np.median([chip.sky_map.noise_variance for chip in solved]))
        for index in loose:
            exposure = plates[index].exposure
            if prediction := layout and layout.predict(exposure):
                n = len(exposure.measures)
                rows = np.arange(0, n, n // _GUIDE_ROWS + 1)
                xy = exposure.measures.points.xy[rows]
                # The first map has the same errors on both axes, so their mean is taken.
                shared = prediction.spread(xy).reshape(len(xy), -1) / np.sqrt(2)
                direction = solved[0].placed.conditions.astrometric(prediction.direction(xy))
                yield (
                    index,
                    Guide.of_map(rows, direction, shared, noise_variance),
                    prediction.is_tested,
                )


def _as_solved(chip: MappedPlate) -> SolvedChip:
    placed, camera = chip.placed, chip.placed.camera

    def direction(xy: Floats) -> Floats:
        ideal_xy = camera.undistorted(Points.at(xy)) if camera else xy
        return placed.layout.plane.deproject(chip.sky_map.standard(ideal_xy))

    error_rad = float(np.sqrt(chip.sky_map.variance(chip.ideal_xy).mean()))
    return SolvedChip(placed.exposure, direction, error_rad)
