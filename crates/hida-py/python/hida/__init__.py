"""Exact Gaussian-process regression on time series, in linear time.

Times are numbers, or dates that count in days since 1970-01-01 UTC. NaN and masked values are
missing observations. Computing releases the GIL; ``RAYON_NUM_THREADS`` sets the number of threads.
"""

from . import priors, targets
from ._approximate import Approximation, approximate
from ._automatic import fit
from ._draws import Draws
from ._field import Field, FieldPosterior
from ._fit import Estimate, Report
from ._group import Group
from ._hida import VERSION, HidaError, backend
from ._kernels import (
    CeleriteComplex,
    CeleriteReal,
    Cycle,
    DampedOscillator,
    HidaMatern,
    Kernel,
    Periodic,
    QuasiPeriodic,
    Rotation,
    Term,
    kernel_from_carma,
    kernel_from_sde,
)
from ._likelihoods import Binomial, Likelihood, NegativeBinomial, Poisson, StudentT
from ._multi import MultiOutput, MultiPosterior
from ._online import OnlineFilter
from ._posterior import Expected, Posterior
from ._process import GaussianProcess, Gradients, Objective
from ._read import Table, read
from ._space_time import SpaceTime, SpaceTimePosterior

__version__ = VERSION

__all__ = [
    "Approximation",
    "Binomial",
    "Expected",
    "Likelihood",
    "NegativeBinomial",
    "Poisson",
    "StudentT",
    "CeleriteComplex",
    "CeleriteReal",
    "Cycle",
    "DampedOscillator",
    "Draws",
    "Estimate",
    "Field",
    "FieldPosterior",
    "GaussianProcess",
    "Gradients",
    "Group",
    "HidaError",
    "HidaMatern",
    "Kernel",
    "MultiOutput",
    "MultiPosterior",
    "Objective",
    "OnlineFilter",
    "Periodic",
    "Posterior",
    "QuasiPeriodic",
    "Report",
    "Rotation",
    "SpaceTime",
    "SpaceTimePosterior",
    "Table",
    "Term",
    "approximate",
    "backend",
    "fit",
    "kernel_from_carma",
    "kernel_from_sde",
    "priors",
    "read",
    "targets",
]

# Pickles and tracebacks then name the public path, so the private modules are free to move.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
