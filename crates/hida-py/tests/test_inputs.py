"""Masks, units and dates from other packages."""

import datetime
import pickle

import astropy.units as u
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from astropy.table import MaskedColumn, QTable
from astropy.time import Time, TimeDelta
from astropy.utils import iers
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose

import hida
import hida.dask

iers.conf.auto_download = False

T, Y = np.array([0, 0.5, 1.25, 2, 3, 3.5]), np.array([0.2, 0.7, 0.9, 0.4, -0.5, -0.6])
GP = hida.GaussianProcess(hida.HidaMatern(1, 1.0, 2.0))
# From dense algebra, with errors of 0.1.
WHOLE, WITHOUT_THIRD = -3.202409054860343, -3.428654430316456
THIRD = np.arange(6) == 2
SPOILT = np.where(THIRD, 50, Y)
DATES = np.datetime64("2024-03-01T00", "ns") + (24 * T).astype("m8[h]")
PINT = pint.UnitRegistry()


@pytest.mark.parametrize(
    "y",
    [
        Masked(SPOILT, mask=THIRD),
        Masked(SPOILT * u.mag, mask=THIRD),
        MaskedColumn(SPOILT, mask=THIRD),
        QTable({"y": MaskedColumn(SPOILT, mask=THIRD, unit="mag")})["y"],
        list(Masked(SPOILT, mask=THIRD)),
        list(np.ma.array(SPOILT, mask=THIRD)),
        [np.ma.array([value], mask=[hidden]) for value, hidden in zip(SPOILT, THIRD, strict=True)],
        np.ma.array([*Y[:2], "n/a", *Y[3:]], mask=THIRD, dtype=object),
    ],
)
def test_every_mask_is_obeyed(y):
    assert_allclose(GP.log_likelihood(T, y, 0.1), WITHOUT_THIRD, rtol=1e-12)
    assert_allclose(hida.MultiOutput([GP.kernel], [[1.0]], 0.01).log_likelihood(T, y), WITHOUT_THIRD, rtol=1e-12)


def test_a_masked_time_or_error_beside_a_value_is_refused():
    with pytest.raises(hida.HidaError, match="error at index 2"):
        GP.log_likelihood(T, Y, Masked(np.full(6, 0.1), mask=THIRD))
    for t in Masked(T, mask=THIRD), Time(np.ma.array(T + 60000, mask=THIRD), format="mjd"):
        with pytest.raises(hida.HidaError, match="time at index 2"):
            GP.log_likelihood(t, Y, 0.1)


@pytest.mark.parametrize(
    ("t", "y", "error"),
    [
        (T * u.d, Y * u.mag, 100 * u.mmag),
        (T, Y * u.ABmag, np.full(6, 100) * u.mmag),
        (T, Y * u.s, 100 * u.ms),
        (T, Y * u.Jy, 0.1),
        (T * PINT.day, Y * PINT.meter, 10 * PINT.centimeter),
        (T, xr.DataArray(Y * PINT.meter), xr.DataArray(np.full(6, 10) * PINT.centimeter)),
        (T, Y * PINT.kelvin, PINT.Quantity(0.1, "degC")),
        (T, PINT.Quantity(Y, "degC"), 0.18 * PINT.delta_degF),
        (MaskedColumn(T, unit="d"), MaskedColumn(Y, unit="mag"), MaskedColumn([100] * 6, unit="mmag")),
    ],
)
def test_errors_are_converted_to_the_unit_of_the_values(t, y, error):
    assert_allclose(GP.log_likelihood(t, y, error), WHOLE, rtol=1e-12)


def model(length_scale=2.0, variance=1.0, **more):
    return hida.GaussianProcess(hida.HidaMatern(1, variance, length_scale), **more)


HOURS, IN_HOURS = 24 * T * u.h, model(48 * u.h)
FRAME = dd.from_pandas(pd.DataFrame({"t": T, "y": Y}), npartitions=2)


def pushed(gp, t):
    online = hida.OnlineFilter(gp)
    online.push(t, Y, 0.1)
    return online


