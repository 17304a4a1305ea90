"""The command's reader of tables."""

import json
import operator
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _hida
from ._arrays import ExposedTimes, scalar
from ._hida import HidaError
from ._numbers import Array

Column: TypeAlias = str | int
Entry: TypeAlias = str | float

_FLAG = re.compile(
    r"--(time-format|date-order|exposure-width|exposure-unit|exposure"
    r"|time|value|error|step|where|missing|limits|sheet|decimal|encoding|regressor|group|size|bin)\b"
    r"(?: (?!and\b|or\b|does\b|must\b|alone\b)([^\s;]*[^\s;,]))?"
)


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """The usable rows of a file, in its order. It unpacks as ``t, y, error``, so ``hida.fit(*table)`` fits it.

    Further columns go by keyword, as in ``hida.fit(*table, group=table.group)``. A table that holds
    limits does not unpack, since they would pass for measurements.
    """

    #: Numbers, or ``datetime64`` in UTC.
    time: NDArray[Any]
    value: Array
    error: Array | None
    #: What the columns are called: the time, the value, and then any error, regressors, size, exposure and group.
    names: tuple[str, ...]
    #: The line of the file that each row came from.
    lines: NDArray[np.int64]
    #: The format, encoding, separator and header, in words.
    layout: str
    #: Which columns the reader chose by itself, in words.
    choice: str | None
    #: Every row that was skipped, and everything that was guessed or looks wrong.
    notices: tuple[str, ...]
    #: Rows × regressors, if any were asked for.
    regressors: Array | None = None
    #: Each row's label, if a column of them was asked for.
    group: NDArray[np.str_] | None = None
    #: Each row's size, if a column of them or bins were asked for.
    size: Array | None = None
    #: With ``limits="censored"``: -1 for a value such as ``<8.4``, 1 for ``>8.4``, and else 0.
    censored: Array | None = None
    #: The width of each row's exposure in the unit of the times, which for dates is the day.
    exposure: Array | None = None

    def __iter__(self) -> Iterator[Any]:
        if self.censored is not None and self.censored.any():
            raise HidaError(
                "this table holds limits; pass table.time, table.value, table.error, censored=table.censored"
            )
        return iter((self.time if self.exposure is None else self.time.view(ExposedTimes), self.value, self.error))

    def __repr__(self) -> str:
        kinds = ["time", "value", *["error"] * (self.error is not None)]
        kinds += ["regressor"] * (0 if self.regressors is None else self.regressors.shape[1])
        # Bins and one width for all give columns that the file does not have.
        further = ["size"] * (self.size is not None) + ["exposure"] * (self.exposure is not None)
        has_group = self.group is not None
        kinds += further[: len(self.names) - len(kinds) - has_group] + ["group"]
        roles = ", ".join(f"{role}={name!r}" for role, name in zip(kinds, self.names, strict=False))
        return f"<hida.Table of {len(self.value)} rows: {roles} ({self.layout})>"


