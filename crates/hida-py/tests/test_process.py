"""One output, against dense NumPy algebra and finite differences."""

import json

import emcee
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import hida


def test_outputs_match_dense_algebra(gp, data):
    (t, y), error, at = data, np.linspace(0, 0.2, 400), np.array([310.0, 4.5, 100.0])
    covariance = gp.kernel(t[:, None] - t) + np.diag(0.02 + error**2)
    inverse, posterior = np.linalg.inv(covariance), gp.condition(t, y, error)
    assert_allclose(gp.log_likelihood(t, y, error=error), multivariate_normal(np.full(400, 3.0), covariance).logpdf(y))

    def dense(kernel, times, n=0):
        cross = kernel(times[:, None] - t, derivative=n)
        return cross @ inverse @ (y - 3), (-1) ** n * kernel(0.0, derivative=2 * n) - np.sum(cross @ inverse * cross, 1)

    assert_allclose(np.array(posterior.predict(at)) - [[3], [0]], dense(gp.kernel, at), atol=1e-9)
    assert_allclose(np.array(posterior.predict()) - [[3], [0]], dense(gp.kernel, t), atol=1e-9)
    assert_allclose(
        posterior.predict(at, component=0, derivative=1), dense(hida.HidaMatern(2, 1, 30), at, 1), atol=1e-9
    )
    assert_allclose(posterior.leave_one_out(), (y - inverse @ (y - 3) / np.diag(inverse), 1 / np.diag(inverse)))
    draws = posterior.sample(at, 2000, seed=1)
    assert_allclose(draws.var(axis=0), posterior.predict(at)[1], rtol=0.15)
    assert np.ndim(posterior.predict(4.5)[0]) == 0 and gp.sample(at, seed=2).shape == (3,)


@pytest.mark.parametrize(
    "kernel",
    [
        hida.HidaMatern(1, 1.0, 20.0, 7.0),
        hida.DampedOscillator(1.0, 7.0, 3.0) + 0.5 * hida.Rotation(1.0, 9.0, 2.0, 1.0, 0.4),
        hida.QuasiPeriodic(1, 1.0, 50.0, 7.0, 1.5) + hida.HidaMatern(0, 0.1, 2.0),
        hida.CeleriteComplex(1.0, 0.05, 0.1, 1.0),
    ],
)
def test_the_gradient_matches_differences_for_every_named_parameter(kernel, data):
    gp = hida.GaussianProcess(kernel, 0.05, 3.0, trend=(0.001, 100.0))
    gradient, x = gp.log_likelihood_and_gradient(*data)[1], gp.parameters
    assert len(gradient) == len(gp.parameter_names) and gp.parameter_names[-2:] == ["noise_variance", "mean"]
    for slope, step in zip(gradient * x, np.diag(1e-6 * x), strict=True):
        low, high = (gp.with_parameters(x + sign * step).log_likelihood(*data) for sign in (-1, 1))
        assert_allclose(slope, (high - low) / 2e-6, rtol=1e-5, atol=1e-4)


def test_scipy_and_emcee_drive_the_flat_vector(gp, data):
    tuned, objective = gp.fit(*data), gp.objective(*data)
    found = minimize(objective, objective.start, jac=True, method="L-BFGS-B")
    assert_allclose(-found.fun, tuned.log_likelihood(*data), atol=1e-3)
    assert objective.log_likelihood(np.full(7, 1e4)) == -np.inf

    objective = tuned.objective(*data, hold=["kernel*", "mean"])
    sampler = emcee.EnsembleSampler(8, 1, objective.log_likelihood)
    sampler.random_state = np.random.RandomState(1).get_state()
    sampler.run_mcmc(objective.start + np.linspace(-0.1, 0.1, 8)[:, None], 400)
    error = tuned.report.estimates["noise_variance"].standard_error
    assert_allclose(np.exp(sampler.get_chain(discard=50)).std(), error, rtol=0.25)


def test_fit_holds_bounds_searches_and_reports(gp, data):
    t, y = data
    tuned = gp.fit(t, y, hold=["*.period", "mean"], bounds={"kernel[0].length_scale": (None, 10)})
    assert (tuned.kernel.terms[1].period, tuned.mean, tuned.report.stop) == (7.0, 3.0, "converged")
    assert tuned.report.estimates["kernel[0].length_scale"].at_bound and "at its bound" in str(tuned.report)
    far = hida.GaussianProcess(hida.HidaMatern(2, 1, 1) + hida.DampedOscillator(1, 50, 1), 1.0)
    assert_allclose(far.fit(t, y, search=True).parameters[3], 7.0, rtol=0.02)
    assert any(abs((term.period or 0) - 7) < 0.2 for term in hida.fit(t, y).kernel.terms)
    assert gp.fit(t, y, progress=lambda evaluations, best: evaluations > 3).report.stop == "cancelled"
    with pytest.raises(hida.HidaError, match="no parameter 'period'"):
        gp.fit(t, y, hold="period")

    step = t > 150
    sloped = gp.fit(t, y + 0.5 * t + 9 * step, trend=True, regressors=step)
    assert_allclose([sloped.trend[0], sloped.report.estimates["coefficient"].value], [0.5, 9], rtol=0.05)
    shared = gp.fit_shared([(t[:200], y[:200]), (t[200:], y[200:] + 50, 0.01)]).report.estimates
    assert_allclose(shared["series[1].mean"].value - shared["series[0].mean"].value, 50, atol=0.5)


