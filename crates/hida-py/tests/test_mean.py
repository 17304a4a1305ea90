"""Regressors, and the uncertainty of a fitted mean, against dense universal kriging."""

import json
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

import hida
import hida.dask

COVARIANCE = ["kernel*", "noise_variance"]
START = hida.GaussianProcess(hida.HidaMatern(1, 0.25, 2.0), 0.04)
RNG = np.random.default_rng(1)
T, AT = RNG.permutation(np.arange(30.0)), np.array([60.0, 35.0, 120.0])
X, X_AT = RNG.normal(size=(30, 2)) + [0, 1e3], RNG.normal(size=(3, 2)) + [0, 1e3]
Y = np.sin(T) + 0.1 * T + X @ [2.0, -3.0]


def kriging(covariance, design, y, cross, design_at, prior):
    """The mean and covariance of f at new points, with a flat prior on the design's coefficients."""
    inverse = np.linalg.inv(covariance)
    spread = np.linalg.inv(design.T @ inverse @ design)
    best, left = spread @ design.T @ inverse @ y, design_at - cross @ inverse @ design
    return cross @ inverse @ y + left @ best, prior - cross @ inverse @ cross.T + left @ spread @ left.T


def design(t, x, constant=True, trend=True):
    columns = [np.ones(len(t))] * constant + [t - 15] * trend
    return np.column_stack([*columns, *([] if x is None else (x - [0, 1e3] * np.array(constant)).T)])


def expected(t, y, x, at, x_at, **form):
    k = START.kernel
    covariance = k(t[:, None] - t) + 0.04 * np.eye(len(t))
    return kriging(
        covariance, design(t, x, **form), y, k(at[:, None] - t), design(at, x_at, **form), k(at[:, None] - at)
    )


def test_a_fitted_trend_widens_the_forecast():
    tuned = START.fit(T, np.sin(T), hold=COVARIANCE, trend=True)
    assert_allclose(np.sqrt(tuned.condition(T, np.sin(T)).predict([35, 60, 120])[1]), [0.670, 1.061, 2.191], atol=5e-4)
    given = hida.GaussianProcess(tuned.kernel, 0.04, tuned.mean, trend=tuned.trend)
    assert_allclose(np.sqrt(given.condition(T, np.sin(T)).predict([35, 60, 120])[1]), 0.500, atol=5e-4)
    assert given.mean_covariance is None and json.loads(given.to_json())["format"] == 1


@pytest.mark.parametrize(
    ("constant", "trend", "regressed"),
    [(True, False, False), (True, True, False), (True, True, True), (True, False, True), (False, False, True)],
)
def test_every_route_gives_universal_kriging(constant, trend, regressed, tmp_path):
    x, x_at = (X, X_AT) if regressed else (None, None)
    options = {"hold": COVARIANCE + ["mean"] * (not constant), "trend": trend}
    tuned = START.fit(T, Y, regressors=x, **options)
    mean, covariance = expected(T, Y, x, AT, x_at, constant=constant, trend=trend)
    right = mean, np.diag(covariance)
    at_data = expected(T, Y, x, T, x, constant=constant, trend=trend)

    tuned.save(tmp_path / "model.json")
    loaded = hida.GaussianProcess.load(tmp_path / "model.json")
    for model in tuned, loaded, pickle.loads(pickle.dumps(tuned)), tuned.with_parameters(tuned.parameters):
        posterior = pickle.loads(pickle.dumps(model.condition(T, Y, regressors=x)))
        assert_allclose(posterior.predict(AT, regressors=x_at), right, rtol=1e-7)
        assert_allclose(posterior.predict(), (at_data[0], np.diag(at_data[1])), rtol=1e-7)
        assert_allclose(posterior.log_likelihood, tuned.report.log_likelihood, rtol=1e-9)
    draws = posterior.sample(AT, 4000, regressors=x_at, seed=1)
    assert_allclose(np.cov(draws.T), covariance, atol=0.08 * covariance.max())

    online = hida.OnlineFilter(loaded)
    for rows in T < 10, T >= 10:
        online.push(T[rows], Y[rows], regressors=None if x is None else x[rows])
        online.save(tmp_path / "filter.json")
        online = hida.OnlineFilter.load(tmp_path / "filter.json")
    assert_allclose(online.forecast(AT, regressors=x_at), right, rtol=1e-7)

    frame = dd.from_pandas(pd.DataFrame({"t": T, "y": Y, "a": X[:, 0], "b": X[:, 1]}, index=T), npartitions=4)
    names = ["a", "b"] if regressed else []
    models = [loaded, *([hida.dask.fit(START, frame, regressors=names, **options)] if constant else [])]
    for model in models:
        assert_allclose(hida.dask.predict(model, frame, AT, regressors=names, regressors_at=x_at), right, rtol=1e-7)
        smoothed = hida.dask.smooth(model, frame, regressors=names).compute()
        assert_allclose(smoothed["variance"][T], np.diag(at_data[1]), rtol=1e-7)


