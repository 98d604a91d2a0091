"""The shared least-squares engine. It knows no astronomy and no files."""

from astroplate.solver.linear import Fit, SingularError, fit_linear
from astroplate.solver.nonlinear import fit_nonlinear
from astroplate.solver.problem import Design, LazyDesign, Problem
from astroplate.solver.robust import Rejection, fit_robust
from astroplate.solver.statistics import chi2_excess_sigma, student_factor
from astroplate.solver.variance import VarianceFit, fit_variance

__all__ = [
    "Design",
    "Fit",
    "LazyDesign",
    "Problem",
    "Rejection",
    "SingularError",
    "VarianceFit",
    "chi2_excess_sigma",
    "fit_linear",
    "fit_nonlinear",
    "fit_robust",
    "fit_variance",
    "student_factor",
]
