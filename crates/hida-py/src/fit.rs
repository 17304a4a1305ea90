use hida_fit::{
    Approximator, Component, Covariance, Dataset, Estimate, Extent, GaussianProcess, Mean, Setting,
    Stop, Tuner,
};
use hida_io::ModelFile;
use pyo3::prelude::*;

use crate::arrays::{Data, Slices, Vector};
use crate::kernel::{Kernel, Target};
use crate::process::Process;
use crate::runtime::{HidaError, OrRaise, Watch, watched};

/// A value, whether it is held, and the bounds.
pub type SettingFields = (Option<f64>, bool, f64, f64);
/// Value, standard error, and whether it is at a bound.
pub type EstimateFields = (String, f64, Option<f64>, bool);
/// The estimates, the log-likelihood, the evaluations and why the fit stopped.
pub type Report = (Vec<EstimateFields>, f64, usize, String);
/// A family's name, its order and its parameters' values.
type PartFields = (String, usize, Vec<f64>);

pub fn setting((value, is_held, lower, upper): SettingFields) -> Setting {
    value
        .map_or(Setting::free(), if is_held { Setting::held } else { Setting::start })
        .within(lower, upper)
}

pub fn report<'a>(
    estimates: impl IntoIterator<Item = (String, &'a Estimate)>,
    log_likelihood: f64,
    evaluations: usize,
    stop: Stop,
) -> Report {
    let fields = |(prefix, estimate): (String, &Estimate)| {
        (prefix + &estimate.name, estimate.value, estimate.standard_error, estimate.at_bound)
    };
    (estimates.into_iter().map(fields).collect(), log_likelihood, evaluations, stop.to_string())
}

pub fn family(name: &str, order: usize) -> PyResult<Component> {
    Component::from_name(name, order)
        .ok_or_else(|| HidaError::new_err(format!("unknown kernel {name}")))
}

/// What to fit: families, or else the terms of a kernel, or else whatever the data need.
#[derive(FromPyObject)]
pub struct Request<'py> {
    families: Option<Vec<(String, usize)>>,
    kernel: Option<Bound<'py, Kernel>>,
    /// Component, parameter and setting.
    settings: Vec<(usize, String, SettingFields)>,
    noise: SettingFields,
    held_mean: Option<f64>,
    trend: bool,
    max_evaluations: Option<usize>,
    progress: Option<Py<PyAny>>,
}

impl Request<'_> {
    fn tuner(self) -> PyResult<impl FnOnce(&Watch) -> Tuner + Send + use<>> {
        let families = self
            .families
            .map(|families| {
                families
                    .iter()
                    .map(|(name, order)| family(name, *order))
                    .collect::<PyResult<Vec<_>>>()
            })
            .transpose()?;
        let mut components =
            families.or(self.kernel.map(|kernel| Component::starting_at(&kernel.get().0)));
        for (index, name, fields) in self.settings {
            let component = components.as_mut().and_then(|components| components.get_mut(index));
            let component = component.ok_or_else(|| {
                HidaError::new_err(format!(
                    "kernel[{index}] cannot be set apart: this kernel is fitted as a whole"
                ))
            })?;
            *component = component.clone().set(&name, setting(fields)).or_raise()?;
        }
        let mean = self
            .held_mean
            .map_or(if self.trend { Mean::Linear } else { Mean::Constant }, Mean::Held);
        let tuner = components
            .map_or_else(Tuner::automatic, Tuner::new)
            .with_noise_variance(setting(self.noise))
            .with_mean(mean);
        let (tuner, listener) = (
            self.max_evaluations.into_iter().fold(tuner, Tuner::with_max_evaluations),
            self.progress,
        );
        Ok(move |watch: &Watch| tuner.with_progress(watch.progress(listener)))
    }
}

fn outcome(fit: &hida_fit::Fit) -> (Process, Vec<PartFields>, Report) {
    let part = |fitted: &hida_fit::FittedComponent| {
        (
            fitted.component.name().to_owned(),
            fitted.component.order().unwrap_or(0),
            fitted.estimates.iter().map(|estimate| estimate.value).collect(),
        )
    };
    let of_kernel = fit.components.iter().enumerate().flat_map(|(index, fitted)| {
        fitted.estimates.iter().map(move |estimate| (format!("kernel[{index}]."), estimate))
    });
    let of_means = fit.means.iter().enumerate().flat_map(|(index, mean)| {
        let prefix = if fit.means.len() == 1 { String::new() } else { format!("series[{index}].") };
        std::iter::once(&mean.constant)
            .chain(&mean.slope)
            .chain(&mean.coefficients)
            .map(move |estimate| (prefix.clone(), estimate))
    });
    let estimates = of_kernel.chain([(String::new(), &fit.noise_variance)]).chain(of_means);
    (
        Process(ModelFile::new(fit.process.clone())),
        fit.components.iter().map(part).collect(),
        report(estimates, fit.log_likelihood, fit.evaluations, fit.stop),
    )
}