def test_a_mean_that_is_held_is_given():
    tuned, frame = START.fit(T, Y, hold=COVARIANCE), dd.from_pandas(pd.DataFrame({"t": T, "y": Y}, index=T), 2)
    for again in tuned.fit(T, Y, hold="*"), hida.dask.fit(tuned, frame, hold="*"):
        assert again == tuned and again.mean_covariance is None and tuned.mean_covariance is not None


def test_leaving_one_out_also_leaves_it_out_of_the_mean():
    posterior = START.fit(T, Y, regressors=X, hold=COVARIANCE, trend=True).condition(T, Y, regressors=X)
    for row, found in enumerate(zip(*posterior.leave_one_out(), strict=True)):
        rest = np.arange(30) != row
        mean, variance = expected(T[rest], Y[rest], X[rest], T[[row]], X[[row]])
        assert_allclose(found, [mean[0], variance[0, 0] + 0.04], rtol=1e-7)
    alone = T == 7
    variance = START.fit(T, Y, regressors=alone, hold=COVARIANCE).condition(T, Y, regressors=alone).leave_one_out()[1]
    assert np.array_equal(np.isinf(variance), alone)


def test_derivatives_components_and_prior_draws_carry_the_uncertainty():
    tuned, k = START.fit(T, Y, regressors=X, hold=COVARIANCE, trend=True), START.kernel
    posterior, at = tuned.condition(T, Y, regressors=X), np.array([3.5, 33.0])
    covariance = k(T[:, None] - T) + 0.04 * np.eye(30)
    for options, n, row in [({"derivative": 1}, 1, [0, 1, 0, 0]), ({"component": 0}, 0, [0, 0, 0, 0])]:
        prior = (-1) ** n * k(at[:, None] - at, derivative=2 * n)
        mean, spread = kriging(
            covariance, design(T, X), Y, k(at[:, None] - T, derivative=n), np.array([row] * 2), prior
        )
        assert_allclose(posterior.predict(at, **options), (mean, np.diag(spread)), rtol=1e-6)
    whole = posterior.predict(AT, regressors=X_AT)
    assert_allclose(posterior.predict(AT, regressors=X_AT, component=0, with_mean=True), whole)
    rows = np.column_stack([np.ones(3), AT - tuned.trend[1], X_AT])
    variance = 0.25 + np.diag(rows @ tuned.mean_covariance @ rows.T)
    assert_allclose(tuned.sample(AT, 6000, regressors=X_AT, seed=1).var(axis=0), variance, rtol=0.07)


def test_the_band_holds_when_the_mean_was_fitted_on_less_than_is_conditioned_on():
    rng, t, misses = np.random.default_rng(2), np.arange(41.0), []
    for truth in START.sample(t, 600, seed=rng):
        y = truth + 0.2 * rng.normal(size=41)
        tuned = START.fit(t[:8], y[:8], hold=COVARIANCE, trend=True)
        mean, variance = tuned.condition(t[:30], y[:30]).predict(40.0)
        misses.append((truth[40] - mean) / np.sqrt(variance))
    assert 0.9 < np.std(misses) < 1.1


