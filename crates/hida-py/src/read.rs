use std::fs::File;
use std::path::PathBuf;

use hida_io::{Error, ReadOptions, Table, read_table};
use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyDict;

use crate::arrays::codes;
use crate::runtime::{HidaError, OrRaise};

#[derive(FromPyObject)]
pub enum Source {
    Content(PyBackedBytes),
    Path(PathBuf),
}

/// `options` are in JSON, as in a model file. Dates come as whole `ticks` of a `unit`.
#[pyfunction]
pub fn read<'py>(py: Python<'py>, source: Source, options: &str) -> PyResult<Bound<'py, PyDict>> {
    let options: ReadOptions = serde_json::from_str(options).or_raise()?;
    let outcome = py.detach(|| match &source {
        Source::Content(bytes) => read_table(&bytes[..], &options),
        Source::Path(path) => read_table(File::open(path)?, &options),
    });
    let table = outcome.map_err(|error| match error {
        Error::Io(error) => error.into(),
        other => HidaError::new_err(other.to_string()),
    })?;

    let found = PyDict::new(py);
    let lines: Vec<i64> = (0..table.time.len()).map(|row| table.line(row) as i64).collect();
    let group = table.group.as_ref().map(|labels| (labels.names(), codes(labels, lines.len())));
    found.set_item("group", group.map(|(names, codes)| (names, codes.into_pyarray(py))))?;
    found.set_item("lines", lines.into_pyarray(py))?;
    let ticks = in_ticks(&table, 1)
        .map(|ticks| (ticks, "ns"))
        .or_else(|| Some((in_ticks(&table, 1000)?, "us")));
    match ticks {
        Some((ticks, unit)) => {
            found.set_item("ticks", ticks.into_pyarray(py))?;
            found.set_item("unit", unit)?;
        }
        None => found.set_item("time", table.time.into_pyarray(py))?,
    }
    found.set_item("value", table.value.into_pyarray(py))?;
    found.set_item("error", table.error.map(|error| error.into_pyarray(py)))?;
    found.set_item("size", table.size.map(|size| size.into_pyarray(py)))?;
    found.set_item("exposure", table.exposure.map(|widths| widths.into_pyarray(py)))?;
    found.set_item("censored", table.censored.map(|sides| sides.into_pyarray(py)))?;
    let regressors = table.regressors.into_iter().map(|column| column.into_pyarray(py));
    found.set_item("regressors", regressors.collect::<Vec<_>>())?;
    found.set_item("names", table.names)?;
    found.set_item("layout", table.layout)?;
    found.set_item("choice", table.choice)?;
    found.set_item("notices", table.notices)?;
    Ok(found)
}

/// `None` for numbers, and for dates too far from 1970 for ticks of so many nanoseconds.
fn in_ticks(table: &Table, tick: i128) -> Option<Vec<i64>> {
    (0..table.time.len())
        .map(|row| i64::try_from(table.nanoseconds(row)?.div_euclid(tick)).ok())
        .collect()
}
