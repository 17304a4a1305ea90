"""Priors against SciPy's optimum of a dense posterior, and the automatic fit as Python offers it."""

import pickle

import dask.dataframe as dd
import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize

import hida
import hida.dask
from hida import priors

matplotlib.use("Agg")

RNG = np.random.default_rng(3)
T = np.sort(RNG.uniform(0, 30, 40))
X = RNG.normal(size=40) + 5
Y = 1 + np.sin(T / 2) + 0.3 * RNG.normal(size=40)
START = hida.GaussianProcess(hida.HidaMatern(1, 1.0, 3.0), 0.1, 1.0)
PAIRS = [
    (priors.LogNormal(0.3, 0.2), stats.lognorm(0.2, scale=np.exp(0.3))),
    (priors.Normal(1.6, 0.1), stats.norm(1.6, 0.1)),
    (priors.Uniform(1.4, 2.0), stats.uniform(1.4, 0.6)),
    (priors.LogUniform(0.2, 8.0), stats.loguniform(0.2, 8.0)),
    (priors.Gamma(9.0, 6.0), stats.gamma(9.0, scale=1 / 6)),
    (priors.InverseGamma(8.0, 12.0), stats.invgamma(8.0, scale=12.0)),
]


def covariance(variance, length_scale, noise_variance):
    lags = np.sqrt(3) * np.abs(T[:, None] - T) / length_scale
    return variance * (1 + lags) * np.exp(-lags) + noise_variance * np.eye(len(T))


def mode(beliefs, y=Y):
    """Of the variance, the length scale, the noise variance, the mean and the coefficient of X, if it has a prior."""

    def cost(x):
        residuals = y - x[3] - x[4:].sum() * X
        value = stats.multivariate_normal.logpdf(residuals, cov=covariance(*x[:3]))
        return -value - sum(belief.logpdf(x[index]) for index, belief in beliefs.items())

    start = [beliefs[k].median() if k in beliefs else x for k, x in enumerate([1, 3, 0.1, 1, *[0] * (4 in beliefs)])]
    limits = [(1e-3, None)] * 3 + [(None, None)] * (len(start) - 3)
    for index, belief in beliefs.items():
        lower, upper = belief.support()
        limits[index] = max(lower, 1e-3) + 1e-9, min(upper, 1e3) - 1e-9
    return minimize(cost, start, bounds=limits, method="L-BFGS-B", jac="3-point", options={"ftol": 1e-14}).x


@pytest.mark.parametrize(("prior", "belief"), PAIRS)
@pytest.mark.parametrize("index", range(4))
def test_each_prior_on_each_parameter_gives_the_mode(prior, belief, index):
    tuned = START.fit(T, Y, priors={START.parameter_names[index]: prior})
    assert_allclose(tuned.parameters, mode({index: belief}), rtol=5e-3)
    assert_allclose(tuned.report.log_likelihood, tuned.log_likelihood(T, Y), rtol=1e-9)


def test_priors_of_the_mean_and_a_coefficient_act_together_and_narrow_them():
    y = Y + 1.2 * X
    given = {"mean": PAIRS[2][0], "coefficient[0]": PAIRS[4][0]}
    tuned = START.fit(T, y, regressors=X, priors=given)
    assert_allclose(tuned.parameters[[0, 1, 3, 4, 2]], mode({3: PAIRS[2][1], 4: PAIRS[4][1]}, y), rtol=5e-3)

    given = {"slope": priors.Normal(0.1, 0.01), "mean": priors.Normal(0, 0.5)}
    tuned = START.fit(T, Y, trend=True, hold=["kernel*", "noise*"], priors=given)
    design, inverse = np.column_stack([np.ones(40), T - tuned.trend[1]]), np.linalg.inv(covariance(1, 3, 0.1))
    spread = np.linalg.inv(design.T @ inverse @ design + np.diag([4, 1e4]))
    assert_allclose(tuned.mean_covariance, spread, rtol=1e-8)
    assert_allclose([tuned.mean, tuned.trend[0]], spread @ (design.T @ inverse @ Y + [0, 1e3]), rtol=1e-7)