def test_every_coefficient_is_in_the_report_the_model_and_the_gradient():
    tuned = START.fit(T, Y, regressors=X, trend=True)
    estimates = tuned.report.estimates
    assert_allclose(tuned.coefficients, [2, -3], atol=0.1)
    assert [estimates[f"coefficient[{i}]"].value for i in (0, 1)] == json.loads(tuned.to_json())["coefficients"]
    assert estimates["coefficient"] == estimates["coefficient[1]"] and str(tuned.report).count("coefficient") == 2
    assert tuned.parameter_names[2:] == ["coefficient[0]", "coefficient[1]", "noise_variance", "mean"]

    gp, y = hida.GaussianProcess(START.kernel, 0.04, 1.0, coefficients=[1.5, -3.0]), np.where(T == 3, np.nan, Y)
    seen = T != 3
    covariance, rest = gp.kernel(T[seen, None] - T[seen]) + 0.04 * np.eye(29), (Y - 1 - X @ [1.5, -3.0])[seen]
    value, gradient = gp.log_likelihood_and_gradient(T, y, regressors=X)
    assert_allclose(value, multivariate_normal(cov=covariance).logpdf(rest))
    assert_allclose(gradient[2:4], X[seen].T @ np.linalg.solve(covariance, rest))
    frame = dd.from_pandas(pd.DataFrame({"t": T, "y": y, "a": X[:, 0], "b": X[:, 1]}, index=T), npartitions=3)
    assert_allclose(hida.dask.log_likelihood_and_gradient(gp, frame, regressors=["a", "b"])[1], gradient)
    objective = gp.objective(T, y, regressors=X)
    assert_allclose(-objective(objective.start)[1][2:4], gradient[2:4])
    held = gp.fit(T, y, regressors=X, hold="coefficient[1]")
    assert held.coefficients[1] == -3.0 and not held.mean_covariance[2].any() and held.coefficients[0] != 1.5


def test_regressors_are_never_dropped_without_a_word():
    tuned = START.fit(T, Y, regressors=X, hold=COVARIANCE)
    posterior, rest = tuned.condition(T, Y, regressors=X), Y - X @ tuned.coefficients
    for mistake in [
        lambda: posterior.predict(AT),
        lambda: posterior.sample(AT),
        lambda: posterior.predict(regressors=X),
        lambda: posterior.predict(AT, regressors=X),
        lambda: posterior.predict(AT, regressors=X_AT, component=0),
        lambda: posterior.predict(AT, regressors=X_AT * np.nan),
        lambda: tuned.log_likelihood(T, Y, regressors=X[:, 0]),
        lambda: START.log_likelihood(T, Y, regressors=X),
    ]:
        with pytest.raises(hida.HidaError, match="regressor"):
            mistake()
    # Subtracting their share by hand still works.
    with pytest.warns(UserWarning, match="already subtracted"):
        assert_allclose(tuned.log_likelihood(T, rest), posterior.log_likelihood)
        assert len(tuned.log_likelihood_and_gradient(T, rest)[1]) == len(tuned.parameters)
        online = hida.OnlineFilter(tuned)
        online.push(T, rest)
        found = tuned.condition(T, rest).predict(AT)
    mean, covariance = expected(T, rest, None, AT, None, trend=False)
    assert_allclose([found, online.forecast(AT)], [(mean, np.diag(covariance))] * 2, rtol=1e-7)


