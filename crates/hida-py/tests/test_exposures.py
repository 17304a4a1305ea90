"""Means over exposures, through each way in."""

import io
import pickle

import astropy.units as u
import dask.dataframe as dd
import jax
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import hida
import hida.dask
import hida.jax
import hida.pymc

jax.config.update("jax_enable_x64", True)

GP = hida.GaussianProcess(hida.HidaMatern(0, 1.3, 4.0), 0.1, 0.2)
RNG = np.random.default_rng(0)
T, Y, WIDTH = RNG.uniform(0, 40, 50), RNG.normal(size=50), RNG.uniform(0.5, 3, 50)


def covariance(t, width, other, other_width):
    """The second difference of the kernel's second antiderivative."""
    total = 0.0
    for left in -0.5, 0.5:
        for right in -0.5, 0.5:
            x = np.abs((t + left * width)[:, None] - (other + right * other_width)) / 4.0
            total = total - np.sign(left * right) * 1.3 * 16.0 * (np.expm1(-x) + x)
    return total / np.outer(width, other_width)


DENSE = covariance(T, WIDTH, T, WIDTH) + 0.1 * np.eye(50)
EXPECTED = multivariate_normal.logpdf(Y, np.full(50, 0.2), DENSE)


def test_every_method_takes_them():
    objective = pickle.loads(pickle.dumps(GP.objective(T, Y, exposure=WIDTH)))
    posterior = pickle.loads(pickle.dumps(GP.condition(T, Y, exposure=WIDTH)))
    for found in (
        GP.log_likelihood(T, Y, exposure=WIDTH),
        GP.log_likelihood(list(T), Y, exposure=pd.Series(WIDTH)),
        GP.log_likelihood_and_gradient(T, Y, exposure=WIDTH)[0],
        GP.gradients(T, Y, exposure=WIDTH).log_likelihood,
        objective.log_likelihood(objective.start),
        posterior.log_likelihood,
    ):
        assert found == pytest.approx(EXPECTED, abs=1e-10)
    weights = np.linalg.solve(DENSE, Y - 0.2)
    assert_allclose(GP.solve(T, np.column_stack([Y, Y]), exposure=WIDTH)[:, 1], weights, atol=1e-11)

    t, width = np.array([[5.0, 1.0], [20.0, 6.0]]), np.array([[9.0, 0.5], [40.0, 9.0]])
    cross = covariance(t.ravel(), width.ravel(), T, WIDTH)
    joint = covariance(t.ravel(), width.ravel(), t.ravel(), width.ravel()) - cross @ np.linalg.solve(DENSE, cross.T)
    mean, variance = posterior.predict(t, exposure=width)
    assert_allclose([mean.ravel(), variance.ravel()], [0.2 + cross @ weights, np.diag(joint)], atol=1e-11)
    assert posterior.expected(5.0, exposure=9.0).mean == pytest.approx(mean[0, 0])
    assert_allclose(posterior.covariance(t.ravel(), exposure=width.ravel()), joint, atol=1e-11)
    assert posterior.sample([20.0], 500, exposure=40, seed=0).var() == pytest.approx(joint[2, 2], rel=0.25)
    assert GP.sample([0.0], 2000, exposure=4.0, seed=0).var() == pytest.approx(2.6 / np.e, rel=0.12)
    density = multivariate_normal.logpdf(1.0, mean[0, 0], variance[0, 0] + 0.1)
    assert posterior.log_predictive_density([5.0], [1.0], exposure=9.0) == pytest.approx([density])


@pytest.mark.filterwarnings("ignore:.*(R-hat|effective draws)")
def test_fits_take_them():
    start = hida.GaussianProcess(hida.HidaMatern(1, 1.0, 4.0), 0.1)
    y = start.sample(T, exposure=WIDTH, seed=1) + 0.1 * Y
    for fitted in (
        start.fit(T, y, exposure=WIDTH),
        start.fit_shared([(T, y, None, None, None, None, None, WIDTH)]),
        hida.fit(T, y, exposure=WIDTH),
    ):
        assert fitted.report.log_likelihood == pytest.approx(fitted.log_likelihood(T, y, exposure=WIDTH))
    draws = start.sample_parameters(T, y, exposure=WIDTH, draws=300, chains=2, hold="mean")
    assert draws.predict(T[0], exposure=WIDTH[0], models=9)[0] == pytest.approx(draws.predict(models=9)[0][0])

    frame = pd.DataFrame({"t": T, "y": Y, "w": WIDTH, "key": 1})
    frame = dd.from_pandas(frame, npartitions=2)
    for exposure, widths in ("w", WIDTH), (2.0, 2.0):
        scores = hida.dask.score_groups(GP, frame, "key", exposure=exposure).compute(scheduler="sync")
        assert scores.log_likelihood.item() == pytest.approx(GP.log_likelihood(T, Y, exposure=widths))
    with pytest.raises(hida.HidaError, match="takes no exposures"):
        hida.dask.log_likelihood(GP, frame, exposure="w")


