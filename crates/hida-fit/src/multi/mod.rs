//! Maximum marginal likelihood for several outputs.

mod problem;
mod start;

use std::ops::ControlFlow;
use std::sync::Arc;

use hida_filter::{MultiOutput, MultiSeries, Parameter};

use crate::optimize::monitor::Limits;
use crate::optimize::{Evaluated, descend, polish};
use crate::{Component, Error, Estimate, Progress, Stop};
use problem::Problem;

/// With more free parameters than this, the Hessian would cost more than the fit.
const MOST_FOR_HESSIAN: usize = 80;
const BUDGET: usize = 3000;

/// The result of [`MultiOutputTuner::fit`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct MultiOutputFit {
    /// The tuned model.
    pub model: MultiOutput,
    /// Its log-likelihood.
    pub log_likelihood: f64,
    /// One for each of [`MultiOutput::parameters`]. Above 80 free parameters there are no standard errors.
    pub estimates: Vec<Estimate>,
    /// How often the likelihood and its gradient were computed.
    pub evaluations: usize,
    /// Why the fit stopped.
    pub stop: Stop,
}

/// Tunes the kernels, the mixing, the noise and the means of a [`MultiOutput`], from a start.
///
/// A latent's scale cannot be told from that of its mixing, so the variance of its first term is held
/// unless all of its mixing is. A sine part keeps its ratio to decay over frequency.
#[derive(Clone, Debug)]
pub struct MultiOutputTuner {
    start: MultiOutput,
    held: Vec<Parameter>,
    limits: Limits,
}

impl MultiOutputTuner {
    /// A tuner that starts at `start`.
    pub fn starting_at(start: &MultiOutput) -> Self {
        Self { start: start.clone(), held: Vec::new(), limits: Limits::default() }
    }

    /// A tuner with independent noise and a latent for each list of components, started from the data:
    /// the mixing from sources that differ in their memory, and each kernel from a fit to its source.
    ///
    /// # Errors
    /// No latents, an output without variation, or an error from those fits.
    pub fn from_data(latents: &[Vec<Component>], series: &MultiSeries) -> Result<Self, Error> {
        Ok(Self::starting_at(&start::from_data(latents, series)?))
    }

    /// Holds the parameters for which `is_held` is true at their starting values.
    pub fn holding(mut self, is_held: impl Fn(Parameter) -> bool) -> Self {
        self.held.extend(
            self.start
                .parameters()
                .into_iter()
                .map(|entry| entry.0)
                .filter(|&parameter| is_held(parameter)),
        );
        self
    }

    /// As [`Tuner::with_max_evaluations`](crate::Tuner::with_max_evaluations).
    pub fn with_max_evaluations(mut self, evaluations: usize) -> Self {
        self.limits.evaluations = Some(evaluations);
        self
    }

    /// As [`Tuner::with_progress`](crate::Tuner::with_progress).
    pub fn with_progress(
        mut self,
        callback: impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        self.limits.callback = Some(Arc::new(callback));
        self
    }

    /// Runs L-BFGS on the exact gradient.
    ///
    /// # Errors
    /// An output without variation, data at one time only, or a start whose likelihood cannot be computed.
    pub fn fit(&self, series: &MultiSeries) -> Result<MultiOutputFit, Error> {
        self.start.log_likelihood(series)?;
        let problem = Problem::new(self, series)?;
        let start = Evaluated::at(
            &problem,
            problem
                .free
                .iter()
                .zip(&problem.bounds)
                .map(|(free, bounds)| bounds.clamp(free.coordinate(problem.start[free.index].1)))
                .collect(),
        )?;
        let rough = descend(&problem, start, None, BUDGET, 1e-6);
        let optimum = if problem.free.len() <= MOST_FOR_HESSIAN {
            polish(&problem, rough, None)
        } else {
            crate::optimize::settle(&problem, rough)
        };
        let values = problem.values(&optimum.best.point);
        let estimate = |(index, (parameter, _)): (usize, &(Parameter, f64))| match problem
            .free
            .iter()
            .position(|free| free.index == index)
        {
            None => Estimate::held(parameter.to_string(), values[index]),
            Some(i) => {
                let error = optimum.standard_errors[i]
                    .map(|error| error * problem.free[i].slope(values[index]).abs());
                Estimate::fitted(parameter.to_string(), values[index], error, optimum.blocked[i])
            }
        };
        Ok(MultiOutputFit {
            model: self.start.with_parameters(&values)?,
            log_likelihood: -optimum.best.cost,
            estimates: problem.start.iter().enumerate().map(estimate).collect(),
            evaluations: problem.monitor.evaluations(),
            stop: problem.monitor.stop(optimum.converged),
        })
    }
}
