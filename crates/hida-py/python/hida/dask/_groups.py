"""Many series, one for each group of a frame."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._automatic import fit
from .._fit import matching, named_priors
from .._group import kind_in
from .._likelihoods import beside_kernel
from .._process import GaussianProcess
from ._columns import Columns, column, listed

#: From the arguments of one series to its results.
Job: TypeAlias = Callable[[dict[str, Any]], dict[str, Any]]


def score_groups(
    gp: GaussianProcess,
    frame: Any,
    by: str | Sequence[str],
    time: str = "t",
    value: str = "y",
    error: str | None = None,
    *,
    regressors: str | Sequence[str] = (),
    group: str | None = None,
    size: str | None = None,
    censored: str | None = None,
    exposure: str | float | None = None,
) -> Any:
    """A lazy frame with a row for each group: its keys, ``n``, ``log_likelihood`` and ``error``.

    A series that fails gets the message in ``error`` and stops nothing else. Rows with a null key
    are a group of their own. ``regressors`` names columns, and ``group`` that of the instruments
    or bands within each series. ``size``, ``censored`` and ``exposure`` name columns too, and the last
    may be one width for all.
    """
    return _each_group(
        frame,
        by,
        Columns(time, value, error, listed(regressors), group, size, censored, exposure),
        functools.partial(_score, gp),
        {},
    )


def fit_groups(
    gp: GaussianProcess | None,
    frame: Any,
    by: str | Sequence[str],
    time: str = "t",
    value: str = "y",
    error: str | None = None,
    *,
    regressors: str | Sequence[str] = (),
    group: str | None = None,
    size: str | None = None,
    censored: str | None = None,
    exposure: str | float | None = None,
    **options: Any,
) -> Any:
    """As :func:`score_groups`, after ``gp.fit(..., **options)`` on each group, or ``hida.fit`` for None.

    Further columns are ``stop``, ``warnings``, one for each of the model's parameters, and ``model``, the text for
    :meth:`GaussianProcess.from_json`.
    """
    names = gp.parameter_names if gp else []
    coefficients = [f"coefficient[{index}]" for index in range(len(listed(regressors)))]
    # A misspelt name is the caller's mistake, not that of each series.
    for patterns in options.get("hold", ()), options.get("bounds") or ():
        # Each series has labels of its own.
        matching([one for one in listed(patterns) if not (group and kind_in(one))], names)
    named_priors(options.get("priors"), names or beside_kernel(options.get("likelihood")))
    more = {"stop": "string", "warnings": "string", **dict.fromkeys(names + coefficients, "float64"), "model": "string"}
    return _each_group(
        frame,
        by,
        Columns(time, value, error, listed(regressors), group, size, censored, exposure),
        functools.partial(_fit, gp, options),
        more,
    )


def _score(gp: GaussianProcess, series: dict[str, Any]) -> dict[str, Any]:
    return {"log_likelihood": gp.log_likelihood(**series)}


def _fit(gp: GaussianProcess | None, options: dict[str, Any], series: dict[str, Any]) -> dict[str, Any]:
    tuned = gp.fit(**series, **options) if gp else fit(**series, **options)
    assert tuned.report is not None
    report = {"log_likelihood": tuned.report.log_likelihood, "stop": tuned.report.stop}
    report["warnings"] = "\n".join(tuned.report.warnings)
    return report | dict(tuned._native.parameters()) | {"model": tuned.to_json()}


def _key_type(key: Any) -> Any:
    """The type of a key's values. That of a category may be unknown until it is read."""
    if not isinstance(key.dtype, pd.CategoricalDtype):
        return key.dtype
    categories = key.dtype.categories
    if not key.cat.known:
        categories = pd.Index(key.map_partitions(_first_category, meta=(key.name, object)).compute().tolist())
    # Only pandas' own integers and booleans can be null.
    return pd.array(categories.to_numpy()).dtype if categories.dtype.kind in "iub" else categories.dtype


def _first_category(part: Any) -> Any:
    return pd.Series(part.cat.categories[:1].tolist(), dtype=object, name=part.name)


def _each_group(frame: Any, by: str | Sequence[str], columns: Columns, job: Job, more: dict[str, str]) -> Any:
    keys = listed(by)
    types = {"n": "int64", "log_likelihood": "float64", **more, "error": "string"}
    if clashes := set(keys) & set(types):
        raise ValueError(f"rename the column {clashes.pop()!r}: the results have one of that name")
    frame = columns.select(frame, *keys)
    if not set(keys) <= set(frame.columns):
        frame = frame.reset_index()
    frame = frame.astype({key: _key_type(frame[key]) for key in keys})
    rows = functools.partial(_rows, keys=keys, columns=columns, job=job, types=types)
    return frame.shuffle(on=keys).map_partitions(rows, meta=rows(frame._meta))


def _rows(part: Any, keys: list[str], columns: Columns, job: Job, types: dict[str, str]) -> Any:
    # Numbered groups, because a null cannot be looked up as a key.
    numbers = part.groupby(keys, dropna=False).ngroup().to_numpy()
    members = list(pd.Series(numbers).groupby(numbers).indices.values())
    names = {"t": columns.time, "y": columns.value, "error": columns.error}
    names |= {"size": columns.size, "censored": columns.censored}
    # Slicing whole frames would take longer than fitting a short series.
    whole = {argument: column(part, name) for argument, name in names.items() if name is not None}
    has_more = columns.regressors or columns.group is not None or isinstance(columns.exposure, str)
    rows = []
    for own in members:
        group = part.iloc[own] if has_more else part
        series = {argument: entries[own] for argument, entries in whole.items()}
        series["exposure"] = columns.widths_of(group)
        row: dict[str, Any] = {"n": np.count_nonzero(pd.notna(series["y"]))}
        try:
            row |= job(series | {"regressors": columns.regressors_of(group), "group": columns.labels_of(group)})
        except ValueError as error:
            row["error"] = str(error)
        rows.append(row)
    results = pd.DataFrame(rows, columns=list(types)).astype(types)
    labels = part[keys].iloc[[own[0] for own in members]].reset_index(drop=True)
    return pd.concat([labels, results], axis=1)
