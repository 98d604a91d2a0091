"""The choice of a plate map."""

from astroplate.plate.fitting import PlateFit, fit_plate
from astroplate.plate.layout import Layout
from astroplate.plate.mapping import PlateMap
from astroplate.plate.models import MODELS, Model
from astroplate.settings.schema import Fit as FitSettings
from astroplate.solver import Rejection

Comparison = tuple[()]


def choose_map(
    layout: Layout, model: Model | None, settings: FitSettings, rejection: Rejection | None
) -> tuple[PlateFit, Comparison]:
    model = model or MODELS["six"]
    return fit_plate(layout, PlateMap(model, layout.axes(model.axes)), rejection), ()
