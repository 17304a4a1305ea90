use std::ops::Range;

use hida_filter::{GaussianProcess, Parameter, Role};

use super::component::Component;
use super::problem::Tuned;
use super::setting::Setting;
use crate::optimize::monitor::Monitor;
use crate::{Error, Estimate, Stop, Warning};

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

impl FittedMean {
    pub(crate) fn of(process: &GaussianProcess, origin: f64) -> Self {
        let mut entry = 0;
        let mut next = |name: &str, value: f64| {
            let error = process.mean_factor().map(|factor| factor.row(entry).norm());
            entry += 1;
            match error.filter(|&error| error > 0.0) {
                Some(error) => Estimate::fitted(name, value, Some(error)),
                None => Estimate::held(name, value),
            }
        };
        Self {
            constant: next("mean", process.mean()),
            slope: process.trend().map(|trend| next("slope", trend.slope)),
            origin,
            coefficients: process
                .coefficients()
                .iter()
                .map(|&value| next("coefficient", value))
                .collect(),
        }
    }
}

/// The result of [`Tuner::fit`](crate::Tuner::fit).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// The tuned process. Its mean is the first series', with the uncertainty of what was fitted.
    pub process: GaussianProcess,
    /// The log-likelihood of all the data, without any prior. It lacks [outliers](Warning::Outliers) that were left out.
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
    /// Reasons to doubt it.
    pub warnings: Vec<Warning>,
}

impl Fit {
    /// `process` is that of the guess, around the first of `means`.
    pub(crate) fn new(
        tuned: Tuned,
        process: &GaussianProcess,
        log_likelihood: f64,
        means: Vec<FittedMean>,
        monitor: &Monitor,
    ) -> Result<Self, Error> {
        let mut estimates = tuned.estimates.iter();
        let mut components = Vec::new();
        for (part, summand) in tuned.guess.parts.iter().zip(process.kernel().summands()) {
            let names = part.component.parameter_names().into_iter();
            components.push(FittedComponent {
                component: part.component.clone(),
                estimates: names
                    .zip(&mut estimates)
                    .map(|(name, found)| found.renamed(name))
                    .collect(),
                terms: summand.terms(),
            });
        }
        let noise = estimates.find(|found| found.name == Parameter::NoiseVariance.to_string());
        Ok(Self {
            process: process
                .with_covariance(process.kernel().untied(), process.noise_variance())?,
            log_likelihood,
            components,
            noise_variance: noise.expect("a process has noise").clone(),
            means,
            evaluations: monitor.evaluations(),
            stop: monitor.stop(tuned.converged),
            warnings: Vec::new(),
        })
    }

    /// Warns of the limits that the fit ended at. A variance that ends at its usual bound is only zero.
    pub(crate) fn note_limits(&mut self, noise: Setting) {
        let settings = self.components.iter().flat_map(|fitted| {
            fitted.component.settings.iter().zip(fitted.component.family.roles())
        });
        let settings = settings.chain([(&noise, Role::Noise)]);
        let limited =
            self.named_estimates().into_iter().zip(settings).filter(|(found, (setting, role))| {
                found.at_bound && (*role == Role::Period || setting.bounds_value(found.value))
            });
        let at_bounds: Vec<_> =
            limited.map(|(found, _)| Warning::AtBound { name: found.name }).collect();
        self.warnings.extend(at_bounds);
        self.warnings
            .extend((self.stop != Stop::Converged).then_some(Warning::Unfinished(self.stop)));
    }

    /// Every estimate, under the name that [`GaussianProcess::named_parameters`] gives it. A trend's is
    /// `slope`. With several series, those of each mean start with `series[i].`.
    pub fn named_estimates(&self) -> Vec<Estimate> {
        let mut list = Vec::new();
        let summands = self.process.kernel().summands();
        for FittedComponent { estimates, terms, .. } in &self.components {
            let index = summands.partition_point(|summand| summand.terms().start < terms.start);
            list.extend(
                estimates.iter().map(|one| one.renamed(format!("kernel[{index}].{}", one.name))),
            );
        }
        list.push(self.noise_variance.clone());
        for (series, mean) in self.means.iter().enumerate() {
            let prefix =
                if self.means.len() > 1 { format!("series[{series}].") } else { String::new() };
            let line = std::iter::once(&mean.constant).chain(&mean.slope);
            list.extend(line.map(|one| one.renamed(format!("{prefix}{}", one.name))));
            let coefficients = mean.coefficients.iter().enumerate();
            list.extend(
                coefficients.map(|(i, one)| one.renamed(format!("{prefix}coefficient[{i}]"))),
            );
        }
        list
    }
}
