use std::collections::HashMap;
use std::sync::Arc;

use hida_filter::{Parameter, PerGroup};
use hida_fit::{Dataset, Extent, Fit, GaussianProcess, Likelihood, Mean, Series, Setting, Tuner};
use pyo3::prelude::*;

use crate::arrays::Data;
use crate::group;
use crate::prior::{self, Priors};
use crate::process::{self, Process};
use crate::report::Report;
use crate::runtime::{HidaError, OrRaise, Watch, watched};

/// `Request` of `_fit.py`.
#[derive(FromPyObject)]
pub struct Request {
    /// Without one, the tuner chooses the components.
    start: Option<Py<Process>>,
    /// That of an automatic fit.
    #[pyo3(from_py_with = likelihood)]
    likelihood: Option<Likelihood>,
    held: Vec<String>,
    bounds: HashMap<String, (f64, f64)>,
    /// What is held and bounded among the groups' parameters, which the start may not have yet.
    held_in_groups: HashMap<String, f64>,
    bounds_in_groups: Vec<(String, (f64, f64))>,
    #[pyo3(from_py_with = kinds)]
    per_group: Option<Vec<PerGroup>>,
    reference: Option<String>,
    priors: Priors,
    search: bool,
    /// If absent, the automatic fit decides. A start that has a trend keeps it.
    trend: Option<bool>,
    periods: Vec<f64>,
    has_dates: bool,
    max_terms: Option<usize>,
    max_seconds: Option<f64>,
    max_evaluations: Option<usize>,
    progress: Option<Py<PyAny>>,
}

fn kinds(names: &Bound<PyAny>) -> PyResult<Option<Vec<PerGroup>>> {
    let names: Option<Vec<String>> = names.extract()?;
    names.map(|names| names.iter().map(|name| group::kind(name)).collect()).transpose()
}

fn likelihood(text: &Bound<PyAny>) -> PyResult<Option<Likelihood>> {
    text.extract::<Option<String>>()?.as_deref().map(process::likelihood).transpose()
}

impl Request {
    fn tuner(self, watch: &Watch) -> Result<Tuner, hida_fit::Error> {
        let start = self.start.as_ref().map(|start| &start.get().0.process);
        let mut tuner = start.map_or_else(Tuner::automatic, Tuner::starting_at);
        tuner = self.likelihood.into_iter().fold(tuner, Tuner::with_likelihood);
        match self.trend {
            Some(true) => tuner = tuner.with_mean(Mean::Linear),
            Some(false) if start.is_none() => tuner = tuner.with_mean(Mean::Constant),
            _ => {}
        }
        for named in start.map_or(Vec::new(), GaussianProcess::named_parameters) {
            let setting = match (self.held.contains(&named.name), self.bounds.get(&named.name)) {
                (false, None) => continue,
                (true, None) => Setting::held(named.value),
                (true, Some(&(lower, upper))) => Setting::held(named.value).within(lower, upper),
                (false, Some(&(lower, upper))) if named.value > 0.0 => {
                    Setting::start(named.value.max(lower).min(upper)).within(lower, upper)
                }
                (false, Some(&(lower, upper))) => Setting::free().within(lower, upper),
            };
            tuner = tuner.set(&named.name, setting)?;
        }
        for (name, (lower, upper)) in self.bounds_in_groups {
            tuner = tuner.set(&name, Setting::free().within(lower, upper))?;
        }
        for (name, value) in self.held_in_groups {
            tuner = tuner.set(&name, Setting::held(value))?;
        }
        tuner = self.per_group.into_iter().fold(tuner, Tuner::with_per_group);
        tuner = self.reference.into_iter().fold(tuner, Tuner::with_reference);
        if self.search {
            tuner = tuner.searching();
        }
        if self.has_dates {
            tuner = tuner.with_dates();
        }
        for (name, prior) in prior::each(&self.priors) {
            tuner = tuner.with_prior(name, prior);
        }
        tuner = self.periods.into_iter().fold(tuner, Tuner::with_period);
        tuner = self.max_terms.into_iter().fold(tuner, Tuner::with_max_terms);
        tuner = self.max_seconds.into_iter().fold(tuner, Tuner::with_max_seconds);
        tuner = self.max_evaluations.into_iter().fold(tuner, Tuner::with_max_evaluations);
        Ok(tuner.with_progress(watch.progress(self.progress)))
    }
}

