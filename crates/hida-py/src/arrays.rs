//! NumPy arrays in and out. The Python layer has already made them contiguous float64.

use hida_filter::{DMatrix, Inputs, Labels, Prediction, Series};
use numpy::{
    IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use rand::SeedableRng;

use crate::runtime::OrRaise;

pub type Vector<'py> = PyReadonlyArray1<'py, f64>;
pub type Matrix<'py> = PyReadonlyArray2<'py, f64>;
pub type NewVector<'py> = Bound<'py, PyArray1<f64>>;
pub type NewMatrix<'py> = Bound<'py, PyArray2<f64>>;

pub type Marginals<'py> = PyResult<(NewVector<'py>, NewVector<'py>)>;

/// `Query` of `_arrays.py`.
#[derive(FromPyObject)]
pub struct Query<'py> {
    time: Vector<'py>,
    origin: f64,
    regressors: Vec<Vector<'py>>,
    /// The distinct labels, and each row's place among them.
    group: Option<(Vec<String>, Vector<'py>)>,
    exposure: Option<Vector<'py>>,
}

/// `Data` of `_arrays.py`.
#[derive(FromPyObject)]
pub struct Data<'py> {
    at: Query<'py>,
    value: Vector<'py>,
    error: Option<Vector<'py>>,
    size: Option<Vector<'py>>,
    censored: Option<Vector<'py>>,
}

/// Either of them, borrowed so that it can be checked and sorted with the interpreter released.
pub struct Slices<'a> {
    time: &'a [f64],
    origin: f64,
    regressors: Vec<&'a [f64]>,
    labels: Option<Labels<'static>>,
    exposure: Option<&'a [f64]>,
    value: &'a [f64],
    error: Option<&'a [f64]>,
    size: Option<&'a [f64]>,
    censored: Option<&'a [f64]>,
}

impl Query<'_> {
    pub fn slices(&self) -> PyResult<Slices<'_>> {
        let regressors = self.regressors.iter().map(Vector::as_slice).collect::<Result<_, _>>()?;
        let labels = self.group.as_ref().map(|(names, codes)| {
            Labels::from_codes(&names[..], codes.as_slice()?.iter().map(|&code| code as usize))
                .or_raise()
        });
        Ok(Slices {
            labels: labels.transpose()?,
            time: self.time.as_slice()?,
            origin: self.origin,
            regressors,
            exposure: self.exposure.as_ref().map(Vector::as_slice).transpose()?,
            value: &[],
            error: None,
            size: None,
            censored: None,
        })
    }
}

impl Data<'_> {
    pub fn slices(&self) -> PyResult<Slices<'_>> {
        let columns = [&self.error, &self.size, &self.censored];
        let [error, size, censored] =
            columns.map(|own| own.as_ref().map(Vector::as_slice).transpose());
        Ok(Slices {
            value: self.value.as_slice()?,
            error: error?,
            size: size?,
            censored: censored?,
            ..self.at.slices()?
        })
    }
}

impl Slices<'_> {
    pub fn len(&self) -> usize {
        self.time.len()
    }

    pub fn inputs(&self) -> Result<Inputs<'_>, hida_filter::Error> {
        let inputs = Inputs::new(self.time)?.counted_from(self.origin)?;
        let inputs = self.exposure.into_iter().try_fold(inputs, Inputs::with_exposure)?;
        let inputs = self.labels.iter().try_fold(inputs, Inputs::with_group)?;
        self.regressors.iter().copied().try_fold(inputs, Inputs::with_regressor)
    }

    pub fn series(&self) -> Result<Series<'_>, hida_filter::Error> {
        let mut series = Series::new(self.time, self.value)?.counted_from(self.origin)?;
        if let Some(error) = self.error {
            series = series.with_errors(error)?;
        }
        series = self.size.into_iter().try_fold(series, Series::with_size)?;
        series = self.censored.into_iter().try_fold(series, Series::with_censored)?;
        series = self.exposure.into_iter().try_fold(series, Series::with_exposure)?;
        series = self.labels.iter().try_fold(series, Series::with_group)?;
        self.regressors.iter().copied().try_fold(series, Series::with_regressor)
    }
}

/// A series' columns in the caller's order, for pickles.
#[derive(IntoPyObject)]
pub struct NewData<'py> {
    time: NewVector<'py>,
    origin: f64,
    regressors: Vec<NewVector<'py>>,
    group: Option<(Vec<String>, NewVector<'py>)>,
    exposure: Option<NewVector<'py>>,
    value: NewVector<'py>,
    error: Option<NewVector<'py>>,
    size: Option<NewVector<'py>>,
    censored: Option<NewVector<'py>>,
}

impl<'py> NewData<'py> {
    pub fn of(py: Python<'py>, series: &Series) -> Self {
        let unsorted = |sorted: &[f64]| {
            let mut column = sorted.to_vec();
            for (position, &entry) in sorted.iter().enumerate() {
                column[series.original_index(position)] = entry;
            }
            column.into_pyarray(py)
        };
        Self {
            time: unsorted(series.sorted_times()),
            origin: series.origin(),
            regressors: series.sorted_regressors().map(unsorted).collect(),
            group: series
                .sorted_labels()
                .map(|labels| (labels.names().to_vec(), unsorted(&codes(labels, series.len())))),
            exposure: series.sorted_exposure().map(unsorted),
            value: unsorted(series.sorted_values()),
            error: series.sorted_errors().map(unsorted),
            size: series.sorted_size().map(unsorted),
            censored: series.sorted_censored().map(unsorted),
        }
    }
}

/// Those of the first `rows` rows.
pub fn codes(labels: &Labels, rows: usize) -> Vec<f64> {
    (0..rows).map(|row| labels.code(row) as f64).collect()
}

pub fn matrix(array: &Matrix) -> PyResult<DMatrix<f64>> {
    Ok(DMatrix::from_row_slice(array.shape()[0], array.shape()[1], array.as_slice()?))
}

pub fn new_matrix<'py>(py: Python<'py>, matrix: &DMatrix<f64>) -> PyResult<NewMatrix<'py>> {
    PyArray1::from_slice(py, matrix.transpose().as_slice())
        .reshape([matrix.nrows(), matrix.ncols()])
}

pub fn marginals(py: Python<'_>, found: PyResult<Prediction>) -> Marginals<'_> {
    found.map(|found| (found.mean.into_pyarray(py), found.variance.into_pyarray(py)))
}

/// A single path is not copied.
pub fn end_to_end(mut paths: Vec<Vec<f64>>) -> Vec<f64> {
    if paths.len() == 1 { paths.remove(0) } else { paths.concat() }
}

pub fn rng(seed: u64) -> rand::rngs::Xoshiro256PlusPlus {
    SeedableRng::seed_from_u64(seed)
}
