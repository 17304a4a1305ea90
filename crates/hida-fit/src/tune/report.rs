use std::ops::Range;

use hida_filter::GaussianProcess;

use super::component::Component;
use super::problem::{Address, Context, Guess, Problem};
use crate::optimize::Polished;
use crate::{Error, Stop};

/// One parameter of a fit, in the caller's units.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The parameter's name.
    pub name: String,
    /// Its value.
    pub value: f64,
    /// From the curvature of the log-likelihood. Absent if the parameter is held, is at a bound, or
    /// is not determined by the data.
    pub standard_error: Option<f64>,
    /// Whether the caller held it.
    pub held: bool,
    /// Whether the likelihood would rise further beyond a bound.
    pub at_bound: bool,
}

impl Estimate {
    pub(crate) fn held(name: impl Into<String>, value: f64) -> Self {
        Self { name: name.into(), value, standard_error: None, held: true, at_bound: false }
    }

    pub(crate) fn fitted(
        name: impl Into<String>,
        value: f64,
        standard_error: Option<f64>,
        at_bound: bool,
    ) -> Self {
        Self { name: name.into(), value, standard_error, held: false, at_bound }
    }

    /// For a parameter whose logarithm is the given coordinate of the optimum, or is held.
    pub(crate) fn of_logarithm(
        name: impl Into<String>,
        value: f64,
        coordinate: Option<usize>,
        optimum: &Polished,
    ) -> Self {
        let name = name.into();
        coordinate.map_or(Self::held(name.clone(), value), |i| {
            Self::fitted(
                name,
                value,
                optimum.standard_errors[i].map(|error| error * value),
                optimum.blocked[i],
            )
        })
    }
}

/// One component of a fit.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FittedComponent {
    /// What was fitted.
    pub component: Component,
    /// Its parameters.
    pub estimates: Vec<Estimate>,
    /// Its terms in the fitted kernel, as [`Posterior::component`](hida_filter::Posterior::component) takes them.
    pub terms: Range<usize>,
}

/// The mean of one series: constant + slope · (t − origin) + Σ coefficient · regressor.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FittedMean {
    /// The constant.
    pub constant: Estimate,
    /// The slope, with [`Mean::Linear`](crate::Mean::Linear).
    pub slope: Option<Estimate>,
    /// The middle of the series' times.
    pub origin: f64,
    /// One for each regressor.
    pub coefficients: Vec<Estimate>,
}

/// The result of [`Tuner::fit`](crate::Tuner::fit).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// The tuned process, with the first series' constant and slope as its mean. Regressors are not
    /// part of it: subtract their share from the values before conditioning.
    pub process: GaussianProcess,
    /// The log-likelihood of all the data.
    pub log_likelihood: f64,
    /// The components, in the order given.
    pub components: Vec<FittedComponent>,
    /// The noise variance.
    pub noise_variance: Estimate,
    /// The mean of each series.
    pub means: Vec<FittedMean>,
    /// How often the likelihood and its gradient were computed, over all starts.
    pub evaluations: usize,
    /// Why the fit stopped.
    pub stop: Stop,
}

impl Fit {
    /// There is at least one of `means`.
    pub(crate) fn new(
        context: Context,
        guess: &Guess,
        optimum: &Polished,
        means: Vec<FittedMean>,
    ) -> Result<Self, Error> {
        let free = Problem::new(context, guess).free;
        let estimate = |name, value, address: Address| {
            Estimate::of_logarithm(
                name,
                value,
                free.iter().position(|&known| known == address),
                optimum,
            )
        };
        let (mut components, mut first) = (Vec::new(), 0);
        for (position, part) in guess.parts.iter().enumerate() {
            let names = part.component.parameter_names().into_iter().enumerate();
            let estimates = names
                .map(|(index, name)| estimate(name, part.values[index], Some((position, index))))
                .collect();
            let terms = first..first + part.kernel()?.terms().len();
            first = terms.end;
            components.push(FittedComponent {
                component: part.component.clone(),
                estimates,
                terms,
            });
        }
        let process = guess.process()?.with_mean(means[0].constant.value)?;
        Ok(Self {
            process: means[0].slope.iter().try_fold(process, |process, slope| {
                process.with_trend(slope.value, means[0].origin)
            })?,
            log_likelihood: guess.log_likelihood,
            components,
            noise_variance: estimate("noise_variance", guess.noise, None),
            means,
            evaluations: context.monitor.evaluations(),
            stop: context.monitor.stop(optimum.converged),
        })
    }
}
