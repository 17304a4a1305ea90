"""Each cell of the manual's tables of what works with what."""

import re
from pathlib import Path
from typing import NamedTuple

import dask.dataframe as dd
import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hida
import hida.dask
import hida.jax
import hida.pymc

PAGE = Path(__file__).resolve().parents[3] / "docs" / "combinations.md"
ROWS = 40
T = np.arange(ROWS) + 0.3 * np.sin(np.arange(ROWS))
Y = np.round(3 + 2 * np.sin(T / 3) + np.cos(T * T))
KERNEL = hida.HidaMatern(1, 1.0, 6.0)
LABELS = np.array(["a", "b"] * (ROWS // 2))


class Feature(NamedTuple):
    model: dict
    columns: dict
    #: A refusal must say one of these.
    words: str

    def process(self):
        counts = isinstance(self.model.get("likelihood"), hida.Poisson)
        return hida.GaussianProcess(KERNEL, 0.0 if counts else 0.5, mean=1.0, **self.model)

    def log_likelihood(self):
        return self.process().log_likelihood(T, Y, **self.columns)


PLAIN = Feature({}, {}, "")
FEATURES = {
    "regressors": Feature({"coefficients": [0.7]}, {"regressors": np.cos(T * T)}, "regressors|coefficients"),
    "groups": Feature({"groups": {"a": hida.Group(), "b": hida.Group(offset=0.4)}}, {"group": LABELS}, "group"),
    "lags": Feature({"groups": {"a": hida.Group(), "b": hida.Group(lag=0.3)}}, {"group": LABELS}, "lag|group"),
    "exposures": Feature({}, {"exposure": np.full(ROWS, 1.5)}, "exposure"),
    "counts": Feature({"likelihood": hida.Poisson()}, {}, "counts|Gaussian"),
    "Student-t": Feature({"likelihood": hida.StudentT(4.0)}, {}, "Student-t|Gaussian"),
    "limits": Feature({}, {"censored": np.where(Y < 2, -1, 0)}, "limit|censored"),
}


def fit(feature):
    return feature.process().fit(T, Y, **feature.columns, max_evaluations=1, hold="*").report.log_likelihood


def objective(feature):
    found = feature.process().objective(T, Y, **feature.columns)
    return found.log_likelihood(found.start)


def sample_parameters(feature):
    """With only the variance free, and that pinned by its prior, the draws predict as the model does."""
    gp, at = feature.process(), [ROWS + 1.0]
    held = [name for name in gp.parameter_names if name != "kernel[0].variance"]
    priors = {"kernel[0].variance": hida.priors.LogNormal(0.0, 1e-7)}
    draws = gp.sample_parameters(T, Y, **feature.columns, hold=held, priors=priors, draws=20, warmup=80, chains=1)
    there = {"regressors": [0.0]} if "regressors" in feature.columns else {}
    assert_allclose(draws.predict(at, **there), gp.condition(T, Y, **feature.columns).predict(at, **there), rtol=1e-4)


def solve(feature):
    gp = feature.process()
    assert_allclose(gp.solve(T, Y, **feature.columns), -gp.gradients(T, Y, **feature.columns).value, atol=1e-10)


def in_jax(feature):
    with jax.enable_x64():
        return float(hida.jax.log_likelihood(feature.process(), T, Y, **feature.columns))


def online(feature):
    stream = hida.OnlineFilter(feature.process())
    stream.push(T, Y, **feature.columns)
    return stream.log_likelihood


def frame_and_names(feature):
    table = pd.DataFrame({"t": T, "y": Y, "key": 0, **feature.columns})
    return dd.from_pandas(table, npartitions=3), {name: name for name in feature.columns}


def many_series(feature):
    frame, names = frame_and_names(feature)
    return hida.dask.score_groups(feature.process(), frame, "key", **names).compute()["log_likelihood"].item()


def one_series(feature):
    frame, names = frame_and_names(feature)
    return hida.dask.log_likelihood(feature.process(), frame, **names)


def space_time(feature):
    model = hida.SpaceTime(feature.process(), [[0.0]], hida.Field(1, 1.0, 1.0))
    return model.log_likelihood(T, Y[:, None], **feature.columns)


#: Each returns the log-likelihood, or makes a check of its own.
ROUTES = {
    "fit": fit,
    "condition": lambda one: one.process().condition(T, Y, **one.columns).log_likelihood,
    "objective": objective,
    "sample_parameters": sample_parameters,
    "gradients": lambda one: one.process().gradients(T, Y, **one.columns).log_likelihood,
    "solve": solve,
    "JAX": in_jax,
    "PyMC": lambda one: hida.pymc.log_likelihood(one.process(), T, Y, **one.columns).eval(mode="FAST_COMPILE"),
    "online": online,
    "Dask, many series": many_series,
    "Dask, one series": one_series,
    "SpaceTime": space_time,
    "MultiOutput": lambda one: hida.MultiOutput([KERNEL], [[1.0]], 0.5, **one.model).log_likelihood(
        T, Y[:, None], **one.columns
    ),
    "Field": lambda one: hida.Field(1, 1.0, 6.0, **one.model).log_likelihood(T[:, None], Y, **one.columns),
}


def cells(table):
    """The row's name, the column's name and the entry of each cell that is not empty."""
    plain = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", table).replace("`", "")
    header, _, *lines = ([cell.strip() for cell in line.split("|")[1:-1]] for line in plain.splitlines())
    return [
        (line[0], column, entry) for line in lines for column, entry in zip(header[1:], line[1:], strict=True) if entry
    ]


BY_ROUTE, TOGETHER = map(cells, re.findall(r"(?:^\|.*\n)+", PAGE.read_text("utf-8"), re.MULTILINE))


def test_the_table_is_complete():
    assert {cell[:2] for cell in BY_ROUTE} == {(name, route) for name in FEATURES for route in ROUTES}
    assert {cell[2] for cell in BY_ROUTE + TOGETHER} == {"yes", "refused", "–"}


@pytest.mark.filterwarnings("ignore:.*(effective|R-hat|diverge|already subtracted)")
@pytest.mark.parametrize(("name", "route", "entry"), BY_ROUTE)
def test_a_feature_on_a_route(name, route, entry):
    feature = FEATURES[name]
    if entry == "yes":
        expected = feature.log_likelihood()
        assert abs(expected - PLAIN.log_likelihood()) > 1e-2
        found = ROUTES[route](feature)
        assert found is None or abs(found - expected) < 1e-5
    elif entry == "refused":
        with pytest.raises(hida.HidaError, match=feature.words):
            ROUTES[route](feature)
    else:
        with pytest.raises(TypeError, match="unexpected keyword argument"):
            ROUTES[route](feature)


@pytest.mark.parametrize(("first", "second", "entry"), TOGETHER)
def test_two_features_in_one_model(first, second, entry):
    first, second = FEATURES[first], FEATURES[second]
    both = Feature(first.model | second.model, first.columns | second.columns, second.words)
    if entry == "yes":
        # Neither is dropped.
        assert min(abs(both.log_likelihood() - one.log_likelihood()) for one in (first, second)) > 1e-3
    else:
        with pytest.raises(hida.HidaError, match=both.words):
            both.log_likelihood()
