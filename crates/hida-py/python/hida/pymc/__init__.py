"""The log-likelihood as a PyTensor Op, for PyMC. It needs ``pip install 'hida[pymc]'``.

It runs under the C, numba and JAX back ends, and so under PyMC's own sampler, nutpie and NumPyro.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._hida import HidaError
from .._hook import centred, prepare
from .._process import GaussianProcess
from . import _backends  # noqa: F401
from ._op import PYTENSOR, apply

__all__ = ["log_likelihood", "marginal"]


def log_likelihood(
    gp: GaussianProcess,
    t: Any,
    y: Any,
    error: Any = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    mean: Any = None,
    regressors: Any = None,
    group: Any = None,
    exposure: Any = None,
) -> Any:
    """As :meth:`GaussianProcess.log_likelihood`, where any of the numbers may be symbolic. It is for ``pm.Potential``.

    ``parameters`` replaces values by name, and ``gp`` gives the form and the rest. ``mean`` is one number or
    one for each row, and adds to the model's mean. Unlike ``y - mean``, it tells a mean that has failed
    with NaN from a value that is missing. There is no derivative for ``exposure``.

    Plain arrays are checked now, and raise :class:`HidaError`. Whatever is wrong with the parameters or with
    symbolic arrays is an invalid point, which gives −∞ and a gradient of zero.
    """
    columns = {"t": t, "y": y, "error": error, "exposure": exposure, "mean": mean}
    call, value = prepare(PYTENSOR, gp, columns, parameters, regressors, group)
    return apply(call.form, *call.operands(PYTENSOR.math, value))


def marginal(
    name: str,
    gp: GaussianProcess,
    t: Any,
    error: Any = None,
    *,
    observed: Any = None,
    parameters: Mapping[str, Any] | None = None,
    mean: Any = None,
    regressors: Any = None,
    group: Any = None,
    exposure: Any = None,
    **options: Any,
) -> Any:
    """The values at ``t`` as a variable of the current model, which predictive sampling can also draw.

    The arguments are those of :func:`log_likelihood`, and ``options``, such as ``dims``, go to PyMC.
    """
    import pymc

    columns = {"t": t, "y": observed, "error": error, "exposure": exposure, "mean": mean}
    call, value = prepare(PYTENSOR, gp, columns, parameters, regressors, group)
    if observed is not None and not PYTENSOR.is_symbolic(observed):
        observed = value.data
        if np.isnan(observed).any():
            raise HidaError("PyMC would impute the missing values; leave their rows out, or use log_likelihood")
    form, math = call.form, PYTENSOR.math

    def logp(value: Any, head: Any, time: Any, error: Any, codes: Any, exposure: Any, mean: Any) -> Any:
        return apply(form, head, time, centred(math, value, mean), error, codes, exposure)

    def random(
        head: Any, time: Any, error: Any, codes: Any, exposure: Any, mean: Any, rng: Any = None, size: Any = None
    ) -> Any:
        head, time, error, codes, exposure = map(np.ravel, (head, time, error, codes, exposure))
        batch = () if size is None else tuple(size)
        draws = [form.draw(head, time, error, codes, exposure, rng) for _ in np.ndindex(batch)]
        return np.reshape(draws, (*batch, len(time))) + np.ravel(mean)

    shift = math.zeros_like(call.time) + (0.0 if call.mean is None else call.mean)
    operands = call.head, call.time, call.error, call.codes, call.exposure, shift
    signature = "(p),(n),(e),(c),(w),(n)->(n)"
    return pymc.CustomDist(name, *operands, logp=logp, random=random, signature=signature, observed=observed, **options)