@pytest.mark.parametrize("gaps", [False, True])
def test_space_time_takes_the_trend_and_its_uncertainty(gaps):
    tuned, sites = START.fit(T, np.sin(T) + T, hold=COVARIANCE, trend=True), np.array([[0.0], [1.0], [1.7]])
    t, k, c = np.arange(8.0), START.kernel, hida.HidaMatern(1, 1.0, 2.0)(cdist(sites, sites))
    values = t[:, None] + np.random.default_rng(3).normal(size=(8, 3))
    values[2, 1] = np.nan if gaps else 2.0
    seen, at = ~np.isnan(values.ravel()), np.array([20.0, 2.5])
    rows, rows_at = (np.column_stack([np.ones(3 * len(u)), np.repeat(u, 3) - tuned.trend[1]]) for u in (t, at))
    line = [tuned.mean, tuned.trend[0]]
    covariance = (np.kron(k(t[:, None] - t), c) + 0.04 * np.eye(24))[seen][:, seen]
    cross, rest = np.kron(k(at[:, None] - t), c)[:, seen], (values.ravel() - rows @ line)[seen]
    weights = cross @ np.linalg.inv(covariance)
    left = rows_at - weights @ rows[seen]

    model = hida.SpaceTime(tuned, sites, hida.Field(1, 1.0, 2.0))
    assert_allclose(model.log_likelihood(t, values), multivariate_normal(cov=covariance).logpdf(rest))
    dates = np.datetime64("1970-01-01T00") + (24 * t).astype(int)
    for posterior in model.condition(t, values), model.condition(dates[::-1], values[::-1]):
        mean, variance = posterior.predict(at)
        assert_allclose(mean.ravel(), rows_at @ line + weights @ rest)
        assert_allclose(variance.ravel(), 0.25 - np.diag(weights @ cross.T - left @ tuned.mean_covariance @ left.T))


def test_fitted_means_of_outputs_and_fields_are_uncertain_too():
    rng, k, mixing = np.random.default_rng(4), START.kernel, np.array([[1.0], [2.0]])
    values = np.column_stack([np.sin(T), 5 + np.sin(T)]) + 0.2 * rng.normal(size=(30, 2))
    values[:4, 0] = np.nan
    tuned = hida.MultiOutput([k], mixing, [0.04, 0.09]).fit(T, values, hold=["kernel*", "noise*", "mixing*"])
    seen, at = ~np.isnan(values.ravel()), np.array([3.5, 50.0])
    between = [np.kron(k(u[:, None] - v), mixing @ mixing.T) for u, v in [(T, T), (at, T), (at, at)]]
    covariance = (between[0] + np.diag([0.04, 0.09] * 30))[seen][:, seen]
    ones, ones_at = np.tile(np.eye(2), (30, 1))[seen], np.tile(np.eye(2), (2, 1))
    mean, spread = kriging(covariance, ones, values.ravel()[seen], between[1][:, seen], ones_at, between[2])
    posterior = pickle.loads(pickle.dumps(tuned)).condition(T, values)
    assert_allclose(posterior.predict(at)[0].ravel(), mean, atol=1e-3)
    assert_allclose(posterior.predict(at)[1].ravel(), np.diag(spread))
    assert_allclose(posterior.sample(at, 5000, seed=1).var(axis=0).ravel(), np.diag(spread), rtol=0.07)
    cancelled = tuned.fit(T, values, hold=["kernel*", "noise*", "mixing*"], progress=lambda *_: True)
    assert cancelled.report.stop == "cancelled"
    assert_allclose(cancelled.condition(T, values).predict(at)[1].ravel(), np.diag(spread))

    points, new = rng.uniform(0, 3, (40, 2)), np.array([[1.0, 1.0], [3.5, 3.0], [90.0, 0.0]])
    y = 7 + np.sin(points).sum(axis=1) + 0.1 * rng.normal(size=40)
    field = hida.Field(1, 1.0, 1.0, 0.01).fit(points, y)
    k = hida.HidaMatern(1, field.variance, field.length_scale)
    covariance = k(cdist(points, points)) + field.noise_variance * np.eye(40)
    mean, spread = kriging(covariance, np.ones((40, 1)), y, k(cdist(new, points)), np.ones((3, 1)), k(cdist(new, new)))
    assert_allclose(field.condition(points, y).predict(new), (mean, np.diag(spread)), rtol=1e-5)
