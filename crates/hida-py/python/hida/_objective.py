"""The likelihood in the form that optimisers and samplers want."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, Data, vector
from ._fit import Names, matching
from ._hida import HidaError

if TYPE_CHECKING:
    from ._process import GaussianProcess


class Objective:
    """The result of :meth:`GaussianProcess.objective`.

    Its vector holds the logarithm of each free parameter's size, except for the mean and sine parts,
    which are as they are. Parameters that are zero stay so. Use it as
    ``scipy.optimize.minimize(objective, objective.start, jac=True)``, or give
    ``objective.log_likelihood`` to a sampler. A point that is no valid model has likelihood zero.
    """

    def __init__(self, process: GaussianProcess, data: Data, hold: Names) -> None:
        # Bad data should raise here, not look like a bad point later.
        process.log_likelihood(*data)
        names, values = process.parameter_names, process.parameters
        held = matching(hold, names)
        self._process, self._data, self._values = process, data, values
        self._free = [i for i, name in enumerate(names) if name not in held and (values[i] != 0 or name == "mean")]
        #: The names of the free parameters.
        self.names = [names[i] for i in self._free]
        self._is_logarithm = np.array([not name.endswith(("mean", "sine")) for name in self.names], dtype=bool)
        #: The vector of the model that this came from.
        self.start: Array = values[self._free]
        self.start[self._is_logarithm] = np.log(np.abs(self.start[self._is_logarithm]))

    def _parameters(self, x: ArrayLike) -> Array:
        free, values = vector(x, "x"), self._values.copy()
        with np.errstate(over="ignore"):
            values[self._free] = np.where(self._is_logarithm, np.copysign(np.exp(free), values[self._free]), free)
        return values

    def process(self, x: ArrayLike) -> GaussianProcess:
        """The model at a vector."""
        return self._process.with_parameters(self._parameters(x))

    def log_likelihood(self, x: ArrayLike) -> float:
        """The log-likelihood at a vector."""
        values = self._parameters(x)
        try:
            return self._process.with_parameters(values).log_likelihood(*self._data)
        except HidaError:
            return -math.inf

    def __call__(self, x: ArrayLike) -> tuple[float, Array]:
        """Minus the log-likelihood, and its gradient."""
        values = self._parameters(x)
        try:
            value, gradient = self._process.with_parameters(values).log_likelihood_and_gradient(*self._data)
        except HidaError:
            return math.inf, np.zeros(len(self._free))
        return -value, -gradient[self._free] * np.where(self._is_logarithm, values[self._free], 1.0)

    def __repr__(self) -> str:
        return f"Objective(names={self.names})"