@pytest.mark.parametrize(
    ("mistake", "unit"),
    [
        (lambda: IN_HOURS.log_likelihood(T, Y, 0.1), "h"),
        (lambda: IN_HOURS.log_likelihood(T * u.d, Y, 0.1), "h"),
        (lambda: IN_HOURS.log_likelihood(DATES, Y, 0.1), "h"),
        (lambda: IN_HOURS.with_parameters(IN_HOURS.parameters).sample(T), "h"),
        (lambda: pickle.loads(pickle.dumps(IN_HOURS)).objective(T, Y), "h"),
        (lambda: hida.GaussianProcess(2 * IN_HOURS.kernel + GP.kernel).condition(T, Y), "h"),
        (lambda: hida.MultiOutput([IN_HOURS.kernel], [[1.0]], 0.01).log_likelihood(T, Y), "h"),
        (lambda: hida.SpaceTime(IN_HOURS, [[0.0]], hida.Field(1, 1.0, 1.0)).log_likelihood(T, Y), "h"),
        (lambda: hida.dask.log_likelihood(IN_HOURS, FRAME), "h"),
        (lambda: pushed(IN_HOURS, T), "h"),
        (lambda: pushed(GP, T).forecast(96 * u.h), "h"),
        (lambda: model(48 * PINT.hour).log_likelihood(T, Y, 0.1), "hour"),
        (lambda: model(2 * u.d).log_likelihood(HOURS, Y, 0.1), "h"),
        (lambda: model(datetime.timedelta(2)).log_likelihood(HOURS, Y, 0.1), "h"),
        (lambda: hida.HidaMatern(0, 1.0, 2 * u.d, 48 * u.h, sine=0.01), "h"),
        (lambda: hida.DampedOscillator(1.0, 2.0, 3 * u.s), "s"),
        (lambda: model(2 * u.d).kernel + IN_HOURS.kernel, "h"),
        (lambda: IN_HOURS.kernel(1 * u.d), "d"),
        (lambda: model(variance=1 * u.mmag**2).log_likelihood(T, Y * u.mag), "mag"),
        (lambda: model(mean=3 * u.percent).log_likelihood(T, Y), "%"),
        (lambda: hida.targets.cosine(1.0, 3 * u.min), "min"),
        (lambda: hida.Field(1, 1.0, 2 * u.km).log_likelihood(T * u.m, Y, 0.1), "m"),
        (lambda: hida.Field(1, 1.0, 2 * u.km).condition(T * u.km, Y, 0.1).predict(T * u.m), "m"),
        (lambda: GP.log_likelihood(T, Y, 100 * u.mmag), "mmag"),
        (lambda: GP.log_likelihood(T, Y * u.mag, 0.1 * u.Jy), "Jy"),
        (lambda: GP.condition(T, Y, 0.1).predict(36 * u.h), "h"),
        (lambda: GP.condition(T * u.d, Y, 0.1).sample(36 * u.h), "h"),
        (lambda: GP.condition(T, Y, 0.1).predict([1 * u.d, 36 * u.h]), "h"),
        (lambda: IN_HOURS.condition(HOURS, Y, 0.1).predict(1.5 * u.d), "d"),
        (lambda: GP.fit(T, Y, bounds={"*.length_scale": (1 * u.h, None)}), "h"),
        (lambda: GP.fit_shared([(T, Y), (HOURS, Y)]), "h"),
        (lambda: model(48 * u.h, trend=(1 / u.d, 0)), "1 / d"),
        (lambda: IN_HOURS.kernel.psd(1 / u.d), "1 / d"),
        (lambda: IN_HOURS.with_parameters([1, 2 * u.d, 0.01, 0]), "d"),
        (lambda: GP.fit(T, Y, regressors=HOURS).log_likelihood(T, Y, regressors=T * u.d), "d"),
        (lambda: GP.fit(T, Y * u.m).log_likelihood(T, 100 * Y * u.cm), "cm"),
        (lambda: pickle.loads(pickle.dumps(pushed(IN_HOURS, HOURS))).forecast(4 * u.d), "d"),
        (lambda: model(2 * PINT.day).log_likelihood(PINT.Quantity(DATES.astype(int), "ns"), Y), "nanosecond"),
        (lambda: hida.fit(HOURS, Y, 0.1).condition(T * u.d, Y), "d"),
        (lambda: hida.fit(HOURS, Y * u.mag, 0.1).condition(HOURS, Y * u.mmag), "mmag"),
    ],
)
def test_units_that_may_disagree_are_refused_by_name(mistake, unit):
    with pytest.raises(hida.HidaError, match=f"the unit {unit}[ ,;]"):
        mistake()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("hour", "metre"), [(u.h, u.m), (PINT.hour, PINT.meter)])
