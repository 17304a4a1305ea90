"""Draws of a model's parameters from their posterior."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Iterable
from typing import Any, Generic, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _hida
from ._arrays import Array, Data, Query, count, marginals_or_at_data
from ._model import ModelType
from ._units import warn
from .priors import Prior

#: Called with the draws so far and in all, warm-up included. A true result stops sampling, with an error.
SamplingProgress: TypeAlias = Callable[[int, int], object] | bool | None


class Request(NamedTuple):
    """What the native sampler reads."""

    held: dict[str, float]
    bounds: list[tuple[str, tuple[float, float]]]
    priors: list[tuple[str, _hida.Prior]]
    draws: int
    chains: int
    warmup: int
    target_acceptance: float
    seed: int
    progress: Callable[[int, int], object] | None


def listener(progress: SamplingProgress) -> Callable[[int, int], object] | None:
    """None shows a line of progress if someone is watching."""
    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return progress if callable(progress) else _show if progress else None


def _show(done: int, total: int) -> None:
    print(f"\rsampling {done} of {total} draws", end="\n" * (done == total), file=sys.stderr, flush=True)


class Draws(Generic[ModelType]):
    """The result of :meth:`GaussianProcess.sample_parameters`. Print it for a table, and read its ``warnings``."""

    def __init__(self, start: ModelType, data: Data, request: Request) -> None:
        found = _hida.sample_parameters(start._native, request, data)
        self._start, self._data = start, data.copy()
        sampled = {one["name"]: one for one in found["parameters"]}
        #: Each sampled parameter, of shape (chains, draws).
        self.parameters: dict[str, Array] = {name: np.array(one["chains"]) for name, one in sampled.items()}
        #: The prior of each; None is flat.
        self.priors: dict[str, Prior | None] = {
            name: one["prior"] and Prior._named(*one["prior"]) for name, one in sampled.items()
        }
        #: The names of those whose prior the sampler chose.
        self.default_priors = tuple(name for name, one in sampled.items() if one["has_default_prior"])
        #: The rank-normalised split R-hat of each, which is near 1 if the chains agree.
        self.r_hat: dict[str, float] = {name: one["r_hat"] for name, one in sampled.items()}
        #: The effective sample size of each, for its middle and for its 5 % and 95 % quantiles.
        self.effective_bulk: dict[str, float] = {name: one["effective_bulk"] for name, one in sampled.items()}
        self.effective_tail: dict[str, float] = {name: one["effective_tail"] for name, one in sampled.items()}
        #: Whether each draw's trajectory broke down, of shape (chains, draws).
        self.diverging = np.array(found["diverging"])
        #: How many gradients the chains took, with their warm-up.
        self.evaluations: int = found["evaluations"]
        #: Reasons to doubt the draws. Each has also been given as a warning.
        self.warnings: tuple[str, ...] = tuple(found["warnings"])
        for text in self.warnings:
            warn(text)

    @property
    def divergences(self) -> int:
        """The number of draws whose trajectory broke down."""
        return int(self.diverging.sum())

    @functools.cached_property
    def _native(self) -> _hida.Draws:
        chains = [(name, values.tolist()) for name, values in self.parameters.items()]
        return _hida.Draws(self._start._native, chains, self.diverging.tolist())

    def process(self, chain: int, draw: int) -> ModelType:
        """The model of one draw."""
        native = self._native.process(count(chain, "chain"), count(draw, "draw"))
        return self._start._wrap(native, units=self._data.at.units.fitted())

    def predict(
        self,
        t: ArrayLike | None = None,
        *,
        regressors: ArrayLike | None = None,
        group: Any = None,
        exposure: ArrayLike | None = None,
        component: int | Iterable[int] | None = None,
        derivative: int = 0,
        with_mean: bool = False,
        with_noise: bool = False,
        models: int = 400,
    ) -> tuple[Array, Array]:
        """As :meth:`Posterior.predict`, averaged over the posteriors of so many ``models`` among the draws.

        The variance includes how much their means differ.
        """
        part = self._start._part(component, derivative, with_mean, with_noise)

        def predict(at: Query | None) -> tuple[Array, Array]:
            return self._native.predict(self._data, at, part, count(models, "models"))

        return marginals_or_at_data(predict, self._data.at, t, regressors, group, exposure)

    def to_arviz(self) -> Any:
        """The draws as ArviZ holds them, with ``diverging`` among the sample statistics."""
        try:
            import arviz
        except ImportError as error:
            raise ImportError("this needs ArviZ: pip install arviz") from error
        groups = {"posterior": self.parameters, "sample_stats": {"diverging": self.diverging}}
        return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_native"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An array that has travelled may no longer be aligned.
        vars(self).update(state, _data=state["_data"].copy())

    def __repr__(self) -> str:
        chains, draws = self.diverging.shape
        return f"<hida.Draws: {chains} chains of {draws}, for {', '.join(self.parameters)}>"

    def __str__(self) -> str:
        def line(name: str) -> str:
            low, median, high = np.quantile(self.parameters[name], [0.025, 0.5, 0.975])
            # Enough figures to tell the ends apart.
            figures = int(np.clip(3 + np.log10((abs(median) + 1e-300) / (high - low + 1e-300)), 4, 15))
            quantiles = "".join(f" {value:>13.{figures}g}" for value in (median, low, high))
            prior = f"{self.priors[name] or 'flat'}{' (default)' * (name in self.default_priors)}"
            effective = min(self.effective_bulk[name], self.effective_tail[name])
            return f"{name:<26}{quantiles} {self.r_hat[name]:>6.3f} {effective:>9.0f}  {prior}"

        chains, draws = self.diverging.shape
        head = f"{'':<26} {'median':>13} {'2.5 %':>13} {'97.5 %':>13} {'R-hat':>6} {'effective':>9}  prior"
        lines = [f"{chains} chains of {draws} draws, {self.divergences} divergent", head, *map(line, self.parameters)]
        return "\n".join([*lines, *(f"warning: {text}" for text in self.warnings)])
