"""The column that says which group each row is in."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _hida
from ._numbers import Array


class Labels(NamedTuple):
    """The distinct labels, and each row's place among them."""

    names: list[str]
    codes: Array

    def rows(self, chosen: Any) -> "Labels":
        return Labels(self.names, self.codes[chosen])


def label(entry: Any) -> str | None:
    """The text of a label, or None if it is missing. 1 and 1.0 are one label, and padding does not count."""
    if isinstance(entry, np.generic):
        entry = str(entry) if isinstance(entry, np.datetime64) else entry.item()
    if isinstance(entry, bytes):
        entry = entry.decode(errors="backslashreplace")
    if entry is None or entry is np.ma.masked or type(entry).__name__ in ("NAType", "NaTType") or entry != entry:
        return None
    if isinstance(entry, float) and entry.is_integer():
        entry = int(entry)
    return _hida.label_of(str(entry)) or None


def _factorized(group: Any) -> tuple[list[Any], NDArray[Any]]:
    """The distinct entries, and each row's place among them. A missing one may have the place −1."""
    if hasattr(group, "factorize"):
        codes, distinct = group.factorize()
        return list(distinct), codes
    # NumPy would turn a NaN among texts into a text.
    array = np.asarray(group, object if isinstance(group, list | tuple) else None)
    if array.ndim != 1:
        raise _hida.HidaError(f"group must have one dimension, but has the shape {array.shape}")
    if array.dtype.kind in "OT":
        known: dict[Any, int] = {}
        codes = np.array([known.setdefault(entry, len(known)) for entry in array.tolist()])
        return list(known), codes
    firsts, codes = _hida.factorize(np.ascontiguousarray(array).view(np.uint8), array.itemsize)
    return list(array[firsts]), np.where(group.mask, -1, codes) if hasattr(group, "mask") else codes


def labels(group: Any, rows: int | None) -> Labels:
    """One label stands for all the ``rows``."""
    if isinstance(group, Labels):
        return group
    if isinstance(group, str | bytes) or not np.iterable(group):
        if rows is None:
            raise _hida.HidaError("group must have a label for each row, since their number is not known")
        distinct, codes = [np.asarray(group)[()]], np.zeros(rows)
    else:
        distinct, codes = _factorized(group)
    if rows is not None and len(codes) != rows:
        raise _hida.HidaError(f"group must have a label for each of the {rows} times, but has {len(codes)}")
    texts = [label(entry) for entry in distinct]
    places = {text: place for place, text in enumerate(dict.fromkeys(filter(None, texts)))}
    if len(places) < len(texts):
        codes = np.array([places.get(text or "", -1) for text in texts] + [-1])[codes.astype(np.intp)]
    if codes.min(initial=0) < 0:
        raise _hida.HidaError(f"group at index {codes.argmin()} must be a label, but is missing")
    return Labels(list(places), np.asarray(codes, np.float64))