def test_units_that_agree_are_taken(hour, metre):
    t, y, error = 24 * T * hour, Y * metre, 0.1 * metre
    gp = model(48 * hour, 1 * metre**2, mean=0 * metre, noise_variance=0 * metre**2)
    posterior, expected = gp.condition(t, y, error), GP.condition(T, Y, 0.1).predict(1.5)
    assert_allclose(posterior.log_likelihood, WHOLE, rtol=1e-12)
    for at in 36 * hour, 36:
        assert_allclose(posterior.predict(at), expected, rtol=1e-12)
    assert_allclose(np.ravel(posterior.predict([36 * hour])), expected, rtol=1e-12)
    assert_allclose(gp.kernel.psd(1 / hour), 24 * GP.kernel.psd(24.0), rtol=1e-12)
    assert_allclose(gp.log_likelihood(24 * T * u.Unit("hr"), Y * PINT.meter, 0.1), WHOLE, rtol=1e-12)
    assert_allclose(gp.kernel(48 * hour), GP.kernel(2.0), rtol=1e-12)
    assert_allclose(hida.MultiOutput([gp.kernel], [[1.0]] * metre, error**2).log_likelihood(t, y), WHOLE, rtol=1e-12)
    assert_allclose(hida.Field(1, 1.0, 48 * hour).log_likelihood(t, y, error), WHOLE, rtol=1e-9)
    tuned = gp.fit(t, y, error, bounds={"*.length_scale": (3 * hour, 6 * hour)})
    assert_allclose(tuned.parameters[1], 6, rtol=1e-3)
    assert tuned.log_likelihood(t, y, error) == tuned.log_likelihood(24 * T, Y, 0.1)


def test_what_has_taken_units_pickles_with_them():
    posterior = pickle.loads(pickle.dumps(IN_HOURS.condition(HOURS, Y, 0.1)))
    assert_allclose(posterior.predict(36 * u.h), GP.condition(T, Y, 0.1).predict(1.5), rtol=1e-12)
    sites = hida.SpaceTime(model(48 * u.h, noise_variance=0.01), [[0.0]] * u.km, hida.Field(1, 1.0, 1 * u.km))
    copied = pickle.loads(pickle.dumps(sites.condition(HOURS, Y)))
    assert_allclose(copied.predict(36 * u.h, [0.0] * u.km)[0], posterior.predict(36)[0], rtol=1e-9)


def test_a_plain_model_is_taken_in_the_unit_of_the_times_with_a_warning():
    with pytest.warns(UserWarning, match="taken in h") as caught:
        assert_allclose(model(48.0).log_likelihood(HOURS, Y, 0.1), WHOLE, rtol=1e-12)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "t",
    [
        Time(DATES),
        Time(DATES).tdb,
        list(Time(DATES)),
        pd.PeriodIndex(DATES, freq="h"),
        pd.Series(pd.PeriodIndex(DATES, freq="h")),
        list(pd.PeriodIndex(DATES, freq="h")),
        xr.DataArray(pd.DatetimeIndex(DATES, tz="UTC").tz_convert("Asia/Kolkata")),
        xr.Dataset(coords={"time": pd.DatetimeIndex(DATES, tz="UTC").tz_convert("America/Lima")}).time,
        pd.Series(DATES).astype("timestamp[ns][pyarrow]"),
        DATES.astype("M8[6h]"),
    ],
)
def test_dates_of_every_kind(t):
    posterior, expected = GP.condition(t, Y, 0.1), GP.condition(T, Y, 0.1).predict(1.5)
    assert_allclose(posterior.log_likelihood, WHOLE, rtol=1e-11)
    for at in datetime.datetime(2024, 3, 2, 12), Time("2024-03-02T12:00"), pd.Period("2024-03-02 12:00"), 19784.5:
        assert_allclose(posterior.predict(at), expected, rtol=1e-9)


