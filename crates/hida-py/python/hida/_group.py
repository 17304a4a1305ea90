"""What sets one instrument or band apart."""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from ._arrays import number
from ._hida import HidaError
from ._labels import label, labels
from ._units import Units


@dataclasses.dataclass(frozen=True)
class Group:
    """The rows with one label see ``mean + offset + scale * f(t - lag)``, and their ``noise_variance`` adds to
    the model's. Only what is given becomes a parameter of the model, with a name such as ``offset[B]``.
    """

    offset: float | None = None
    noise_variance: float | None = None
    scale: float | None = None
    lag: float | None = None

    def __repr__(self) -> str:
        given = (f"{kind}={value!r}" for kind, value in vars(self).items() if value is not None)
        return f"Group({', '.join(given)})"


class ByLabel(dict[str, Group]):
    """Groups that can also be looked up by the numbers that their labels came from."""

    def __getitem__(self, key: Any) -> Group:
        return super().__getitem__(label(key) or key)

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(label(key))

    def get(self, key: Any, default: Any = None, /) -> Any:
        return super().get(label(key) or key, default)


Groups: TypeAlias = Mapping[Any, Group] | Iterable[Any] | None

KINDS = tuple(field.name for field in dataclasses.fields(Group))
USUAL_KINDS = ("offset", "noise_variance")
#: For each kind, the value that changes nothing.
NEUTRAL = {"offset": 0.0, "noise_variance": 0.0, "scale": 1.0, "lag": 0.0}


def kind_in(name: str) -> str | None:
    """That of a name such as ``lag[B]``."""
    found = re.fullmatch(rf"({'|'.join(KINDS)})\[.*\]", name, re.DOTALL)
    return found[1] if found else None


def usual_kinds(groups: Sequence[tuple[str, Mapping[str, float]]]) -> list[str]:
    """What a new group gets beside these of a model: whatever any of them has."""
    return [kind for kind in KINDS if any(kind in group for _, group in groups)] if groups else list(USUAL_KINDS)


def groups_of_a_fit(
    groups: Sequence[tuple[str, Mapping[str, float]]], names: Iterable[str], kinds: Sequence[str] | None
) -> list[tuple[str, dict[str, float]]]:
    """One for each name, with what a model's ``groups`` know of it. Unless ``kinds`` are given, each keeps its own."""
    known, usual = dict(groups), usual_kinds(groups)

    def group(name: str) -> dict[str, float]:
        own = known.get(name, usual) if kinds is None else kinds
        return {kind: known.get(name, {}).get(kind, NEUTRAL[kind]) for kind in own}

    return [(name, group(name)) for name in names]


def natural_order(name: str) -> tuple[float, str]:
    """Numbers by their size, before any text, as a fit orders labels."""
    try:
        size = float(name)
    except ValueError:
        size = float("inf")
    return size if size == size else float("inf"), name


def native_groups(groups: Groups, units: Units, has_noise: bool) -> list[tuple[str, dict[str, float]]]:
    """Bare labels each get an offset of zero and, if the model has noise, a noise variance of zero."""
    if groups is None:
        return []
    if not isinstance(groups, Mapping):
        column = groups if hasattr(groups, "dtype") or isinstance(groups, str) else list(groups)
        names = labels(column, 1 if isinstance(groups, str) else None).names
        kinds = USUAL_KINDS if has_noise else ("offset",)
        return [(name, {kind: NEUTRAL[kind] for kind in kinds}) for name in sorted(names, key=natural_order)]
    found = []
    for key, group in groups.items():
        if not isinstance(group, Group):
            raise TypeError(f"the group {key!r} must be a hida.Group, not {type(group).__name__}")
        if (name := label(key)) is None:
            raise HidaError(f"a group needs a label, but has {key!r}")
        given = {kind: value for kind, value in vars(group).items() if value is not None}
        found.append((name, {kind: number(units.settled(), kind, value) for kind, value in given.items()}))
    return found
