"""The shared least-squares engine. It knows no astronomy and no files.

Read `problem.py` first, which states a problem, and then `linear.py`, which solves it. The other
modules build on those two: `robust.py` rejects outliers, `nonlinear.py` iterates, `blocks.py`,
`batch.py` and `curves.py` solve many small problems together, `variance.py` estimates unknown
errors, and `evidence.py` selects terms. `bundle.py` solves many views of the same points, through
`reduced.py` and `sparse.py`. `statistics.py` has the distributions, and `long_tails.py` fits one to
the residuals.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from astroplate.solver.evidence import select_groups
from astroplate.solver.linear import Fit, SingularError, fit_linear
from astroplate.solver.nonlinear import differenced, fit_nonlinear
from astroplate.solver.problem import Design, LazyDesign, Problem
from astroplate.solver.robust import Rejection, fit_robust, whole_if_clean
from astroplate.solver.statistics import student_factor, student_widening
from astroplate.solver.variance import VarianceFit, fit_variance

if TYPE_CHECKING:
    from astroplate.solver.batch import fit_batch
    from astroplate.solver.blocks import BlockFit, Blocks, Sharing, fit_blocks, fit_blocks_nonlinear
    from astroplate.solver.curves import CurveFits, fit_curves

# One plate needs none of these modules, so each is imported when one of its names is first used.
_LATE_MODULES = {
    "batch": ("fit_batch",),
    "blocks": ("BlockFit", "Blocks", "Sharing", "fit_blocks", "fit_blocks_nonlinear"),
    "curves": ("CurveFits", "fit_curves"),
}

__all__ = [
    "BlockFit",
    "Blocks",
    "CurveFits",
    "Design",
    "Fit",
    "LazyDesign",
    "Problem",
    "Rejection",
    "Sharing",
    "SingularError",
    "VarianceFit",
    "differenced",
    "fit_batch",
    "fit_blocks",
    "fit_blocks_nonlinear",
    "fit_curves",
    "fit_linear",
    "fit_nonlinear",
    "fit_robust",
    "fit_variance",
    "select_groups",
    "student_factor",
    "student_widening",
    "whole_if_clean",
]


if not TYPE_CHECKING:  # A type checker would take this to mean that any name exists.

    def __getattr__(name: str) -> Any:
        for module, names in _LATE_MODULES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
