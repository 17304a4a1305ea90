"""The reader against files that astropy, pandas and pyarrow write."""

import datetime
import decimal
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from astropy.time import Time
from numpy.testing import assert_array_equal

import hida

pytestmark = pytest.mark.filterwarnings("ignore:skipped", "ignore:.*missing-value marker")

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "band": RNG.choice(["g", "r i"], 60),
        "mjd": np.round(58000 + np.cumsum(RNG.random(60)), 5),
        "airmass": RNG.random(60),
        "flux": np.where(np.arange(60) % 7 == 0, np.nan, np.round(RNG.normal(size=60), 3)),
        "flux_err": np.round(RNG.random(60), 3),
    }
)


def by_astropy(name):
    return lambda path: Table.from_pandas(FRAME).write(path, format=name)


def by_pandas(method, **options):
    def write(path):
        with open(path, "wb") as file:
            getattr(FRAME, method)(file, **options)

    return write


WRITERS = {
    "fits": by_astropy("fits"),
    "ipac": by_astropy("ascii.ipac"),
    "ecsv": by_astropy("ascii.ecsv"),
    "rdb": by_astropy("ascii.rdb"),
    "xlsx": by_pandas("to_excel", startrow=2, startcol=1, engine="openpyxl"),
    "utf-16": by_pandas("to_csv", sep=";", decimal=",", encoding="utf-16"),
    **{
        name: by_pandas("to_parquet", compression=name, row_group_size=25) for name in ["snappy", "zstd", "gzip", "lz4"]
    },
}


def content(name, folder):
    WRITERS[name](folder / "table")
    return (folder / "table").read_bytes()


def read(data, **options):
    return hida.read(io.BytesIO(data), **options)


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_rows(name, tmp_path):
    data = content(name, tmp_path)
    expected = FRAME[FRAME.band == "r i"].dropna()[["mjd", "flux", "flux_err"]].to_numpy().T
    assert_array_equal(list(hida.read(tmp_path / "table", where={"band": "r i"})), expected)
    assert_array_equal(list(read(gzip.compress(data), where="band=r i")), expected)


@pytest.mark.parametrize("name", ["fits", "xlsx", "snappy", "gz"])
def test_a_cut_off_file_is_refused(name, tmp_path, capfd):
    data = gzip.compress(content("ecsv", tmp_path)) if name == "gz" else content(name, tmp_path)
    for length in 40, len(data) // 2, len(data) * 3 // 4:
        with pytest.raises(hida.HidaError, match="cut off or corrupt"):
            read(data[:length], where={"band": "g"})
    assert capfd.readouterr().err == ""


def test_files_that_unpack_without_end_are_refused():
    with pytest.raises(hida.HidaError, match="more than the limit"):
        read(gzip.compress(b"1,2\n" * 2000) + gzip.compress((b"#" * 99_999 + b"\n") * 100) * 30)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("data.csv", "1,2\n")
    with pytest.raises(hida.HidaError, match="zip archive"):
        read(packed.getvalue())
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("[Content_Types].xml", "")
        archive.getinfo("[Content_Types].xml").file_size = 2**30
    with pytest.raises(hida.HidaError, match="more than the limit"):
        read(packed.getvalue())


def fits_file(*tables):
    file = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(np.ones((3, 3))), *tables]).writeto(file)
    return file.getvalue()


def test_fits_columns_are_scaled_and_masked():
    table = Table({"t": [1.0, 2, 3], "list": [[1, 2]] * 3, "single": np.float32([0.1, -99.99, 3])})
    table["unsigned"] = np.uint16([1, 40000, 65535])
    table["masked"] = MaskedColumn([5, 6, 7], mask=[0, 1, 0])
    table["scaled"] = np.int16([1, 2, -3])
    unit = fits.table_to_hdu(table)
    data = bytearray(fits_file(unit))
    end = data.rindex(b"END" + b" " * 77)
    data[end : end + 240] = b"".join(card.ljust(80) for card in [b"TSCAL6  = 0.5", b"TZERO6  = 10", b"END"])
    expected = Table.read(io.BytesIO(data))
    for name in "unsigned", "masked", "scaled":
        assert_array_equal(read(data, value=name).value, np.ma.compressed(expected[name]))
    assert_array_equal(read(data, value="single", missing=-99.99).value, np.float32([0.1, 3]))
    with pytest.raises(hida.HidaError, match="array"):
        read(data, value="list")
    with pytest.raises(hida.HidaError, match="no binary table"):
        read(fits_file())


def test_a_fits_time_may_be_split_in_two(tmp_path):
    days = 2458000.25 + np.arange(3)
    Table({"time": Time(days, format="jd"), "flux": [3.0, 1, 2]}).write(tmp_path / "split.fits")
    assert_array_equal(hida.read(tmp_path / "split.fits").time, days)


