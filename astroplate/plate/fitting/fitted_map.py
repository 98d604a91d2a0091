"""A plate map with its fitted constants, which is all that is needed once the stars are gone.

Equation numbers are those of Kiselev (1989).
"""

from dataclasses import dataclass

import numpy as np

from astroplate.arrays import Floats
from astroplate.plate.input.measurements import Points
from astroplate.plate.models.classical import Method
from astroplate.plate.models.plate_map import PlateMap
from astroplate.sky.projection import TangentPlane


@dataclass(frozen=True)
class FittedMap:
    """The conversion of any point of a plate to the tangent plane, with its uncertainty."""

    plane: TangentPlane
    map: PlateMap
    constants: Floats  # in the order of `map.names`
    covariance_root: Floats  # S, with S Sᵀ the covariance of the constants
    method: Method | None = None  # a classical method, which computes the positions if there is one
    # The shifts of the p constants for each of q independent errors of other plates, (p, q).
    inherited: Floats | None = None

    def standard(self, points: Points) -> Floats:
        """Return the standard coordinates ξ and η of each point, (n, 2), in radians."""
        if self.method:
            return self.method.standard(points.xy)
        return self.map.standard(self.constants, points)

    def jacobian(self, xy: Floats) -> Floats:
        """Return d(ξ, η)/d(x, y) at each point, (n, 2, 2), in radians per measuring unit."""
        return self.map.jacobian(self.constants, xy)

    def reduction_covariance(self, points: Points) -> Floats:
        """Return the covariance of ξ and η caused by the errors of the constants (5.28).

        The result is (n, 2, 2), in radians squared. It includes the errors that are inherited from
        the wide-field plate of a two-step reduction, or from overlapping plates.
        """
        design = self.map.design(self.constants, points)

        def propagated(root: Floats) -> Floats:
            spread = (root.T @ design.T.reshape(len(root), -1)).reshape(-1, 2, len(points))
            return np.asarray(np.einsum("pin,pjn->ijn", spread, spread).T)

        own = self.method.covariance(points.xy) if self.method else propagated(self.covariance_root)
        return own if self.inherited is None else own + propagated(self.inherited)
