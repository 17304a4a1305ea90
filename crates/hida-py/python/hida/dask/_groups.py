"""Many series, one for each group of a frame."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from .._arrays import Data
from .._fit import matching
from .._process import GaussianProcess, fit
from ._columns import Columns


def score_groups(
    gp: GaussianProcess,
    frame: Any,
    by: str | Sequence[str],
    time: str = "t",
    value: str = "y",
    error: str | None = None,
) -> Any:
    """A lazy frame with a row for each group: its keys, ``n``, ``log_likelihood`` and ``error``.

    A series that fails gets the message in ``error`` and stops nothing else.
    """
    return _each_group(frame, by, Columns(time, value, error), functools.partial(_score, gp), {})


def fit_groups(
    gp: GaussianProcess | None,
    frame: Any,
    by: str | Sequence[str],
    time: str = "t",
    value: str = "y",
    error: str | None = None,
    **options: Any,
) -> Any:
    """As :func:`score_groups`, after ``gp.fit(..., **options)`` on each group, or ``hida.fit`` for None.

    Further columns are ``stop``, one for each of the model's parameters, and ``model``, the text for
    :meth:`GaussianProcess.from_json`.
    """
    names = gp.parameter_names if gp else []
    # A misspelt name is the caller's mistake, not that of each series.
    for patterns in options.get("hold", ()), options.get("bounds") or ():
        matching(patterns, names)
    more = {"stop": "string", **dict.fromkeys(names, "float64"), "model": "string"}
    return _each_group(frame, by, Columns(time, value, error), functools.partial(_fit, gp, options), more)


def _score(gp: GaussianProcess, data: Data) -> dict[str, Any]:
    return {"log_likelihood": gp.log_likelihood(*data)}


def _fit(gp: GaussianProcess | None, options: dict[str, Any], data: Data) -> dict[str, Any]:
    tuned = gp.fit(*data, **options) if gp else fit(*data, **options)
    assert tuned.report is not None
    report = {"log_likelihood": tuned.report.log_likelihood, "stop": tuned.report.stop}
    return report | tuned._named() | {"model": tuned.to_json()}


def _each_group(
    frame: Any, by: str | Sequence[str], columns: Columns, job: Callable[[Data], dict[str, Any]], more: dict[str, str]
) -> Any:
    keys = [by] if isinstance(by, str) else list(by)
    frame = columns.select(frame, *keys)
    types = {key: frame.dtypes[key] for key in keys}
    # A partition's categories may be unknown until it is read.
    types = {
        key: kind.categories.dtype if isinstance(kind, pd.CategoricalDtype) else kind for key, kind in types.items()
    }
    results = {"n": "int64", "log_likelihood": "float64", **more, "error": "string"}
    if clashes := set(keys) & set(results):
        raise ValueError(f"rename the column {clashes.pop()!r}: the results have one of that name")
    types |= results
    rows = functools.partial(_rows, keys=keys, columns=columns, job=job, types=types)
    return frame.shuffle(on=keys).map_partitions(rows, meta=pd.DataFrame(columns=list(types)).astype(types))


def _rows(
    part: Any, keys: list[str], columns: Columns, job: Callable[[Data], dict[str, Any]], types: dict[str, Any]
) -> Any:
    rows = []
    for key, group in part.groupby(keys, dropna=False, observed=True):
        row = dict(zip(keys, key, strict=True)) | {"n": group[columns.value].count()}
        try:
            row |= job(columns.arrays(group))
        except ValueError as error:
            row["error"] = str(error)
        rows.append(row)
    return pd.DataFrame(rows, columns=list(types)).astype(types)