def test_a_light_curve_needs_no_options():
    rows = np.arange(1500.0)
    corrected = np.where(rows < 1200, np.nan, rows)
    names = ["TIME", "SAP_FLUX", "PDCSAP_FLUX", "PDCSAP_FLUX_ERR", "QUALITY"]
    curve = fits.BinTableHDU(Table([rows, -rows, corrected, rows / 8, (rows % 100 == 0) * 8], names=names), name="LC")
    data = fits_file(curve, fits.BinTableHDU(Table({"START": [1.0], "STOP": [2.0]}), name="GTI"))
    with pytest.warns(UserWarning) as told:
        table = read(data)
    assert_array_equal(list(table), [rows[1200:], rows[1200:], rows[1200:] / 8])
    assert [str(one.message) for one in told] == list(table.notices)
    assert "3 rows with a quality flag" in table.notices[1] and "where='QUALITY=0'" in table.notices[1]
    assert len(read(data, where={"quality": 0}, sheet=1).value) == 297
    assert read(data, sheet="gti").value == [2]


@pytest.mark.parametrize("options", [{}, {"use_deprecated_int96_timestamps": True}, {"store_decimal_as_integer": True}])
def test_parquet_types(options):
    moments = pd.DatetimeIndex(["1921-05-03 01:02:03.000000007", "2024-03-01 12:00:00.5"], tz="Asia/Tokyo")
    numbers = {
        "half": pa.array(np.float16([0.5, -2])),
        "unsigned": pa.array([1, 2**63 + 2048], pa.uint64()),
        "decimal": pa.array([decimal.Decimal("-1.25"), decimal.Decimal("0.10")]),
        "text": pa.array(["1.5", "2"]),
    }
    day, clock = [datetime.date(2024, 1, 31)] * 2, [datetime.time(6), datetime.time(7, 0, 0, 5)]
    file = io.BytesIO()
    pq.write_table(pa.table({"at": moments, "list": [[1], []], "day": day, "clock": clock, **numbers}), file, **options)
    for name, column in numbers.items():
        table = read(file.getvalue(), time="at", value=name)
        assert_array_equal(table.value, [float(entry) for entry in column.to_pylist()])
        assert_array_equal(table.time, moments.tz_convert(None))
    joined = read(file.getvalue(), time=["day", "clock"], value="half").time
    assert_array_equal(joined, np.array(["2024-01-31T06", "2024-01-31T07:00:00.000005"], "M8[ns]"))


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_parquet_counts_are_checked_before_they_are_allocated(encoding, version):
    labels = [None if row % 5 == 0 else "band" + "g" * (row % 7) for row in range(700)]
    table, file = pa.table({"t": np.arange(700), "y": np.ones(700), "band": labels}), io.BytesIO()
    options = {"use_dictionary": False, "compression": "none", "data_page_version": version}
    pq.write_table(table, file, column_encoding={"band": encoding}, **options)
    assert len(read(file.getvalue(), where="band=bandg").value) == labels.count("bandg")
    # Blocks of 128 in four parts, and then the count of 560.
    damaged = file.getvalue().replace(b"\x80\x01\x04\xb0\x04", b"\x80\x01\x04\xb0\x7f")
    with pytest.raises(hida.HidaError, match="impossible size"):
        read(damaged)


def test_a_workbook_as_people_keep_it():
    book = openpyxl.Workbook()
    book.active.append(["About these data", 2024])
    sheet = book.create_sheet("Level")
    for row in [["Gauge 7"], [], ["Date", "Time", "Level", "Note"]]:
        sheet.append(row)
    values = [1.234, "#N/A", 1000, None, 2.5, 3, 4, 5]
    for hour, value in enumerate(values):
        sheet.append([datetime.date(2024, 1, 31), datetime.time(hour, 10), value, 'a\t"b"\n' if hour == 2 else None])
    sheet.append(["Total", None, 9])
    file = io.BytesIO()
    book.save(file)
    with pytest.warns(UserWarning, match="number 2 was read|time of day"):
        table = read(file.getvalue(), decimal="comma")
    assert_array_equal(table.value, [1.234, 1000, 2.5, 3, 4, 5])
    assert table.time[1] == np.datetime64("2024-01-31T02:10") and table.lines[1] == 6
    with pytest.raises(hida.HidaError, match="the file has 1 `Sheet`, 2 `Level`; say which with sheet="):
        read(file.getvalue(), sheet="other")


def test_a_table_goes_straight_into_a_fit(tmp_path):
    dates = pd.date_range("1600-01-01", periods=40, unit="us")
    text = pd.DataFrame({"date": dates.strftime("%Y-%m-%d"), "y": np.sin(np.arange(40))}).to_csv(index=False)
    table = hida.read(io.StringIO(text))
    assert_array_equal(table.time, dates)
    assert table.error is None and "`date`" in table.choice and "40 rows" in repr(table)
    assert hida.fit(*table).kernel.terms[0].period == pytest.approx(2 * np.pi, rel=1e-3)

    with pytest.raises(FileNotFoundError, match="absent"):
        hida.read(tmp_path / "absent")
    for options, reason in [({"value": 0}, "from 1"), ({"where": "y!=1"}, "where"), ({"decimal": "dot"}, "point")]:
        with pytest.raises(hida.HidaError, match=reason):
            hida.read(io.StringIO(text), **options)