@pytest.mark.parametrize("index", [1, 3])
def test_outputs_fields_and_dask_take_priors_too(index):
    prior, belief = PAIRS[0]
    expected, name = mode({index: belief}), START.parameter_names[index]
    outputs = hida.MultiOutput([START.kernel], [[1.0]], 0.1, 1.0)
    tuned = outputs.fit(T, Y, hold="mixing*", priors={name.replace("mean", "mean[0]"): prior})
    assert_allclose(np.delete(tuned.parameters, 2), expected, rtol=5e-3)
    field = hida.Field(1, 1.0, 3.0, 0.1).fit(T, Y, priors={name.removeprefix("kernel[0].") + "*": prior})
    assert_allclose([field.variance, field.length_scale, field.noise_variance, field.mean], expected, rtol=5e-3)
    frame = dd.from_pandas(pd.DataFrame({"t": T, "y": Y}), npartitions=2)
    if name == "mean":
        with pytest.raises(hida.HidaError, match="mean cannot take a prior"):
            hida.dask.fit(START, frame, priors={name: prior})
    else:
        tuned = hida.dask.fit(START, frame, priors={name: prior})
        assert_allclose(tuned.parameters, expected, rtol=5e-3)
        assert_allclose(tuned.report.log_likelihood, tuned.log_likelihood(T, Y), rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"hold": "mean", "priors": {"mean": PAIRS[1][0]}}, "it is held"),
        ({"hold": "*.variance", "priors": {"*.variance": PAIRS[1][0]}}, "it is held"),
        ({"priors": {"slope": PAIRS[1][0]}}, "not in the model"),
        ({"priors": {"period": PAIRS[1][0]}}, "no parameter 'period'"),
        ({"priors": {"noise_variance": priors.Uniform(-2, -1)}}, "none of its values"),
        ({"bounds": {"*.length_scale": (3, 4)}, "priors": {"*.length_scale": PAIRS[2][0]}}, "none of its values"),
    ],
)
def test_a_prior_that_cannot_count_is_refused(options, reason):
    with pytest.raises(hida.HidaError, match=reason):
        START.fit(T, Y, **options)


def test_a_cycle_has_its_harmonics_and_their_gradient():
    kernel = hida.Cycle(1, 2.0, 30.0, 7.0, falloff=1.5, harmonics=3)
    shares = np.arange(1, 4) ** -1.5 / (np.arange(1, 4) ** -1.5).sum()
    waves = sum(share * np.cos(2 * np.pi * j * T / 7) for j, share in enumerate(shares, 1))
    assert_allclose(kernel(T), hida.HidaMatern(1, 2.0, 30.0)(T) * waves, atol=1e-12)
    gp = hida.GaussianProcess.from_json(hida.GaussianProcess(kernel, 0.1).to_json())
    assert repr(gp.kernel) == repr(kernel) and eval(repr(kernel), vars(hida)) == kernel

    def at(step):
        return gp.with_parameters(gp.parameters + step).log_likelihood(T, Y)

    slopes = [(at(step) - at(-step)) / 2e-6 for step in 1e-6 * np.eye(6)]
    assert_allclose(gp.log_likelihood_and_gradient(T, Y)[1], slopes, rtol=1e-5, atol=1e-6)


def test_predictions_with_noise_and_one_step_ahead():
    order, error = RNG.permutation(40), np.linspace(0.1, 0.5, 40)
    posterior = START.condition(T[order], Y[order], error[order])
    assert_allclose(posterior.predict(with_noise=True)[1], posterior.predict()[1] + 0.1 + error[order] ** 2)
    assert_allclose(posterior.predict(31.0, with_noise=True)[1], posterior.predict(31.0)[1] + 0.1)
    for other in {"component": 0}, {"derivative": 1}:
        with pytest.raises(hida.HidaError, match="noise"):
            posterior.predict(with_noise=True, **other)
    factor = np.linalg.cholesky(covariance(1, 3, 0.1) + np.diag(error**2))
    misses = np.diag(factor) * np.linalg.solve(factor, Y - 1)
    assert_allclose(posterior.one_step_ahead(), [(Y - misses)[order], np.diag(factor)[order] ** 2], rtol=1e-9)


def test_the_automatic_fit_knows_dates_and_reports_what_is_wrong():
    dates, days = pd.date_range("2021-03-01", periods=200), np.arange(200)
    y = np.sin(2 * np.pi * days / 7) + 0.01 * days + 0.1 * RNG.normal(size=200)
    y[33] += 9
    gp = pickle.loads(pickle.dumps(hida.fit(dates, y, period=pd.Timedelta(days=30))))
    assert sorted(one.value for name, one in gp.report.estimates.items() if name.endswith("period")) == [7, 30]
    assert gp.report.outliers == (33,) and "warning: 1 outlier: index 33" in str(gp.report)
    assert hida.fit(days, y, trend=False).trend is None
    assert hida.fit(days, y, max_seconds=1e-9).report.stop == "time limit"
    assert "limit of 1 terms" in hida.fit(days, y, max_terms=1, trend=False).report.warnings[-1]

    y[33] = np.nan
    data, fold, *_ = gp.condition(dates, y).plot().axes
    assert_allclose(data.lines[0].get_ydata(), np.delete(y, 33))
    assert data.lines[0].get_xdata()[0] == dates[0] and fold.get_title("left") == "Folded at 7"
