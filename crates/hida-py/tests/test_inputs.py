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


@pytest.mark.parametrize(
    ("mistake", "unit"),
    [
        (lambda: hida.HidaMatern(1, 1.0, 48 * u.h), "h"),
        (lambda: hida.HidaMatern(1, 1.0, 48 * PINT.hour), "hour"),
        (lambda: hida.HidaMatern(0, 1.0, 2.0, 48 * u.h, sine=0.01), "h"),
        (lambda: hida.HidaMatern(1, 1 * u.mmag**2, 2.0), "mmag2"),
        (lambda: hida.targets.cosine(1.0, 3 * u.min), "min"),
        (lambda: hida.Field(1, 1.0, 2 * u.km), "km"),
        (lambda: hida.GaussianProcess(GP.kernel, mean=3 * u.percent), "%"),
        (lambda: GP.log_likelihood(24 * T * u.h, Y, 0.1), "h"),
        (lambda: GP.log_likelihood(T, Y, 100 * u.mmag), "mmag"),
        (lambda: GP.log_likelihood(T, Y * u.mag, 0.1 * u.Jy), "Jy"),
        (lambda: GP.condition(T, Y, 0.1).predict(36 * u.h), "h"),
        (lambda: GP.condition(T, Y, 0.1).predict([1 * u.d, 36 * u.h]), "h"),
        (lambda: GP.fit(T, Y, bounds={"*.length_scale": (1 * u.h, None)}), "h"),
    ],
)
def test_any_other_unit_is_refused_by_name(mistake, unit):
    with pytest.raises(hida.HidaError, match=f"has the unit {unit}"):
        mistake()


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
