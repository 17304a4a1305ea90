"""What ``hida.jax`` and ``hida.pymc`` share: a call of the native entry point, apart from any framework.

That takes six vectors of float64: the *head* (a form's key, then every parameter), the times, the values, the
errors, the codes of the labels and the exposures. The last three may be empty. It gives the log-likelihood, then
perhaps the derivatives for the head, and then perhaps those for each time, value and error.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from . import _hida
from ._arrays import Array, Data, Query, data, floats, matrix, number
from ._labels import Labels, labels
from ._likelihoods import is_for_counts
from ._model import taking
from ._process import GaussianProcess
from ._units import warn

NOTHING = np.zeros(0)


class Form:
    """What stays the same from call to call. Equal forms have one key, in any process."""

    def __init__(self, model: str, varied: tuple[bool, ...], names: tuple[str, ...], origin: float) -> None:
        self._arguments = model, varied, names, origin
        self._process = _hida.Process.from_json(model)
        self.key = int(hashlib.sha256(repr(self._arguments).encode()).hexdigest()[:13], 16)
        _hida.register_form(self.key, self._process, varied, names, origin)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Form) and self.key == other.key

    def __hash__(self) -> int:
        return self.key

    def __repr__(self) -> str:
        return f"Form({self.key:013x})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Form, self._arguments

    def draw(self, head: Any, time: Any, error: Any, codes: Any, exposure: Any, rng: np.random.Generator) -> Array:
        """Values with their noise."""
        head, time, error, codes, exposure = (np.array(one, np.float64) for one in (head, time, error, codes, exposure))
        *_, names, origin = self._arguments
        process = self._process.with_parameters(head[1:].tolist())
        marks = Labels(list(names), codes) if names else None
        at = Query(time, origin, [], group=marks, exposure=np.nan_to_num(exposure) if len(exposure) else None)
        variance = process.noise_variance() + (np.nan_to_num(error) ** 2 if len(error) else 0.0)
        if names:
            own = {name: values.get("noise_variance", 0.0) for name, values in process.groups()}
            variance = variance + np.array([own[name] for name in names])[codes.astype(np.intp)]
        degrees = dict(process.parameters()).get("degrees")
        noise = np.sqrt(variance) * (rng.standard_t(degrees, len(time)) if degrees else rng.normal(size=len(time)))
        values: Array = process.sample(at, 1, int(rng.integers(2**63))) + noise
        return values


def evaluate(operands: Any, size: int) -> Array:
    """The entry point for callers that are not compiled."""
    return _hida.evaluate([np.require(operand, np.float64, ["C", "A"]) for operand in operands], size)


def slopes(found: Any, head: Any, time: Any, value: Any, error: Any) -> tuple[Any, Any, Any, Any]:
    """The derivatives for these operands among the entry point's results; empty if they were not asked for."""
    for_time = 1 + len(head)
    for_value = for_time + len(time)
    for_error = for_value + len(value)
    return found[1:for_time], found[for_time:for_value], found[for_value:for_error], found[for_error:][: len(error)]


class Framework(Protocol):
    """The little that a call needs of JAX or PyTensor."""

    #: Its counterpart of NumPy.
    math: Any

    def is_symbolic(self, value: Any) -> bool: ...

    def length(self, vector: Any) -> int | None:
        """If it is known by now."""

    def tensor(self, value: Any) -> Any:
        """In float64."""


class Call(NamedTuple):
    """The operands other than the values, and what is to be subtracted from those."""

    form: Form
    head: Any
    time: Any
    error: Any
    codes: Any
    exposure: Any
    mean: Any

    def operands(self, math: Any, value: Any) -> tuple[Any, ...]:
        """All six."""
        return self.head, self.time, centred(math, value, self.mean), self.error, self.codes, self.exposure


def centred(math: Any, value: Any, mean: Any) -> Any:
    """A mean that is NaN has failed. It must make the point invalid, and not make its row missing."""
    return value if mean is None else value - math.where(math.isnan(mean), np.inf, mean)


