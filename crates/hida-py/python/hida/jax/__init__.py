"""The log-likelihood as a JAX function, and as a NumPyro distribution. It needs ``pip install 'hida[jax]'``.

It works under ``jit``, ``grad``, ``jacfwd`` and ``vmap``, in float64, and has first derivatives only.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._hook import prepare
from .._process import GaussianProcess
from ._call import JAX, differentiable, require_float64

__all__ = ["log_likelihood", "numpyro_dist"]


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
    """As :meth:`GaussianProcess.log_likelihood`, where any of the numbers may be traced.

    ``parameters`` replaces values by name, and ``gp`` gives the form and the rest. ``mean`` is one number or
    one for each row, and adds to the model's mean. Unlike ``y - mean``, it tells a mean that has failed
    with NaN from a value that is missing. There is no derivative for ``exposure``.

    Arrays that are not traced are checked now, and raise :class:`HidaError`. Whatever is wrong with the
    parameters or with traced arrays is an invalid point, which gives −∞ and a gradient of zero.
    """
    require_float64()
    columns = {"t": t, "y": y, "error": error, "exposure": exposure, "mean": mean}
    call, value = prepare(JAX, gp, columns, parameters, regressors, group)
    return differentiable(*call.operands(JAX.math, value))


def numpyro_dist(
    gp: GaussianProcess,
    t: Any,
    error: Any = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    mean: Any = None,
    regressors: Any = None,
    group: Any = None,
    exposure: Any = None,
) -> Any:
    """The distribution of the values at ``t``, for ``numpyro.sample(name, ..., obs=y)``. It can also draw them.

    The arguments are those of :func:`log_likelihood`.
    """
    from ._numpyro import Marginal

    require_float64()
    call, _ = prepare(
        JAX, gp, {"t": t, "error": error, "exposure": exposure, "mean": mean}, parameters, regressors, group
    )
    return Marginal(call)