#[pyfunction]
pub fn fit(
    py: Python,
    request: Request,
    data: Vec<(Data, Vec<Vector>)>,
) -> PyResult<(Process, Vec<PartFields>, Report)> {
    let tuner = request.tuner()?;
    let borrowed = data.iter().map(|(data, regressors)| {
        Ok((data.slices()?, regressors.iter().map(Vector::as_slice).collect::<Result<_, _>>()?))
    });
    let data: Vec<(Slices, Vec<&[f64]>)> = borrowed.collect::<PyResult<_>>()?;
    let job = |watch: &Watch| {
        let series = data.iter().map(|(data, _)| data.series()).collect::<Result<Vec<_>, _>>()?;
        let datasets = series.iter().zip(&data).map(|(series, (_, regressors))| {
            regressors.iter().copied().fold(Dataset::new(series), Dataset::with_regressor)
        });
        tuner(watch).fit_datasets(&datasets.collect::<Vec<_>>())
    };
    Ok(outcome(&watched(py, job)?))
}

/// `likelihood` takes a process and returns its best mean, the log-likelihood there, and the gradient.
#[pyfunction]
pub fn fit_likelihood(
    py: Python,
    request: Request,
    extent: (f64, f64, f64),
    likelihood: Py<PyAny>,
) -> PyResult<(Process, Vec<PartFields>, Report)> {
    let tuner = request.tuner()?;
    let job = |watch: &Watch| {
        tuner(watch).fit_likelihood(Extent::new(extent.0, extent.1, extent.2)?, |process| {
            // A refusal only marks a bad point; any other exception ends the fit.
            let found = watch.call(|py| {
                match likelihood.call1(py, (Process(ModelFile::new(process.clone())),)) {
                    Err(error) if error.is_instance_of::<HidaError>(py) => {
                        Ok(Err(error.value(py).to_string()))
                    }
                    found => found?.extract(py).map(Ok),
                }
            });
            found
                .unwrap_or(Err(String::new()))
                .map_err(|reason| hida_fit::Error::External { reason })
        })
    };
    Ok(outcome(&watched(py, job)?))
}

/// The gradient in the families' own parameters. `likelihood` gives it in those of a process's terms.
#[pyfunction]
pub fn component_gradient(
    py: Python,
    parts: Vec<PartFields>,
    process: &Process,
    likelihood: Py<PyAny>,
) -> PyResult<(f64, Vec<f64>)> {
    let parts: Vec<(Component, Vec<f64>)> = parts
        .into_iter()
        .map(|(name, order, values)| Ok((family(&name, order)?, values)))
        .collect::<PyResult<_>>()?;
    let mut raised = None;
    let of_process = |process: &GaussianProcess| {
        let found = likelihood
            .call1(py, (Process(ModelFile::new(process.clone())),))
            .and_then(|found| found.extract(py));
        found
            .map_err(|error| hida_fit::Error::External { reason: raised.insert(error).to_string() })
    };
    let found = hida_fit::component_gradient(&parts, &process.0.process, of_process);
    raised.map_or_else(|| found.or_raise(), Err)
}

#[derive(FromPyObject)]
pub enum Source {
    Target(Py<Target>),
    Table(Vec<f64>, Vec<f64>),
    Spectrum(Py<PyAny>, f64),
    Function(Py<PyAny>),
}

#[derive(FromPyObject)]
pub struct Goal {
    max_lag: f64,
    terms: usize,
    order: usize,
    tolerance: Option<f64>,
    noise_level: Option<f64>,
    signed: bool,
}

/// The kernel, its error and its L2 error.
#[pyfunction]
pub fn approximate(py: Python, source: Source, goal: Goal) -> PyResult<(Kernel, f64, f64)> {
    let job = |watch: &Watch| {
        let call = |function: &Py<PyAny>, x: f64| {
            watch.call(|py| function.call1(py, (x,))?.extract(py)).unwrap_or(f64::NAN)
        };
        let target = match &source {
            Source::Target(target) => target.get().0.clone().into(),
            Source::Table(lags, values) => Covariance::from_table(lags, values)?,
            Source::Spectrum(density, highest) => {
                Covariance::from_spectrum(|frequency| call(density, frequency), *highest)?
            }
            Source::Function(covariance) => Covariance::from_fn(|lag| call(covariance, lag)),
        };
        let approximator = goal
            .noise_level
            .into_iter()
            .fold(Approximator::new(target, goal.max_lag), Approximator::with_noise_level)
            .with_progress(watch.progress(None));
        let approximator =
            if goal.signed { approximator.with_signed_weights() } else { approximator };
        goal.tolerance.map_or_else(
            || approximator.fit(goal.terms, goal.order),
            |tolerance| approximator.fit_to_tolerance(tolerance),
        )
    };
    watched(py, job).map(|found| (Kernel(found.kernel), found.error, found.l2_error))
}
