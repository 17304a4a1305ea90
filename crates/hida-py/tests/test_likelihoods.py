"""Counts, outliers and limits through the Python interface, against SciPy's distributions."""

import io
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import hida
import hida.dask

KERNEL = hida.HidaMatern(1, 0.7, 10.0)
POISSON = hida.GaussianProcess(KERNEL, mean=0.4, likelihood=hida.Poisson())
DENSITIES = {
    hida.Poisson(): lambda f: stats.poisson.pmf(3, 5 * np.exp(f)),
    hida.NegativeBinomial(2.0): lambda f: stats.nbinom.pmf(3, 2, 2 / (2 + 5 * np.exp(f))),
    hida.Binomial(): lambda f: stats.binom.pmf(3, 5, special.expit(f)),
    hida.Binomial("probit"): lambda f: stats.binom.pmf(3, 5, stats.norm.cdf(f)),
}


@pytest.fixture
def counts():
    rng = np.random.default_rng(0)
    t, size = rng.uniform(0, 100, 150), rng.uniform(1, 4, 150)
    return t, rng.poisson(size * np.exp(np.sin(t / 6))), size


@pytest.mark.parametrize("likelihood", DENSITIES)
def test_one_count_is_exact_and_its_model_travels(likelihood):
    gp = hida.GaussianProcess(KERNEL, mean=0.4, likelihood=likelihood)
    exact = np.log(stats.norm(0.4, 0.7**0.5).expect(DENSITIES[likelihood], lb=-9, ub=9))
    for model in gp, pickle.loads(pickle.dumps(gp)), hida.GaussianProcess.from_json(gp.to_json()):
        assert model.likelihood == likelihood
        assert model.log_likelihood([0.0], [3], size=[5]) == pytest.approx(exact, abs=1e-6)
    far_away = gp.condition([1e4], [0]).log_predictive_density([0.0], [3], size=5)
    assert far_away == pytest.approx([exact], abs=1e-6)


def test_a_limit_is_a_tail_and_a_posterior_keeps_it():
    gp = hida.GaussianProcess(KERNEL, 0.3)
    assert gp.log_likelihood([0.0], [-1.2], censored=[-1]) == pytest.approx(stats.norm.logcdf(-1.2))
    posterior = pickle.loads(pickle.dumps(gp.condition([0.0], [-1.2], censored=[1])))
    assert posterior.log_likelihood == pytest.approx(stats.norm.logsf(-1.2))
    assert posterior.innovations() == pytest.approx([stats.truncnorm.mean(-1.2, np.inf)])


def test_a_rate_is_log_normal_and_the_objective_climbs_to_the_fit(counts):
    t, y, size = counts
    gp = POISSON.fit(t, y, size=size)
    posterior = gp.condition(t, y, size=size)
    mean, variance = posterior.predict([20.0, 130.0])
    rate = stats.lognorm(np.sqrt(variance), scale=np.exp(mean))
    np.testing.assert_allclose(posterior.expected([20.0, 130.0], level=0.8), [rate.mean(), *rate.interval(0.8)])
    objective = gp.objective(t, y, size=size)
    value, gradient = objective(objective.start)
    assert -value == pytest.approx(gp.report.log_likelihood) and np.abs(gradient).max() < 0.01
    assert posterior.plot().axes[0].get_ylabel() == "rate"


def test_the_mean_of_all_zeros_has_a_posterior():
    t = np.arange(20.0)
    draws = POISSON.sample_parameters(t, 0 * t, hold="kernel*", draws=1500, warmup=200, chains=2, seed=1)
    grid = np.linspace(-50, 2, 105)
    at_mean = [hida.GaussianProcess(KERNEL, mean=mean, likelihood=hida.Poisson()) for mean in grid]
    weight = np.exp([gp.log_likelihood(t, 0 * t) for gp in at_mean]) * stats.norm.pdf(grid, 0.4, 10 * 1.7**0.5)
    assert draws.parameters["mean"].mean() == pytest.approx(np.average(grid, weights=weight), abs=1.5)


def test_many_series_take_sizes_and_what_is_exact_only_refuses(counts):
    t, y, size = counts
    frame = dd.from_pandas(pd.DataFrame({"t": t, "y": y, "n": size, "cell": 0}).sort_values("t"), npartitions=1)
    scores = hida.dask.score_groups(POISSON, frame, by="cell", size="n").compute()
    assert scores["log_likelihood"].item() == pytest.approx(POISSON.log_likelihood(t, y, size=size))
    for job in lambda: hida.dask.log_likelihood(POISSON, frame), lambda: hida.OnlineFilter(POISSON):
        with pytest.raises(hida.HidaError, match="Gaussian"):
            job()


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (lambda: POISSON.log_likelihood([3, 1, 2], [0, 1, -2]), "index 2 .*-2"),
        (lambda: POISSON.log_likelihood([1, 2], [0, 1], [0.1, 0.1]), "error"),
        (lambda: POISSON.log_likelihood([1, 2], [0, 1], censored=[0, 1]), "censored|limit"),
        (lambda: hida.GaussianProcess(KERNEL, 0.1).log_likelihood([1, 2], [0, 1], size=[1, 2]), "size"),
        (lambda: hida.GaussianProcess(KERNEL, 0.1, likelihood=hida.Poisson()), "noise"),
        (lambda: hida.fit(*hida.read(io.StringIO("1,2\n2,<1\n"), limits="censored")), "censored=table.censored"),
        (lambda: POISSON.sample_parameters([1, 2], [0, 0], size=0), "observations"),
        (lambda: hida.StudentT(0), "degrees"),
        (lambda: hida.Binomial("cloglog"), "probit"),
    ],
)
def test_refusals(job, words):
    with pytest.raises(hida.HidaError, match=words):
        job()