fn outcome(fit: Fit) -> (Process, Report) {
    let report = Report::new(fit.named_estimates(), fit.log_likelihood, fit.evaluations, fit.stop);
    (Process::of(fit.process), report.with_warnings(&fit.warnings))
}

#[pyfunction]
pub fn fit(py: Python, request: Request, data: Vec<Data>) -> PyResult<(Process, Report)> {
    let data = data.iter().map(Data::slices).collect::<PyResult<Vec<_>>>()?;
    let job = |watch: &Watch| {
        let tuner = request.tuner(watch)?;
        let series = data.iter().map(|one| one.series()).collect::<Result<Vec<Series>, _>>()?;
        tuner.fit_datasets(&series.iter().map(Dataset::new).collect::<Vec<_>>())
    };
    watched(py, job).map(outcome)
}

/// `Sizes` of `dask/_series.py`.
#[derive(FromPyObject)]
pub struct Sizes {
    span: f64,
    least_step: f64,
    variance: f64,
}

/// Fits data that Python holds elsewhere. Both functions take `base` with another kernel and noise, and
/// run on the calling thread. `likelihood` gives the log-likelihood at the best mean, and its gradient
/// term by term; `with_best_mean` gives the process around that mean.
#[pyfunction]
pub fn fit_external(
    py: Python,
    request: Request,
    base: &Process,
    sizes: Sizes,
    likelihood: Py<PyAny>,
    with_best_mean: Py<PyAny>,
) -> PyResult<(Process, Report)> {
    let extent = Extent::new(sizes.span, sizes.least_step, sizes.variance).or_raise()?;
    let (likelihood, with_best_mean) = (Arc::new(likelihood), Arc::new(with_best_mean));
    let around_base = |process: &GaussianProcess| {
        let base = &base.0.process;
        let groups = process.groups().iter().zip(base.groups()).map(|(tuned, own)| {
            let offset = own.get(PerGroup::Offset).into_iter();
            offset.fold(tuned.clone(), |group, offset| group.with(PerGroup::Offset, offset))
        });
        base.with_kernel_and_noise(process.kernel().clone(), process.noise_variance())?
            .with_groups(groups)
    };
    let job = |watch: &Watch| {
        let evaluate = |process: &GaussianProcess| {
            let whole = around_base(process)?;
            let parameters = whole.parameters();
            let (value, gradient): (f64, Vec<f64>) =
                call(watch, &likelihood, whole, |found| found.extract())?;
            // The tuner's own process has no coefficients and no offsets.
            let pairs = parameters.into_iter().zip(gradient);
            let kept = pairs.filter(|((parameter, _), _)| {
                !matches!(
                    parameter,
                    Parameter::Coefficient(_) | Parameter::OfGroup(PerGroup::Offset, _)
                )
            });
            Ok((value, kept.map(|(_, slope)| slope).collect()))
        };
        let finish = |process: &GaussianProcess| {
            let read = |found: Bound<PyAny>| Ok(found.cast::<Process>()?.get().0.process.clone());
            call(watch, &with_best_mean, around_base(process)?, read)
        };
        request.tuner(watch)?.fit_external(extent, evaluate, finish)
    };
    watched(py, job).map(outcome)
}

/// A refusal only marks a bad point; any other exception ends the fit.
fn call<T: Send + 'static>(
    watch: &Watch,
    function: &Arc<Py<PyAny>>,
    process: GaussianProcess,
    read: fn(Bound<PyAny>) -> PyResult<T>,
) -> Result<T, hida_fit::Error> {
    let function = function.clone();
    let found =
        watch.call_on_caller(move |py| match function.bind(py).call1((Process::of(process),)) {
            Err(error) if error.is_instance_of::<HidaError>(py) => {
                Ok(Err(error.value(py).to_string()))
            }
            found => read(found?).map(Ok),
        });
    found.unwrap_or(Err(String::new())).map_err(|reason| hida_fit::Error::External { reason })
}
