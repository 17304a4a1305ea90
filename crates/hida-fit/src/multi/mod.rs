//! Maximum marginal likelihood for several outputs.

mod freedom;
mod start;

use std::ops::ControlFlow;
use std::sync::Arc;

use hida_filter::{MultiOutput, MultiSeries, Parameter};
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use crate::optimize::monitor::{Limits, Monitor};
use crate::optimize::space::Problem;
use crate::optimize::{Polished, descend, polish, settle};
use crate::{Component, Error, Estimate, Prior, Progress, Stop};
use freedom::Units;

/// With more free parameters than this, the Hessian would cost more than the fit.
const MOST_FOR_HESSIAN: usize = 80;
const BUDGET: usize = 3000;

/// The result of [`MultiOutputTuner::fit`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct MultiOutputFit {
    /// The tuned model, with the uncertainty of the means that were fitted. That takes a gradient for
    /// each, beyond the evaluations, even if the fit was cancelled.
    pub model: MultiOutput,
    /// Its log-likelihood.
    pub log_likelihood: f64,
    /// One for each of [`MultiOutput::named_parameters`]. Above 80 free parameters there are no standard errors.
    pub named_estimates: Vec<Estimate>,
    /// The same for [`MultiOutput::parameters`], which takes the kernels term by term.
    pub estimates: Vec<Estimate>,
    /// How often the likelihood and its gradient were computed.
    pub evaluations: usize,
    /// Why the fit stopped.
    pub stop: Stop,
}

/// Tunes the kernels, the mixing, the noise and the means of a [`MultiOutput`], from a start.
///
/// A latent's scale cannot be told from that of its mixing, so its first variance is held unless all
/// of its mixing is. Kernels keep their families. A lone term's sine part keeps its ratio to decay over
/// frequency.
#[derive(Clone, Debug)]
pub struct MultiOutputTuner {
    start: MultiOutput,
    held: Vec<String>,
    priors: Vec<(String, Prior)>,
    /// Whether names in `held` count summands that the kernels no longer have.
    has_stale_names: bool,
    limits: Limits,
}

impl MultiOutputTuner {
    /// A tuner that starts at `start`.
    pub fn starting_at(start: &MultiOutput) -> Self {
        Self {
            start: start.clone(),
            held: Vec::new(),
            priors: Vec::new(),
            has_stale_names: false,
            limits: Limits::default(),
        }
    }

    /// A tuner with independent noise and a latent for each list of components, started from the data:
    /// the mixing from sources that differ in their memory, and each kernel from a fit to its source.
    ///
    /// # Errors
    /// No latents, an output without variation, or an error from those fits.
    pub fn from_data(latents: &[Vec<Component>], series: &MultiSeries) -> Result<Self, Error> {
        Ok(Self::starting_at(&start::from_data(latents, series)?))
    }

    /// Holds the [named parameters](MultiOutput::named_parameters) for which `is_held` is true at their
    /// starting values.
    pub fn holding_named(mut self, is_held: impl Fn(&str) -> bool) -> Self {
        let names = self.start.named_parameters().into_iter().map(|named| named.name);
        self.held.extend(names.filter(|name| is_held(name)));
        self
    }

    /// As [`holding_named`](Self::holding_named), for [`MultiOutput::parameters`]. If one of a term's
    /// is held, the kernels are tuned term by term, and names of their parameters count terms.
    pub fn holding(mut self, is_held: impl Fn(Parameter) -> bool) -> Self {
        use Parameter::{LengthScale, Period, Sine, Variance};
        let all = self.start.parameters().into_iter().map(|(parameter, _)| parameter);
        let held: Vec<Parameter> = all.filter(|&parameter| is_held(parameter)).collect();
        if held.iter().any(|one| matches!(one, Variance(_) | LengthScale(_) | Period(_) | Sine(_)))
        {
            let by_terms = self.start.map_kernels(|kernel| Ok(kernel.without_families()));
            let by_terms = by_terms.expect("the terms stay the same");
            self.has_stale_names |= by_terms.named_parameters() != self.start.named_parameters()
                && self
                    .held
                    .iter()
                    .chain(self.priors.iter().map(|(name, _)| name))
                    .any(|name| name.starts_with("kernel"));
            self.start = by_terms;
        }
        self.held.extend(held.iter().map(Parameter::to_string));
        self
    }

