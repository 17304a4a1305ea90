"""Native NUTS from Python. The Rust tests compare it with grids."""

import pickle
import warnings

import numpy as np
import pytest

import hida

GP = hida.GaussianProcess(hida.DampedOscillator(1.0, 7.0, 4.0), 0.05, 2.0)


@pytest.fixture(scope="module")
def series():
    rng = np.random.default_rng(2)
    t = rng.uniform(0, 150, 150)
    return t, GP.sample(t, seed=rng) + 0.05**0.5 * rng.normal(size=150)


@pytest.fixture(scope="module")
def draws(series):
    return GP.sample_parameters(*series, priors={"kernel[0].quality": hida.priors.LogNormal(1.0, 1.0)}, hold="mean")


def test_the_diagnostics_are_those_of_arviz(draws):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

    converted = draws.to_arviz()
    assert converted.sample_stats["diverging"].shape == draws.parameters["kernel[0].period"].shape == (4, 1000)
    for name in draws.parameters:
        assert draws.r_hat[name] == pytest.approx(float(arviz.rhat(converted)[name]), abs=1e-9)
        assert draws.effective_bulk[name] == pytest.approx(float(arviz.ess(converted)[name]), rel=1e-3)
        tail = arviz.ess(converted, method="tail", prob=(0.05, 0.95))[name]
        assert draws.effective_tail[name] == pytest.approx(float(tail), rel=1e-3)


def test_the_draws_cover_the_truth_and_say_what_they_assumed(draws):
    assert draws.warnings == () and "mean" not in draws.parameters
    for name, truth in zip(GP.parameter_names[:4], GP.parameters, strict=False):
        assert draws.parameters[name].min() < truth < draws.parameters[name].max()
    assert draws.priors["kernel[0].quality"] == hida.priors.LogNormal(1.0, 1.0)
    assert "kernel[0].quality" not in draws.default_priors and str(draws).count("(default)") == 3


def test_a_prediction_is_the_mixture_of_the_draws_own(series):
    with pytest.warns(UserWarning, match="effective draws|disagree"):
        few = GP.sample_parameters(*series, draws=10, chains=2, warmup=100)
    posteriors = [few.process(*place).condition(*series) for place in np.ndindex(2, 10)]
    for options in {}, {"t": [151.0, 3.0], "with_noise": True}, {"t": 5.0, "component": 0, "derivative": 1}:
        means, variances = np.moveaxis([posterior.predict(**options) for posterior in posteriors], 1, 0)
        expected = means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)
        assert np.allclose(pickle.loads(pickle.dumps(few)).predict(**options), expected, rtol=1e-10)


@pytest.mark.filterwarnings("ignore:.*(effective draws|disagree)")
def test_new_groups_and_regressors_are_fitted_first(series):
    t, y = series
    group, regressor = np.where(np.arange(150) % 2, "b", "a"), np.sin(t * t)
    values, heard = y + 500 * (group == "b") + 2 * regressor, []
    options = {"group": group, "regressors": regressor, "draws": 200, "warmup": 200}
    found = GP.sample_parameters(t, values, **options, progress=lambda *counts: heard.append(counts))
    assert "offset[a]" not in found.parameters and (1600, 1600) in heard
    assert abs(found.parameters["offset[b]"].mean() - 500) < 0.3 > abs(found.parameters["coefficient[0]"].mean() - 2)
    assert np.array_equal(found.parameters["mean"], GP.sample_parameters(t, values, **options).parameters["mean"])


def test_bad_data_raise_and_progress_can_stop(series):
    with pytest.raises(hida.HidaError, match="time at index 0"):
        GP.sample_parameters([np.nan, 1.0], [0.0, 1.0])
    with pytest.raises(hida.HidaError, match="no parameter 'period'"):
        GP.sample_parameters(*series, priors={"period": hida.priors.Normal(7, 1)})
    with pytest.raises(hida.HidaError, match="interrupted"):
        GP.sample_parameters(*series, draws=10**6, progress=lambda done, total: True)
    with pytest.raises(ZeroDivisionError):
        GP.sample_parameters(*series, draws=10**6, progress=lambda done, total: 1 / 0)