@pytest.mark.parametrize(
    "hours",
    [
        lambda n: np.timedelta64(n, "h").astype("m8[ns]"),
        lambda n: pd.Timedelta(hours=n),
        lambda n: datetime.timedelta(hours=n),
        lambda n: TimeDelta(3600 * n, format="sec"),
    ],
)
def test_durations_are_days_in_parameters_and_in_bounds(hours):
    assert hida.HidaMatern(1, 1.0, hours(48)) == GP.kernel == hida.Kernel([hida.Term(1, 1.0, hours(48))])
    tuned = GP.fit(T, Y, 0.1, bounds={"*.length_scale": (hours(3), hours(6))})
    assert_allclose(tuned.parameters[1], 0.25, rtol=1e-3)


@pytest.mark.parametrize(("unit", "count"), [("ms", 10**6), ("us", 3000), ("ns", 3000)])
def test_close_dates_give_what_their_steps_give_as_numbers(unit, count):
    step = np.timedelta64(1, unit) / np.timedelta64(1, "D")
    dates, t = np.datetime64("2024-03-01T23:59:59.999", unit) + np.arange(count), step * np.arange(count)
    gp = hida.GaussianProcess(hida.HidaMatern(1, 1.0, 5 * step), 0.01)
    y = gp.sample(t, seed=1) + 0.1 * np.random.default_rng(1).normal(size=count)
    # The origin is within 1.3 s of the data, which leaves a nanosecond seven digits.
    close = {"rtol": 1e-6 if unit == "ns" else 1e-9, "atol": 1e-6 if unit == "ns" else 1e-9}
    expected, posterior = gp.condition(t, y), pickle.loads(pickle.dumps(gp.condition(dates, y)))
    assert_allclose(posterior.log_likelihood, expected.log_likelihood, **close)
    assert_allclose(posterior.predict(dates[5:9]), expected.predict(t[5:9]), **close)
    frame = dd.from_pandas(pd.DataFrame({"t": dates, "y": y}), npartitions=3)
    assert_allclose(hida.dask.log_likelihood(gp, frame), expected.log_likelihood, **close)

    dates, t, y = dates[:2000], t[:2000], y[:2000]
    value, online = gp.log_likelihood(t, y), hida.OnlineFilter(gp)
    online.push(dates[:-1], y[:-1])
    online = pickle.loads(pickle.dumps(online))
    online.push(pd.Timestamp(dates[-1]), y[-1])
    several = hida.MultiOutput([gp.kernel], [[1.0]], 0.01)
    found = [online.log_likelihood, several.log_likelihood(dates, y), gp.log_likelihood(list(pd.to_datetime(dates)), y)]
    assert_allclose(found, value, **close)
    assert np.isfinite(online.forecast(online.time)).all()


def test_a_trend_fitted_to_dates_counts_from_1970():
    y = 3 * T + 0.1 * Y
    on_dates, on_numbers = (GP.fit(t, y, 0.1, hold="kernel*", trend=True) for t in (DATES, T + 19783))
    assert_allclose(on_dates.trend, on_numbers.trend)
    assert_allclose(on_dates.condition(DATES, y).predict(19793.0), on_numbers.condition(T + 19783, y).predict(19793.0))


def test_huge_integer_times_keep_their_steps():
    gp = hida.GaussianProcess(hida.HidaMatern(1, 1.0, 8.0))
    assert_allclose(gp.log_likelihood(1_700_000_000_000_000_001 + (4 * T).astype(int), Y, 0.1), WHOLE, rtol=1e-12)
