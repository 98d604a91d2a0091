"""The options of a fit: the model, and whether each correction is on, off or automatic."""

from dataclasses import dataclass, replace

from astroplate.plate.models.plate_map import EXTRAS
from astroplate.plate.models.registry import COMPANIONS
from astroplate.settings.schema import CameraSettings, FitSettings


@dataclass(frozen=True)
class ModelOptions:
    """A model's name or "auto", with "on", "off", "auto" or None (unset) for each correction."""

    model: str
    magnitude: str | None
    colour: str | None
    field: str | None
    step: str | None
    camera_terms: CameraSettings
    may_noise_grow: bool = True  # whether errors allow for more noise beyond the stars' magnitudes
    projection: str = "gnomonic"  # a projection's name, or "auto"
    tries_lenses: bool = True  # whether model auto also tries the forms of the geometric model

    @classmethod
    def of(cls, model: str, fit: FitSettings, camera_terms: CameraSettings) -> "ModelOptions":
        """Return the options that the user's settings ask for."""
        return cls(model, fit.magnitude, fit.colour, fit.field, fit.step, camera_terms)

    @property
    def chooses_projection(self) -> bool:
        """Whether a wide field's projection is to be chosen. The classical methods choose none."""
        return self.projection == "auto" and self.model not in COMPANIONS

    @property
    def required(self) -> list[str]:
        """The corrections that are turned on."""
        return [kind for kind in EXTRAS if getattr(self, kind) == "on"]

    def mode(self, kind: str) -> str:
        """Return "on", "off" or "auto" for one kind of correction.

        An unset correction is automatic under model auto, and is off otherwise. The classical
        methods take no corrections.
        """
        if self.model in COMPANIONS:
            return "off"
        return getattr(self, kind) or ("auto" if self.model == "auto" else "off")

    def automatic(self) -> "ModelOptions":
        """Return these options with the model and every correction left to automatic selection."""
        return replace(self, model="auto", magnitude=None, colour=None, field=None, step=None)

    def without_corrections(self) -> "ModelOptions":
        """Return these options with every correction off."""
        return replace(self, magnitude="off", colour="off", field="off", step="off")

    def without_unset_corrections(self) -> "ModelOptions":
        """Return these options with only the corrections that the user asked for, and no step."""
        return replace(
            self,
            magnitude=self.magnitude or "off",
            colour=self.colour or "off",
            field=self.field or "off",
            step="off",
        )