def test_a_progress_callback_may_compute_in_threads():
    gp, long, seen = hida.GaussianProcess(hida.HidaMatern(1, 1.0, 5.0, 7.0), 0.1), np.arange(9000.0), []

    def progress(evaluations, best):
        seen.append(evaluations)
        gp.log_likelihood(long, np.sin(long))

    report = gp.fit(
        long[:100], np.sin(long[:100]) + 0.1 * np.cos(long[:100] ** 2), search=True, progress=progress
    ).report
    assert seen == list(range(1, report.evaluations + 1))


def test_kernels_combine_and_refuse():
    first, second, lags = hida.Periodic(2.0, 3.0, 1.0), hida.HidaMatern(1, 1.0, 4.0), np.linspace(-5, 5, 11)
    assert_allclose((first * second + np.float64(2) * first)(lags), first(lags) * (second(lags) + 2), atol=1e-12)
    assert sum([first, second]) == first + second and second.smoothness == 1
    assert_allclose(hida.HidaMatern(0, 1.0, 1.0).psd([0.0, 1.0]), [2, 1])
    assert hida.Kernel([hida.Term(0, 2.0, 5.0), hida.Term(0, -1.0, 2.5)]).variance == 1
    for arguments in [(1, -1.0, 1.0), (-1, 1.0, 1.0), (99, 1.0, 1.0), (1, 1.0, np.nan)]:
        with pytest.raises(hida.HidaError):
            hida.HidaMatern(*arguments)


def test_model_files_keep_everything(gp, tmp_path):
    path = tmp_path / "model.json"
    gp.save(path)
    stored = json.loads(path.read_text())
    assert set(stored) == {"format", "kernel", "noise_variance", "mean"} and hida.GaussianProcess.load(path) == gp
    stored |= {"trend": {"slope": 2.0, "origin": 1.0}, "dates": True, "reading": {"time": "day"}}
    assert json.loads(hida.GaussianProcess.from_json(json.dumps(stored)).to_json()) == stored

    grouped = hida.GaussianProcess(hida.Periodic(1.0, 3.0, 1.0) + gp.kernel, 0.1)
    models = grouped, hida.GaussianProcess.from_json(grouped.to_json())
    assert_allclose(*(model.condition([0, 1], [1, 2]).predict(0.5, component=1) for model in models))
    with pytest.raises(FileNotFoundError):
        hida.GaussianProcess.load(tmp_path / "absent.json")
    with pytest.raises(hida.HidaError, match="has format 3"):
        hida.GaussianProcess.from_json('{"format": 3}')


def test_the_online_filter_matches_the_batch_and_survives_a_restart(gp, data, tmp_path):
    t, y = (column[np.argsort(data[0])] for column in data)
    online = hida.OnlineFilter(gp)
    online.push(t[:-1], y[:-1])
    with pytest.raises(hida.HidaError, match="before"):
        online.push([400.0, 0.0], [1.0, 1.0])
    online.save(tmp_path / "state.json")
    online = hida.OnlineFilter.load(tmp_path / "state.json")
    online.push(t[-1], y[-1])
    assert_allclose([online.log_likelihood, online.count], [gp.log_likelihood(t, y), 400])
    assert_allclose(online.forecast([305.0]), gp.condition(t, y).predict([305.0]))


@pytest.mark.parametrize("points", [200, 5000])
def test_an_objective_takes_a_vector_in_each_row(points):
    rng = np.random.default_rng(1)
    t, y = np.sort(rng.uniform(0, 100, points)), rng.normal(size=points)
    objective = hida.GaussianProcess(hida.DampedOscillator(1.0, 5.0, 0.7), 0.1).objective(t, y, 0.1)
    # Some are overdamped, and two are no model.
    vectors = objective.start + 0.5 * rng.normal(size=(37, 5))
    vectors[3, 0], vectors[20, 1] = np.nan, 1e4
    expected = [objective.log_likelihood(vector) for vector in vectors]
    assert expected[3] == expected[20] == -np.inf
    for form in vectors, np.asfortranarray(vectors), vectors.tolist():
        np.testing.assert_allclose(objective.log_likelihood(form), expected, rtol=1e-11)
    np.testing.assert_allclose(objective.log_likelihood(vectors[:1]), expected[:1], rtol=1e-11)
    assert objective.log_likelihood(vectors[:0]).shape == (0,)
    assert objective.log_likelihood(vectors[0][:, None]) == expected[0]
    for wrong in vectors.T, vectors[None]:
        with pytest.raises(hida.HidaError, match=r"or \(vectors, 5\)"):
            objective.log_likelihood(wrong)
    of_one = objective.process(objective.start).objective(t, y, hold=objective.names[1:])
    assert [of_one.log_likelihood(np.zeros((rows, 1))).shape for rows in (1, 2)] == [(1,), (2,)]