def read(
    source: str | os.PathLike[str] | IO[bytes] | IO[str],
    *,
    time: Column | Sequence[Column] | None = None,
    value: Column | None = None,
    error: Column | None = None,
    regressors: Column | Sequence[Column] = (),
    group: Column | None = None,
    size: Column | None = None,
    exposure: Column | None = None,
    exposure_width: float | None = None,
    exposure_unit: Literal["s", "min", "h", "d"] | None = None,
    bin: float | None = None,
    step: float | None = None,
    where: Mapping[Column, Entry | Sequence[Entry]] | str | None = None,
    missing: Entry | Sequence[Entry] = (),
    limits: Literal["skip", "censored"] | None = None,
    sheet: str | int | None = None,
    date_order: Literal["day-first", "month-first", "year-first"] | None = None,
    time_format: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
) -> Table:
    """Reads a table as the command does: text, FITS, Parquet or xlsx, each perhaps in gzip.

    A column is a name, or a position **from 1**. Several for ``time`` are the parts of a date. ``where`` picks rows,
    as in ``{"band": "g"}`` or ``"band=g"``. With ``bin`` each row is an event, and the values are their counts in
    bins of that width. ``exposure`` is a column of widths and ``exposure_width`` one for all; ``exposure_unit``
    converts either to days. Each of the table's notices is also a warning.
    """
    options = {
        "time": _time(time),
        "value": _column(value),
        "error": _column(error),
        "regressors": [_column(column) for column in _several(regressors)],
        "group": _column(group),
        "size": _column(size),
        "exposure": _column(exposure),
        "exposure_width": _positive(exposure_width, "exposure_width"),
        "exposure_unit": exposure_unit,
        "bin": _positive(bin, "bin"),
        "step": _positive(step, "step"),
        "where": _conditions(where),
        "missing": [str(marker) for marker in _several(missing)],
        "limits": limits,
        "sheet": None if sheet is None else str(sheet),
        "date_order": date_order,
        "time_format": time_format,
        "decimal": decimal,
        "encoding": encoding,
    }
    content: str | bytes
    if isinstance(source, str | os.PathLike):
        content = os.path.expanduser(source)
        os.stat(content)  # Its error names the file.
    elif isinstance(text := source.read(), str):
        if encoding is not None:
            raise HidaError("encoding does not apply to a file that is open as text")
        content = text.encode(errors="replace")
    else:
        content = text
    try:
        found = _hida.read(content, json.dumps(options))
    except HidaError as refusal:
        raise HidaError(_with_keywords(str(refusal))) from None

    notices = tuple(map(_with_keywords, found["notices"]))
    for notice in notices:
        warnings.warn(notice, stacklevel=2)
    times = found["ticks"].view(f"datetime64[{found['unit']}]") if "ticks" in found else found["time"]
    described = (found["layout"], found["choice"], notices)
    columns = np.column_stack(found["regressors"]) if found["regressors"] else None
    labels = None if found["group"] is None else np.array(found["group"][0])[found["group"][1].astype(np.intp)]
    further = (columns, labels, found["size"], found["censored"], found["exposure"])
    return Table(times, found["value"], found["error"], tuple(found["names"]), found["lines"], *described, *further)


def _several(entries: Any) -> list[Any]:
    return [entries] if isinstance(entries, str) or not np.iterable(entries) else list(entries)


def _column(column: Any) -> Column | None:
    if column is None:
        return None
    if isinstance(column, str):
        return int(column) if column.isascii() and column.isdigit() and len(column) < 10 else column
    if operator.index(column) < 1:
        raise HidaError(f"columns count from 1, so there is no column {column}")
    return operator.index(column)


def _time(time: Any) -> Column | None:
    parts = [_column(part) for part in _several(time)]
    return parts[0] if len(parts) == 1 else ",".join(map(str, parts))


def _positive(given: float | None, name: str) -> float | None:
    number = None if given is None else scalar(given, name)
    if number is not None and not 0 < number < np.inf:
        raise HidaError(f"{name} must be positive and finite, but is {given}")
    return number


def _conditions(where: Mapping[Column, Any] | str | None) -> list[dict[str, Any]]:
    if isinstance(where, str):
        parts = re.fullmatch(r"([^=]*[^=!<>~])=(?!=)(.*)", where)
        if parts is None:
            raise HidaError(f"where must be like 'band=g' or {{'band': 'g'}}, but is {where!r}")
        where = {parts[1].strip(): parts[2]}
    conditions = []
    for column, wanted in (where or {}).items():
        entries = _several(wanted)
        if not entries:
            raise HidaError(f"where gives no value for the column {column!r}")
        texts = [str(entry).lower() if isinstance(entry, bool | np.bool_) else str(entry) for entry in entries]
        conditions += [{"column": _column(column), "value": text} for text in texts]
    return conditions


def _with_keywords(message: str) -> str:
    """The reader names its options as the command's flags."""

    def keyword(flag: re.Match[str]) -> str:
        name, argument = flag[1].replace("-", "_").replace("regressor", "regressors"), flag[2]
        if argument is None:
            return f"{name}="
        return f"{name}={argument}" if re.fullmatch(r"[-+.\de]*\d", argument) else f"{name}={argument!r}"

    return _FLAG.sub(keyword, message)