    /// Gives a prior to one of the [named parameters](MultiOutput::named_parameters). The fit refuses a
    /// name that the model lacks, and a parameter that is held.
    pub fn with_prior(mut self, name: &str, prior: Prior) -> Self {
        self.priors.retain(|(known, _)| known != name);
        self.priors.push((name.to_owned(), prior));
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
        if self.has_stale_names {
            let reason = "is held both by family and by term; use `holding_named` alone";
            return Err(Error::CannotSet { name: "the kernel".into(), reason });
        }
        self.start.log_likelihood(series)?;
        let start = self.start.map_kernels(|kernel| Ok(kernel.tied(false)))?;
        let (units, monitor) = (Units::of(series)?, &Monitor::new(&self.limits));
        let problem = Problem {
            space: units.space(&start, &self.held).with_named_priors(&self.priors)?,
            likelihood: |values: &[f64]| Ok(start.with_values(values)?.named_gradient(series)?),
            span: units.times.span,
            monitor,
        };
        let rough = descend(&problem, problem.start()?, None, BUDGET, 1e-6);
        let optimum = match problem.space.bounds.len() {
            ..=MOST_FOR_HESSIAN => polish(&problem, rough, None),
            _ => settle(&problem, rough),
        };

        let at = |point: &[f64]| {
            start
                .with_values(&problem.space.values(point))?
                .map_kernels(|kernel| Ok(kernel.untied()))
        };
        let model = at(&optimum.best.point)?;
        let tuned = problem.space.estimates(&optimum);
        let estimates = of_terms(&model, &optimum, |point| at(point).ok());
        // Of the named parameters only the sine parts were not tuned themselves.
        let named_estimates = model.named_parameters().into_iter().map(|named| {
            let found = tuned.iter().find(|found| found.name == named.name).cloned();
            found.unwrap_or_else(|| Estimate::held(named.name, named.value))
        });
        Ok(MultiOutputFit {
            named_estimates: named_estimates.collect(),
            estimates,
            log_likelihood: model.log_likelihood(series)?,
            model: self.with_uncertain_means(model, series, &units.spreads)?,
            evaluations: monitor.evaluations(),
            stop: monitor.stop(optimum.converged),
        })
    }

    /// The log-likelihood is quadratic in the means, so differences of its gradient give their precision.
    fn with_uncertain_means(
        &self,
        model: MultiOutput,
        series: &MultiSeries,
        spreads: &[f64],
    ) -> Result<MultiOutput, Error> {
        let outputs = model.outputs();
        let is_free =
            |&output: &usize| !self.held.contains(&Parameter::OutputMean(output).to_string());
        let free: Vec<usize> = (0..outputs).filter(is_free).collect();
        let slopes = |means: &[f64]| {
            let moved = model.clone().with_mean(means)?;
            let (_, gradient) = moved.log_likelihood_and_gradient(series)?;
            let pairs = moved.parameters().into_iter().zip(gradient);
            let of_means =
                pairs.filter(|((parameter, _), _)| matches!(parameter, Parameter::OutputMean(_)));
            Ok::<_, Error>(
                DVector::from_iterator(outputs, of_means.map(|(_, slope)| slope))
                    .select_rows(&free),
            )
        };
        let at_best = slopes(model.mean())?;
        let column = |&output: &usize| {
            let mut means = model.mean().to_vec();
            means[output] += spreads[output];
            Ok::<_, Error>((&at_best - slopes(&means)?) / spreads[output])
        };
        let columns = free.par_iter().map(column).collect::<Result<Vec<_>, _>>()?;
        let mut precision = DMatrix::from_fn(free.len(), free.len(), |i, j| columns[j][i]);
        for (place, &output) in free.iter().enumerate() {
            let name = Parameter::OutputMean(output).to_string();
            if let Some((_, prior)) = self.priors.iter().find(|(known, _)| *known == name) {
                precision[(place, place)] += prior.at(model.mean()[output]).precision;
            }
        }
        let undetermined = hida_filter::Error::NotACovariance {
            name: "the precision of the fitted means",
            expected: "positive definite; hold the means",
        };
        let mut factor = DMatrix::identity(free.len(), free.len());
        precision.cholesky().ok_or(undetermined)?.l().tr_solve_lower_triangular_mut(&mut factor);
        Ok(model.with_mean_factor(
            DMatrix::<f64>::identity(outputs, outputs).select_columns(&free) * factor,
        )?)
    }
}

/// Estimates of the model's parameters term by term, which are functions of the tuned coordinates.
fn of_terms(
    model: &MultiOutput,
    optimum: &Polished,
    model_at: impl Fn(&[f64]) -> Option<MultiOutput>,
) -> Vec<Estimate> {
    const NUDGE: f64 = 1e-7;
    let (parameters, point) = (model.parameters(), &optimum.best.point);
    // NaN where a nudge changes the number of terms.
    let mut slopes = DMatrix::repeat(parameters.len(), point.len(), f64::NAN);
    for axis in 0..point.len() {
        let mut moved = point.clone();
        moved[axis] += NUDGE;
        let moved = model_at(&moved).map_or(Vec::new(), |model| model.parameters());
        if moved.len() == parameters.len() {
            let slope = |i: usize, _| (moved[i].1 - parameters[i].1) / NUDGE;
            slopes.set_column(axis, &DVector::from_fn(moved.len(), slope));
        }
    }
    let estimate = |(row, &(parameter, value)): (usize, &(Parameter, f64))| {
        let axes: Vec<usize> =
            (0..point.len()).filter(|&axis| slopes[(row, axis)] != 0.0).collect();
        let is_determined = axes.iter().all(|&axis| optimum.standard_errors[axis].is_some());
        let spread = optimum.spread.as_ref().filter(|_| is_determined && !axes.is_empty());
        let error = spread
            .map(|spread| (slopes.row(row) * spread).norm())
            .filter(|error| error.is_finite());
        Estimate {
            held: axes.is_empty(),
            at_bound: axes.iter().any(|&axis| optimum.blocked[axis]),
            ..Estimate::fitted(parameter.to_string(), value, error)
        }
    };
    parameters.iter().enumerate().map(estimate).collect()
}
