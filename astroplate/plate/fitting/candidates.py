"""The plate maps that model selection may try, given the requested model and any known camera."""

from astroplate.errors import InputError, UntrustedError
from astroplate.plate.camera.calibrated import Camera, CameraUncertainty
from astroplate.plate.camera.geometric import variants
from astroplate.plate.fitting.model_options import ModelOptions
from astroplate.plate.models.classical import DEGENERATE_QUADRILATERAL, has_quadrilateral
from astroplate.plate.models.linear_solution import StarLayout, is_collinear
from astroplate.plate.models.plate_map import PlateMap
from astroplate.plate.models.registry import COMPANIONS, GEOMETRIC, MODELS, Model, model_name

_MIN_STARS_FOR_SIX = 4


def candidate_maps(
    layout: StarLayout, options: ModelOptions, camera: Camera | None
) -> list[PlateMap]:
    """Return the plate maps to compare, or a single map if the options leave no choice.

    The map to fit first is first in the list. The full polynomials are last, in order of degree.
    With a known camera, a polynomial is applied to the undistorted coordinates.
    """
    name = model_name(options.model)
    camera_model = camera.as_model(layout) if camera else None

    def map_of(model: Model) -> PlateMap:
        axes = layout.axes(model.axes)
        if camera is None or camera_model is None:
            return PlateMap(model, axes)
        if model.name == GEOMETRIC:
            return PlateMap(model, axes, adjust=camera.adjustment(undistorts=False))
        uncertainty = CameraUncertainty(camera_model)
        return PlateMap(model, axes, (uncertainty,), camera.adjustment(undistorts=True))

    camera_models: list[Model] = [camera_model] if camera_model else []
    if camera and not camera.is_apparent:
        camera_models.append(camera.in_unknown_air().as_model(layout, "camera, refraction"))
    models: list[Model]
    if name in MODELS:
        models = [MODELS[name]]
    elif name in COMPANIONS:
        corrections = options.required
        if camera or corrections:
            option = f"fit.{corrections[0]}" if corrections else "--camera"
            raise InputError(
                f"the {name} method has no plate constants, so {option} cannot apply. "
                "Use --model six."
            )
        if name == "homographic" and not has_quadrilateral(layout.points.xy):
            raise UntrustedError(DEGENERATE_QUADRILATERAL)
        models = [COMPANIONS[name]]
    elif name == GEOMETRIC:
        models = camera_models or [*variants(layout, options.camera_terms, among_others=False)]
    elif len(layout) < _MIN_STARS_FOR_SIX or is_collinear(layout.points.xy):
        models = camera_models[-1:] or [MODELS["four"]]
    else:
        models = camera_models or [MODELS["six"]]
        if options.tries_lenses and not camera:
            models += variants(layout, options.camera_terms, among_others=True)
        models += [model for model in MODELS.values() if model is not models[0]]
    return [map_of(model) for model in models]
