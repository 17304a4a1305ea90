use hida_filter::Term;
use hida_filter::hida_kernel::{Family, Summand, TargetForm};
use hida_ssm::{Basis, DVector, LinearSde, StateSpace};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{Matrix, NewMatrix, NewVector, Vector, matrix, new_matrix};
use crate::runtime::{HidaError, OrRaise};

/// `hida.Term`.
#[derive(FromPyObject, IntoPyObject)]
struct TermFields {
    order: usize,
    variance: f64,
    length_scale: f64,
    period: Option<f64>,
    sine: f64,
}

#[derive(IntoPyObject)]
struct SummandFields {
    family: &'static str,
    order: Option<usize>,
    harmonics: Option<usize>,
    values: Vec<(&'static str, f64)>,
}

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
        let term = |fields: TermFields| {
            let mut term = Term::new(fields.order, fields.variance, fields.length_scale)?;
            if let Some(period) = fields.period {
                term = term.with_period(period)?;
            }
            term.with_sine(fields.sine)
        };
        let terms = terms.into_iter().map(term).collect::<Result<Vec<_>, _>>();
        terms.and_then(hida_filter::Kernel::new).map(Self).or_raise()
    }

    #[staticmethod]
    #[pyo3(signature = (name, order, values, harmonics = 0))]
    fn of_family(name: &str, order: usize, values: Vec<f64>, harmonics: usize) -> PyResult<Self> {
        let family = Family::from_name(name, order)
            .ok_or_else(|| HidaError::new_err(format!("unknown kernel {name}")))?;
        let family = family.with_harmonics(harmonics).unwrap_or(family);
        hida_filter::Kernel::of_family(&family, &values).map(Self).or_raise()
    }

    #[staticmethod]
    fn from_json(text: &str) -> PyResult<Self> {
        let (kernel, families): (hida_filter::Kernel, Vec<_>) =
            serde_json::from_str(text).or_raise()?;
        kernel.with_stored_families(&families).map(Self).or_raise()
    }

    fn to_json(&self) -> PyResult<String> {
        serde_json::to_string(&(&self.0, self.0.stored_families())).or_raise()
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
        let fields = |term: &Term| TermFields {
            order: term.order(),
            variance: term.variance(),
            length_scale: term.length_scale(),
            period: term.period(),
            sine: term.sine(),
        };
        self.0.terms().iter().map(fields).collect()
    }

    fn summands(&self) -> Vec<SummandFields> {
        let fields = |summand: &Summand| SummandFields {
            family: summand.family().name(),
            order: summand.family().order(),
            harmonics: summand.family().harmonics(),
            values: summand
                .family()
                .parameter_names()
                .into_iter()
                .zip(summand.values().iter().copied())
                .collect(),
        };
        self.0.summands().iter().map(fields).collect()
    }

    fn variance(&self) -> f64 {
        self.0.variance()
    }

    fn state_size(&self) -> usize {
        self.0.state_size()
    }

    fn smoothness(&self) -> usize {
        self.0.smoothness()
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
        let part = |(name, values): &(String, Vec<f64>)| {
            let form = TargetForm::ALL.iter().find(|form| form.name == name);
            form.ok_or_else(|| HidaError::new_err(format!("unknown target {name}")))?
                .target(values)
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
