use hida_filter::Term;
use hida_ssm::{Basis, DVector, LinearSde, StateSpace};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{Matrix, NewMatrix, NewVector, Vector, matrix, new_matrix};
use crate::runtime::{HidaError, OrRaise};

/// Order, variance, length scale, period and sine.
type TermFields = (usize, f64, f64, Option<f64>, f64);

fn mapped<'py>(
    py: Python<'py>,
    points: Vector,
    function: impl Fn(f64) -> f64 + Send + Sync,
) -> PyResult<NewVector<'py>> {
    let points = points.as_slice()?;
    Ok(py.detach(|| points.iter().copied().map(function).collect::<Vec<f64>>()).into_pyarray(py))
}

#[pyclass(frozen, module = "hida._hida")]
pub struct Kernel(pub hida_filter::Kernel);

#[pymethods]
impl Kernel {
    #[new]
    fn new(terms: Vec<TermFields>) -> PyResult<Self> {
        let term = |(order, variance, length_scale, period, sine): TermFields| {
            period
                .into_iter()
                .try_fold(Term::new(order, variance, length_scale)?, Term::with_period)?
                .with_sine(sine)
        };
        terms
            .into_iter()
            .map(term)
            .collect::<Result<Vec<_>, _>>()
            .and_then(hida_filter::Kernel::new)
            .map(Self)
            .or_raise()
    }

    #[staticmethod]
    fn of_family(name: &str, order: usize, values: Vec<f64>) -> PyResult<Self> {
        crate::fit::family(name, order)?.kernel(&values).map(Self).or_raise()
    }

    #[staticmethod]
    fn celerite(a: f64, b: f64, c: f64, d: f64) -> PyResult<Self> {
        hida_filter::Kernel::celerite_complex(a, b, c, d).map(Self).or_raise()
    }

    #[staticmethod]
    fn from_sde(
        py: Python,
        drift: Matrix,
        noise_input: Matrix,
        observation: Vec<f64>,
    ) -> PyResult<Self> {
        let (drift, noise_input) = (matrix(&drift)?, matrix(&noise_input)?);
        py.detach(|| LinearSde::new(drift, noise_input, DVector::from_vec(observation))?.kernel())
            .map(Self)
            .or_raise()
    }

    #[staticmethod]
    fn from_carma(
        py: Python,
        autoregressive: Vec<f64>,
        moving_average: Vec<f64>,
    ) -> PyResult<Self> {
        py.detach(|| LinearSde::from_carma(&autoregressive, &moving_average)?.kernel())
            .map(Self)
            .or_raise()
    }

    fn sde<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<(NewMatrix<'py>, NewMatrix<'py>, NewVector<'py>)> {
        let sde = py.detach(|| StateSpace::new(&self.0, Basis::Cascade)?.sde()).or_raise()?;
        Ok((
            new_matrix(py, sde.drift())?,
            new_matrix(py, sde.noise_input())?,
            sde.observation().as_slice().to_vec().into_pyarray(py),
        ))
    }

    fn terms(&self) -> Vec<TermFields> {
        self.0
            .terms()
            .iter()
            .map(|term| {
                (term.order(), term.variance(), term.length_scale(), term.period(), term.sine())
            })
            .collect()
    }

    /// The variance, the state size and the smoothness.
    fn measures(&self) -> (f64, usize, usize) {
        (self.0.variance(), self.0.state_size(), self.0.smoothness())
    }

    fn plus(&self, other: &Self) -> Self {
        Self(&self.0 + &other.0)
    }

    fn times(&self, other: &Self) -> PyResult<Self> {
        (&self.0 * &other.0).map(Self).or_raise()
    }

    fn scaled(&self, factor: f64) -> PyResult<Self> {
        (&self.0 * factor).map(Self).or_raise()
    }

    fn value<'py>(
        &self,
        py: Python<'py>,
        lags: Vector,
        derivative: usize,
    ) -> PyResult<NewVector<'py>> {
        if derivative == 0 {
            return mapped(py, lags, |lag| self.0.value(lag));
        }
        let lags = lags.as_slice()?;
        Ok(py
            .detach(|| {
                lags.iter()
                    .map(|&lag| self.0.derivative(lag, derivative))
                    .collect::<Result<Vec<f64>, _>>()
            })
            .or_raise()?
            .into_pyarray(py))
    }

    fn psd<'py>(&self, py: Python<'py>, frequencies: Vector) -> PyResult<NewVector<'py>> {
        mapped(py, frequencies, |frequency| self.0.psd(frequency))
    }
}

#[pyclass(frozen, module = "hida._hida")]
pub struct Target(pub hida_fit::Target);

#[pymethods]
impl Target {
    /// The sum of targets, each a constructor's name and its arguments.
    #[new]
    fn new(parts: Vec<(String, Vec<f64>)>) -> PyResult<Self> {
        use hida_fit::Target;
        let part = |(name, values): &(String, Vec<f64>)| {
            match (name.as_str(), &values[..]) {
                ("squared_exponential", &[variance, length]) => {
                    Target::squared_exponential(variance, length)
                }
                ("rational_quadratic", &[variance, length, alpha]) => {
                    Target::rational_quadratic(variance, length, alpha)
                }
                ("gabor", &[variance, length, period]) => Target::gabor(variance, length, period),
                ("sinc", &[variance, bandwidth]) => Target::sinc(variance, bandwidth),
                ("sinc", &[variance, bandwidth, period]) => {
                    Target::sinc(variance, bandwidth).and_then(|sinc| sinc.modulated(period))
                }
                ("matern", &[nu, variance, length]) => Target::matern(nu, variance, length),
                ("cosine", &[variance, period]) => Target::cosine(variance, period),
                ("periodic", &[variance, period, length]) => {
                    Target::periodic(variance, period, length)
                }
                _ => return Err(HidaError::new_err(format!("unknown target {name}"))),
            }
            .or_raise()
        };
        parts
            .iter()
            .map(part)
            .reduce(|sum, part| Ok(sum? + part?))
            .ok_or_else(|| HidaError::new_err("a target needs a part"))?
            .map(Self)
    }

    fn value<'py>(&self, py: Python<'py>, lags: Vector) -> PyResult<NewVector<'py>> {
        mapped(py, lags, |lag| self.0.value(lag))
    }

    fn psd<'py>(&self, py: Python<'py>, frequencies: Vector) -> PyResult<NewVector<'py>> {
        mapped(py, frequencies, |frequency| self.0.psd(frequency))
    }
}
