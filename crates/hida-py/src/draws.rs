//! Sampling a model's parameters.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use hida_fit::{Sampler, SamplingProgress, Setting};
use pyo3::prelude::*;

use crate::arrays::{Data, Marginals, Query, marginals};
use crate::posterior::Part;
use crate::prior::{self, Priors};
use crate::process::Process;
use crate::runtime::{OrRaise, Watch, watched};

/// Python hears of progress no more often than this, since that takes its lock.
const PAUSE: Duration = Duration::from_millis(100);

/// `Request` of `_draws.py`.
#[derive(FromPyObject)]
pub struct Request {
    held: HashMap<String, f64>,
    bounds: Vec<(String, (f64, f64))>,
    priors: Priors,
    draws: usize,
    chains: usize,
    warmup: usize,
    target_acceptance: f64,
    seed: u64,
    progress: Option<Py<PyAny>>,
}

impl Request {
    fn sampler(self, start: &Process, watch: &Watch) -> Result<Sampler, hida_fit::Error> {
        let mut sampler = Sampler::new(&start.0.process)
            .with_draws(self.draws)
            .with_chains(self.chains)
            .with_warmup(self.warmup)
            .with_target_acceptance(self.target_acceptance)
            .with_seed(self.seed);
        for (name, (lower, upper)) in self.bounds {
            sampler = sampler.set(&name, Setting::free().within(lower, upper))?;
        }
        for (name, value) in self.held {
            sampler = sampler.set(&name, Setting::held(value))?;
        }
        sampler = prior::each(&self.priors)
            .fold(sampler, |sampler, (name, prior)| sampler.with_prior(name, prior));
        let (watch, latest) = (watch.clone(), Mutex::new(Instant::now()));
        Ok(sampler.with_progress(move |&SamplingProgress { done, total, .. }| {
            let is_due = done == total
                || latest.try_lock().is_ok_and(|mut latest| {
                    (latest.elapsed() > PAUSE).then(|| *latest = Instant::now()).is_some()
                });
            let listener = self.progress.as_ref().filter(|_| is_due);
            let stops = listener
                .and_then(|own| watch.call(|py| own.call1(py, (done, total))?.is_truthy(py)));
            if stops == Some(true) || watch.is_cancelled() {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        }))
    }
}

#[derive(IntoPyObject)]
struct Parameter {
    name: String,
    chains: Vec<Vec<f64>>,
    prior: Option<(&'static str, f64, f64)>,
    has_default_prior: bool,
    r_hat: f64,
    effective_bulk: f64,
    effective_tail: f64,
}

#[derive(IntoPyObject)]
pub struct Found {
    parameters: Vec<Parameter>,
    diverging: Vec<Vec<bool>>,
    evaluations: usize,
    warnings: Vec<String>,
}

#[pyfunction]
pub fn sample_parameters(
    py: Python,
    start: &Process,
    request: Request,
    data: Data,
) -> PyResult<Found> {
    let data = data.slices()?;
    let draws = watched(py, |watch| request.sampler(start, watch)?.sample(&data.series()?))?;
    let parameter = |one: hida_fit::SampledParameter| Parameter {
        name: one.name,
        chains: one.chains,
        prior: one.prior.map(hida_fit::Prior::parts),
        has_default_prior: one.has_default_prior,
        r_hat: one.r_hat,
        effective_bulk: one.effective_bulk,
        effective_tail: one.effective_tail,
    };
    Ok(Found {
        warnings: draws.warnings.iter().map(ToString::to_string).collect(),
        parameters: draws.parameters.into_iter().map(parameter).collect(),
        diverging: draws.diverging,
        evaluations: draws.evaluations,
    })
}

#[pyclass(frozen, module = "hida._hida")]
pub struct Draws(hida_fit::Draws);

#[pymethods]
impl Draws {
    #[new]
    fn new(
        py: Python,
        start: &Process,
        parameters: Vec<(String, Vec<Vec<f64>>)>,
        diverging: Vec<Vec<bool>>,
    ) -> PyResult<Self> {
        crate::runtime::compute(py, || {
            hida_fit::Draws::new(&start.0.process, parameters, diverging)
        })
        .map(Self)
    }

    fn process(&self, chain: usize, draw: usize) -> PyResult<Process> {
        self.0.process(chain, draw).map(Process::of).or_raise()
    }

    fn predict<'py>(
        &self,
        py: Python<'py>,
        data: Data,
        at: Option<Query>,
        part: Part,
        models: usize,
    ) -> Marginals<'py> {
        let (data, at) = (data.slices()?, at.as_ref().map(Query::slices).transpose()?);
        let job = |watch: &Watch| {
            let (series, inputs) = (data.series()?, at.as_ref().map(|at| at.inputs()).transpose()?);
            self.0.average(models, |process| {
                if watch.is_cancelled() {
                    return Err(hida_filter::Error::Unsupported { reason: "interrupted" });
                }
                part.predict(&process.condition(&series)?, inputs.as_ref())
            })
        };
        marginals(py, watched(py, job))
    }
}
