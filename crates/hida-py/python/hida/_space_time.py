"""Fixed sites observed over time."""

from __future__ import annotations

import copy
from typing import Any

from numpy.typing import ArrayLike

from . import _hida
from ._arrays import Array, admitted, matrix
from ._field import Field, points
from ._model import taking
from ._multi import Table, table
from ._process import GaussianProcess


class SpaceTime:
    """A field whose covariance is that of ``process`` in time, times that of ``spatial`` between sites.

    It is exact and linear in time. The noise, mean and trend are those of ``process``. ``sites`` is
    sites × dimensions, and ``Y`` is times × sites, with NaN where a site is missing.
    """

    def __init__(self, process: GaussianProcess, sites: ArrayLike, spatial: Field) -> None:
        places, self._site_units = admitted(spatial._units, "sites", sites)
        self.process, self.sites, self.spatial = process, matrix(places, "sites").copy(), spatial
        self._native = _hida.SpaceTime(taking(process._native, []), self.sites.tolist(), spatial._native())

    def log_likelihood(self, t: ArrayLike, Y: ArrayLike) -> float:
        """The log marginal likelihood."""
        return self._native.log_likelihood(table(self.process._units, t, Y))

    def condition(self, t: ArrayLike, Y: ArrayLike) -> SpaceTimePosterior:
        """The posterior given the data, of which it keeps a copy."""
        return SpaceTimePosterior(self, table(self.process._units, t, Y))

    def __repr__(self) -> str:
        return f"SpaceTime({self.process!r}, {len(self.sites)} sites, {self.spatial!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        spatial = copy.copy(self.spatial)
        # The sites are plain numbers by now.
        object.__setattr__(spatial, "_units", self._site_units.settled())
        return SpaceTime, (self.process, self.sites, spatial)


class SpaceTimePosterior:
    """The result of :meth:`SpaceTime.condition`."""

    def __init__(self, model: SpaceTime, data: Table) -> None:
        self.model = model
        self._data, self._native = data.copy(), model._native.condition(data)

    @property
    def log_likelihood(self) -> float:
        """The log marginal likelihood of the data."""
        return self._native.log_likelihood()

    def predict(self, t: ArrayLike | None = None, sites: ArrayLike | None = None) -> tuple[Array, Array]:
        """Means and variances of the noise-free field (times × sites); by default at the data's."""
        model = self.model
        where = model.sites if sites is None else points(model._site_units, sites, model.sites.shape[1], "sites")
        return self._native.predict(self._data.times(t), where.tolist())

    def __repr__(self) -> str:
        return f"SpaceTimePosterior({self.model!r}, log_likelihood={self.log_likelihood!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return SpaceTimePosterior, (self.model, self._data)
