//! NumPy arrays in and out. The Python layer has already made them contiguous float64.

use hida_filter::{DMatrix, Series};
use numpy::{
    IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use rand::SeedableRng;

pub type Vector<'py> = PyReadonlyArray1<'py, f64>;
pub type Matrix<'py> = PyReadonlyArray2<'py, f64>;
pub type NewVector<'py> = Bound<'py, PyArray1<f64>>;
pub type NewMatrix<'py> = Bound<'py, PyArray2<f64>>;

/// Times, values and errors.
#[derive(FromPyObject)]
pub struct Data<'py>(Vector<'py>, Vector<'py>, Option<Vector<'py>>);

/// The same, borrowed so that it can leave the interpreter.
#[derive(Clone, Copy)]
pub struct Slices<'a> {
    pub time: &'a [f64],
    pub value: &'a [f64],
    pub error: Option<&'a [f64]>,
}

impl Data<'_> {
    pub fn slices(&self) -> PyResult<Slices<'_>> {
        Ok(Slices {
            time: self.0.as_slice()?,
            value: self.1.as_slice()?,
            error: self.2.as_ref().map(Vector::as_slice).transpose()?,
        })
    }
}

impl<'a> Slices<'a> {
    pub fn series(self) -> Result<Series<'a>, hida_filter::Error> {
        self.error.into_iter().try_fold(Series::new(self.time, self.value)?, Series::with_errors)
    }
}

pub fn matrix(array: &Matrix) -> PyResult<DMatrix<f64>> {
    Ok(DMatrix::from_row_slice(array.shape()[0], array.shape()[1], array.as_slice()?))
}

pub fn new_matrix<'py>(py: Python<'py>, matrix: &DMatrix<f64>) -> PyResult<NewMatrix<'py>> {
    PyArray1::from_slice(py, matrix.transpose().as_slice())
        .reshape([matrix.nrows(), matrix.ncols()])
}

pub fn new_pair(
    py: Python<'_>,
    mean: Vec<f64>,
    variance: Vec<f64>,
) -> (NewVector<'_>, NewVector<'_>) {
    (mean.into_pyarray(py), variance.into_pyarray(py))
}

pub fn rng(seed: u64) -> rand::rngs::Xoshiro256PlusPlus {
    SeedableRng::seed_from_u64(seed)
}