def prepare(
    framework: Framework,
    gp: GaussianProcess,
    columns: dict[str, Any],
    parameters: Mapping[str, Any] | None,
    regressors: Any,
    group: Any,
) -> tuple[Call, Any]:
    """The call and the values, for the ``columns`` t, y, error, exposure and mean. What is known now is checked now."""
    if not isinstance(gp, GaussianProcess):
        raise TypeError(f"gp must be a hida.GaussianProcess, not {type(gp).__name__}")
    if is_for_counts(gp.likelihood):
        raise _hida.HidaError("hida.jax and hida.pymc take no likelihood of counts; use gp.sample_parameters")
    if framework.is_symbolic(group):
        raise TypeError("group must be known when the model is built, and cannot be traced")
    given = dict(parameters or {})
    for name, value in (columns | given | {"regressors": regressors}).items():
        if str(getattr(value, "dtype", "")) in ("float16", "bfloat16", "float32"):
            warn(f"{name} is {value.dtype}, and has lost digits that a likelihood needs; hida computes in float64")
    if unknown := [name for name in given if name not in gp.parameter_names]:
        raise _hida.HidaError(f"there is no parameter {unknown[0]!r}; there are {', '.join(gp.parameter_names)}")

    symbolic = {name: framework.tensor(own) for name, own in columns.items() if framework.is_symbolic(own)}
    known = {name: own for name, own in columns.items() if name not in symbolic and own is not None}
    rows = _rows(framework, known, symbolic)
    process = taking(gp._native, [] if regressors is None else [regressors]).without_coefficients()
    arrays = _checked(gp, process, known, rows, group)
    marks = arrays.at.group if rows is not None or group is None else labels(group, None)

    def value_of(name: str, usual: float) -> Any:
        return _scalar(framework, gp, name, given[name]) if name in given else usual

    own = process.parameters()
    varied = tuple(name in given for name, _ in own)
    form = Form(process.to_json(), varied, tuple(marks.names if marks else ()), arrays.at.origin)
    head = framework.math.stack([framework.tensor(one) for one in (float(form.key), *(value_of(*one) for one in own))])
    time = symbolic["t"] if "t" in symbolic else framework.tensor(arrays.at.time)

    def column(name: str, checked: Array | None) -> Any:
        """One number stands for all the rows."""
        own = framework.tensor(symbolic.get(name, NOTHING if checked is None else checked))
        is_for_all = own.ndim == 0 or (rows is None and name in known)
        return own * framework.math.ones_like(time) if is_for_all else own

    error, exposure = column("error", arrays.error), column("exposure", arrays.at.exposure)
    mean = symbolic.get("mean", _known_mean(known, arrays))
    if regressors is not None:
        share = _share(framework, gp, regressors, value_of, None if rows is None else arrays)
        mean = share if mean is None else mean + share
    codes = framework.tensor(marks.codes if marks else NOTHING)
    call = Call(form, head, time, error, codes, exposure, None if mean is None else framework.tensor(mean))
    return call, symbolic["y"] if "y" in symbolic else framework.tensor(arrays.value)


def _rows(framework: Framework, known: dict[str, Any], symbolic: dict[str, Any]) -> int | None:
    """Their number, if any column tells it."""
    lengths = {name: np.shape(own)[0] for name, own in known.items() if np.ndim(own)}
    for name, own in symbolic.items():
        if own.ndim > 1 or (own.ndim == 0 and name in ("t", "y")):
            raise _hida.HidaError(f"{name} must have one dimension, but has {own.ndim}")
        if own.ndim and (length := framework.length(own)) is not None:
            lengths[name] = length
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise _hida.HidaError(f"the columns must have one length, but {found}")
    return next(iter(lengths.values()), None)


def _checked(gp: GaussianProcess, process: _hida.Process, known: dict[str, Any], rows: int | None, group: Any) -> Data:
    """The data, with stand-ins for the symbolic columns."""
    if rows is None:
        rows = 1 if group is None else len(labels(group, None).codes)
    error, exposure = known.get("error"), known.get("exposure")
    # Only a missing value may have no error, or no exposure.
    blank = np.zeros(rows)
    for name, column in ("error", error), ("exposure", exposure):
        if column is not None and (name == "error" or np.ndim(column)):
            blank = np.where(np.isnan(floats(column, name, True)), np.nan, blank)
    # Stand-in times lie further apart than the widest exposure, 1e150, so that none overlap.
    time = known.get("t", np.arange(rows) * 1e151)
    arrays = data(gp._units.settled(), time, known.get("y", blank), error, group=group, exposure=exposure)
    process.check(arrays)
    if "y" in known and rows and np.isnan(arrays.value).all():
        raise _hida.HidaError("y has no value that is not missing")
    return arrays


def _known_mean(known: dict[str, Any], arrays: Data) -> Array | None:
    if "mean" not in known:
        return None
    units = arrays.at.units.settled()
    return (
        np.array(number(units, "mean", known["mean"]))
        if np.ndim(known["mean"]) == 0
        else data(units, arrays.at.time, known["mean"]).value
    )


def _scalar(framework: Framework, gp: GaussianProcess, name: str, value: Any) -> Any:
    is_symbolic = framework.is_symbolic(value)
    if (value.ndim if is_symbolic else np.ndim(value)) != 0:
        raise _hida.HidaError(f"{name} must be one number, but has dimensions")
    return value if is_symbolic else number(gp._units.settled(), name, value)


def _share(
    framework: Framework,
    gp: GaussianProcess,
    regressors: Any,
    value_of: Callable[[str, float], Any],
    arrays: Data | None,
) -> Any:
    """The regressors times their coefficients."""
    if not framework.is_symbolic(regressors):
        regressors = matrix(regressors, "regressors", any_unit=True)
        if arrays is not None:
            gp._native.check(
                data(arrays.at.units, arrays.at.time, arrays.value, arrays.error, regressors, group=arrays.at.group)
            )
        regressors = np.nan_to_num(regressors)
    table = framework.tensor(regressors)
    table = table[:, None] if table.ndim == 1 else table
    if not len(gp.coefficients) or framework.length(table.T) not in (None, len(gp.coefficients)):
        raise _hida.HidaError(f"the model needs a regressor for each of its {len(gp.coefficients)} coefficients")
    weights = (value_of(f"coefficient[{index}]", usual) for index, usual in enumerate(gp.coefficients.tolist()))
    return table @ framework.math.stack([framework.tensor(weight) for weight in weights])
