//! What `hida.jax` and `hida.pymc` stand on.

use hida_ffi::{Form, Operands};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{NewVector, Vector};
use crate::process::Process;
use crate::runtime::OrRaise;

/// `varied` says for each parameter whether its derivative is needed.
#[pyfunction]
pub fn register_form(
    key: u64,
    model: &Process,
    varied: Vec<bool>,
    labels: Vec<String>,
    origin: f64,
) -> PyResult<()> {
    let process = &model.0.process;
    let kernel = process.kernel().holding(|index| varied.get(index) != Some(&true));
    let process = process.with_kernel_and_noise(kernel, process.noise_variance()).or_raise()?;
    hida_ffi::register(key, Form { process, labels: labels.into(), origin });
    Ok(())
}

/// The addresses of the C function and of the XLA handler.
#[pyfunction]
pub fn entry_points() -> (usize, usize) {
    (hida_ffi::c_function(), hida_ffi::xla_handler())
}

/// The same for callers that are not compiled.
#[pyfunction]
pub fn evaluate<'py>(
    py: Python<'py>,
    operands: [Vector; 6],
    size: usize,
) -> PyResult<NewVector<'py>> {
    let [head, time, value, error, codes, exposure] = operands.each_ref().map(Vector::as_slice);
    let operands = Operands {
        head: head?,
        time: time?,
        value: value?,
        error: error?,
        codes: codes?,
        exposure: exposure?,
    };
    let mut out = vec![0.0; size];
    py.detach(|| hida_ffi::evaluate(operands, &mut out)).or_raise()?;
    Ok(out.into_pyarray(py))
}
