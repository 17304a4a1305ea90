"""A model conditioned on data."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ._arrays import Array, Data, Seed, count, draw, marginals

if TYPE_CHECKING:
    from ._process import GaussianProcess


class Posterior:
    """The result of :meth:`GaussianProcess.condition`. Results come in the order asked for."""

    def __init__(self, process: GaussianProcess, data: Data) -> None:
        self.process = process
        self._native = process._native.condition(data)

    @property
    def log_likelihood(self) -> float:
        """The log marginal likelihood of the data."""
        return self._native.log_likelihood()

    def predict(
        self, t: ArrayLike | None = None, *, component: int | Iterable[int] | None = None, derivative: int = 0
    ) -> tuple[Array, Array]:
        """The mean and variance of the noise-free process at ``t``, or else at the data's times.

        ``component`` picks summands of the kernel, counted from 0, without the constant mean.
        ``derivative`` is with respect to time, and raises :class:`HidaError` where there is none.
        """
        terms = None if component is None else self.process._terms_of(component)
        order = count(derivative, "derivative")
        if t is None:
            return self._native.predict(None, terms, order)
        return marginals(lambda times: self._native.predict(times, terms, order), t)

    def leave_one_out(self) -> tuple[Array, Array]:
        """For each observation, its mean and variance (with noise) given all the others."""
        return self._native.leave_one_out()

    def sample(self, t: ArrayLike, draws: int | None = None, *, seed: Seed = None) -> Array:
        """Noise-free posterior draws, of shape (draws, times), or (times,) if ``draws`` is left out."""
        return draw(self._native.sample, t, draws, seed)

    def __repr__(self) -> str:
        return f"Posterior({self.process!r}, log_likelihood={self.log_likelihood!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Posterior, (self.process, self._native.data())