def test_widths_follow_the_unit_of_the_times():
    dates = np.datetime64("2020-01-01") + (T * 86400e9).astype("timedelta64[ns]")
    durations = (WIDTH * 86400e9).astype("timedelta64[ns]")
    for t, exposure in (dates, durations), (dates, WIDTH), (T, durations), (T * u.day, WIDTH * 24 * u.hour):
        assert GP.log_likelihood(t, Y, exposure=exposure) == pytest.approx(EXPECTED, abs=1e-9)
    assert GP.log_likelihood(dates, Y, exposure=pd.Timedelta("36h")) == pytest.approx(
        GP.log_likelihood(T, Y, exposure=1.5)
    )
    with pytest.raises(hida.HidaError, match="exposure has the unit s"):
        GP.log_likelihood(T, Y, exposure=30 * u.s)

    text = "t,y,exptime\n1,2,43200\n2,3,0\n"
    table = hida.read(io.StringIO(text), exposure="exptime", exposure_unit="s")
    assert table.exposure.tolist() == [0.5, 0.0] and "exposure='exptime'" in repr(table)
    with pytest.warns(UserWarning, match="pass exposure=table.exposure"):
        GP.log_likelihood(*table)
    assert GP.log_likelihood(*table, exposure=table.exposure) == GP.log_likelihood([1, 2], [2, 3], exposure=[0.5, 0])
    with pytest.warns(UserWarning, match="periods' middles"):
        GP.log_likelihood(pd.period_range("2020-01", periods=50, freq="M"), Y, exposure=30)
    assert hida.read(io.StringIO(text), value="y", exposure_width=2).exposure.tolist() == [2.0, 2.0]
    with pytest.raises(hida.HidaError, match="exposure_unit= does not apply"):
        hida.read(io.StringIO(text), value="y", exposure_unit="s")


def test_refusals_name_their_cause():
    for call, words in [
        (lambda: GP.log_likelihood(T, Y, exposure=np.where(np.arange(50) == 7, -1, WIDTH)), "exposure at index 7"),
        (lambda: GP.log_likelihood(T, Y, exposure=WIDTH[1:]), "exposure has length 49"),
        (lambda: GP.log_likelihood(np.arange(99.0), np.zeros(99), exposure=500), "more than 64"),
        (lambda: GP.log_likelihood(T, Y, exposure=pd.date_range("2020", periods=50)), "not dates"),
        (lambda: GP.condition(T, Y).predict(exposure=1.0), "exposure goes with times"),
        (lambda: GP.condition(T, Y).predict([1.0], exposure=np.nan), "exposure at index 0"),
        (lambda: hida.OnlineFilter(GP).push(T, Y, exposure=1.0), "takes no exposures"),
        (lambda: hida.OnlineFilter(GP).forecast(T, exposure=1.0), "takes no exposures"),
        (lambda: hida.jax.log_likelihood(GP, T, Y, exposure=-WIDTH), "exposure at index 0"),
    ]:
        with pytest.raises(hida.HidaError, match=words):
            call()


def test_jax_takes_them_traced_or_not():
    expected = GP.gradients(T, Y, exposure=WIDTH)

    def hooked(length, t, width):
        return hida.jax.log_likelihood(GP, t, Y, exposure=width, parameters={"kernel[0].length_scale": length})

    for function in hooked, lambda length, t, _: hooked(length, t, WIDTH):
        value, slopes = jax.jit(jax.value_and_grad(function, (0, 1)))(4.0, T, WIDTH)
        assert_allclose(np.hstack([value, *slopes]), np.hstack([EXPECTED, expected.parameters[1], expected.time]))
    assert jax.jit(hooked)(4.0, T, 2.0) == pytest.approx(GP.log_likelihood(T, Y, exposure=2.0))
    with pytest.raises(NotImplementedError, match="no derivative for the exposure"):
        jax.grad(hooked, 2)(4.0, T, WIDTH)

    assert hida.jax.numpyro_dist(GP, T, exposure=WIDTH).log_prob(Y) == pytest.approx(EXPECTED)
    drawn = hida.jax.numpyro_dist(GP, T[:1], exposure=1e4).sample(jax.random.key(0), (400,))
    assert drawn.var() == pytest.approx(0.1, rel=0.3)


def test_pymc_takes_them():
    length, t = pt.dscalar(), pt.dvector()
    value = hida.pymc.log_likelihood(
        GP, t, pt.as_tensor(Y) + 0 * t, exposure=2.0, parameters={"kernel[0].length_scale": length}
    )
    expected, slopes = GP.log_likelihood_and_gradient(T, Y, exposure=2.0)
    function = pytensor.function([length, t], [value, pytensor.grad(value, length)], mode="NUMBA")
    assert_allclose(function(4.0, T), [expected, slopes[1]])
    with pm.Model():
        variable = hida.pymc.marginal("y", GP, T, exposure=WIDTH)
        far = hida.pymc.marginal("z", GP, T[:1], exposure=1e4)
    assert pm.logp(variable, Y).eval(mode="FAST_COMPILE") == pytest.approx(EXPECTED)
    assert pm.draw(far, 400, random_seed=0, mode="FAST_COMPILE").var() == pytest.approx(0.1, rel=0.3)
