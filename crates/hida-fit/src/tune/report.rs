use std::ops::Range;

use hida_filter::{GaussianProcess, Parameter, PerGroup, Role};

use super::component::Component;
use super::grouping::{Member, parse_name};
use super::problem::Tuned;
use super::setting::Setting;
use crate::optimize::monitor::Monitor;
use crate::{Error, Estimate, Prior, Stop, Warning};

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

/// The mean of one series: constant + slope · (t − origin) + Σ coefficient · regressor + offset.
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
    /// One for each of its groups that has an offset, named like `offset[B]`.
    pub offsets: Vec<Estimate>,
}

impl FittedMean {
    /// Its entries, under their names in a model after a `prefix`.
    fn named(&self, prefix: &str) -> Vec<Estimate> {
        let coefficients = self.coefficients.iter().enumerate();
        let coefficients =
            coefficients.map(|(index, one)| one.renamed(Parameter::Coefficient(index).to_string()));
        let line = std::iter::once(&self.constant).chain(&self.slope).cloned();
        let all = line.chain(coefficients).chain(self.offsets.iter().cloned());
        all.map(|one| one.renamed(format!("{prefix}{}", one.name))).collect()
    }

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
            offsets: (process.groups().iter())
                .filter_map(|group| {
                    let kind = PerGroup::Offset;
                    let estimate = next(&kind.of(group.label()), group.value(kind));
                    group.get(kind).map(|_| estimate)
                })
                .collect(),
        }
    }
}

/// The result of [`Tuner::fit`](crate::Tuner::fit).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// The tuned process. Its mean and its groups are the first series', with the uncertainty of what was fitted.
    pub process: GaussianProcess,
    /// The log-likelihood of all the data, without any prior. It lacks [outliers](Warning::Outliers) that were left out.
    pub log_likelihood: f64,
    /// The components, in the order given.
    pub components: Vec<FittedComponent>,
    /// The noise variance. For counts it is held at 0.
    pub noise_variance: Estimate,
    /// The likelihood's `dispersion` or `degrees`, if it has one.
    pub likelihood: Option<Estimate>,
    /// The groups' noise variances, scales and lags, named like `lag[B]`.
    pub groups: Vec<Estimate>,
    /// The mean of each series.
    pub means: Vec<FittedMean>,
    /// How often the likelihood and its gradient were computed, over all starts.
    pub evaluations: usize,
    /// Why the fit stopped.
    pub stop: Stop,
    /// Reasons to doubt it.
    pub warnings: Vec<Warning>,
    /// How each of the first series' parameters was treated, by name.
    pub(crate) settings: Vec<(String, Setting)>,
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
        let groups =
            estimates.clone().filter(|found| parse_name(&found.name).is_some()).cloned().collect();
        let of = |parameter: Parameter| {
            estimates.clone().find(|found| found.name == parameter.to_string()).cloned()
        };
        let no_noise = Estimate::held(Parameter::NoiseVariance.to_string(), 0.0);
        Ok(Self {
            process: process
                .with_kernel_and_noise(process.kernel().untied(), process.noise_variance())?,
            log_likelihood,
            components,
            noise_variance: of(Parameter::NoiseVariance).unwrap_or(no_noise),
            likelihood: process.likelihood().parameter().and_then(|(parameter, _)| of(parameter)),
            groups,
            means,
            evaluations: monitor.evaluations(),
            stop: monitor.stop(tuned.converged),
            warnings: Vec::new(),
            settings: Vec::new(),
        })
    }

    /// `of_mean` has the priors of the first series' mean.
    pub(crate) fn keep_settings(
        &mut self,
        [noise, tails]: [Setting; 2],
        members: &[Member],
        of_mean: &[(&str, Prior)],
    ) {
        let of_kernel = self.components.iter().flat_map(|fitted| &fitted.component.settings);
        let names = self.named_estimates().into_iter().map(|found| found.name);
        self.settings = names.zip(of_kernel.copied()).collect();
        self.settings.push((self.noise_variance.name.clone(), noise));
        self.settings.extend(self.likelihood.iter().map(|found| (found.name.clone(), tails)));
        for (member, &kind) in
            members.iter().flat_map(|member| PerGroup::ALL.iter().map(move |kind| (member, kind)))
        {
            self.settings
                .extend(member.setting(kind).map(|setting| (kind.of(&member.label), setting)));
        }
        for found in self.means[0].named("") {
            let prior = of_mean.iter().find(|own| own.0 == found.name).map(|own| own.1);
            if found.held {
                self.settings.push((found.name, Setting::held(found.value)));
            } else if prior.is_some() || parse_name(&found.name).is_none() {
                self.settings.push((found.name, Setting { prior, ..Setting::free() }));
            }
        }
    }

    /// Warns of the limits that the fit ended at. A variance that ends at its usual bound is only zero.
    pub(crate) fn note_limits(&mut self) {
        let periods = self.components.iter().flat_map(|fitted| fitted.component.family.roles());
        let is_period = periods.map(|role| role == Role::Period).chain(std::iter::repeat(false));
        for (found, is_period) in self.named_estimates().into_iter().zip(is_period) {
            let setting = self.settings.iter().find(|(name, _)| *name == found.name);
            let is_bounded = match parse_name(&found.name) {
                Some((PerGroup::Scale | PerGroup::Lag, _)) => true,
                _ => setting.is_some_and(|(_, setting)| setting.bounds_value(found.value)),
            };
            if found.at_bound && (is_period || is_bounded) {
                self.warnings.push(Warning::AtBound { name: found.name });
            }
        }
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
        list.extend(self.likelihood.clone());
        if !self.process.likelihood().is_for_counts() {
            list.push(self.noise_variance.clone());
        }
        list.extend(self.groups.iter().cloned());
        for (series, mean) in self.means.iter().enumerate() {
            let prefix =
                if self.means.len() > 1 { format!("series[{series}].") } else { String::new() };
            list.extend(mean.named(&prefix));
        }
        list
    }
}
