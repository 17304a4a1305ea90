//! Maximum marginal likelihood for a field.

use std::ops::ControlFlow;
use std::sync::Arc;

use hida_field::{Field, Scatter, Sweep};
use hida_kernel::Role;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use crate::mode::Gaussian;
use crate::optimize::monitor::{Limits, Monitor};
use crate::optimize::space::{Freedom, NOT_FREE, Space};
use crate::optimize::{Bounds, Evaluated, Objective, curvature, descend, polish};
use crate::tune::weights::weightings;
use crate::{Error, Estimate, Mean, Prior, Progress, Setting, Stop};

/// The size of the front while the optimum is still far away.
const ROUGH_NEIGHBOURS: usize = 12;
const DIFFERENCE: f64 = 1e-3;

/// The result of [`FieldTuner::fit`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FieldFit {
    /// The tuned field, with the uncertainty of its mean if that was fitted.
    pub field: Field,
    /// Its log-likelihood.
    pub log_likelihood: f64,
    /// One for each of [`Field::named_parameters`].
    pub estimates: Vec<Estimate>,
    /// How often the likelihood was computed.
    pub evaluations: usize,
    /// Why the fit stopped.
    pub stop: Stop,
}

/// Tunes a [`Field`]: its variance, length scales, noise variance, any wave vector, and its mean.
///
/// The field given sets the form (order, number of length scales, neighbours) and is one start;
/// others come from the data. The gradient is by differences, so a step with k free parameters costs
/// 2k + 1 likelihoods; most steps use a small front.
#[derive(Clone, Debug)]
pub struct FieldTuner {
    start: Field,
    noise: Setting,
    mean: Mean,
    mean_prior: Option<Prior>,
    /// Those of the other parameters.
    priors: Vec<(String, Prior)>,
    limits: Limits,
}

impl FieldTuner {
    /// A tuner for fields of the form of `start`.
    pub fn starting_at(start: &Field) -> Self {
        Self {
            start: start.clone(),
            noise: Setting::free(),
            mean: Mean::Constant,
            mean_prior: None,
            priors: Vec::new(),
            limits: Limits::default(),
        }
    }

    /// As [`Tuner::with_noise_variance`](crate::Tuner::with_noise_variance).
    pub fn with_noise_variance(self, noise: Setting) -> Self {
        Self { noise, ..self }
    }

    /// Holds the mean, or fits a constant. A field has no linear mean.
    pub fn with_mean(self, mean: Mean) -> Self {
        Self { mean, ..self }
    }

    /// Gives a prior to one of the [named parameters](Field::named_parameters). The fit refuses a name
    /// that the field lacks, and a parameter that is held.
    pub fn with_prior(mut self, name: &str, prior: Prior) -> Self {
        if name == "mean" {
            return Self { mean_prior: Some(prior), ..self };
        }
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

    /// Fits the data.
    ///
    /// # Errors
    /// Data that are constant, too few or all at one place, a bad setting, or a likelihood that cannot
    /// be computed from any start.
    pub fn fit(&self, scatter: &Scatter) -> Result<FieldFit, Error> {
        crate::error::require(self.mean != Mean::Linear, "the degree of a field's mean", 1.0, "0")?;
        if self.mean != Mean::Constant && self.mean_prior.is_some() {
            return Err(Error::CannotSet { name: "mean".into(), reason: NOT_FREE });
        }
        self.start.check_dimensions(scatter.dimensions())?;
        let (space, starts) = self.space(&Sizes::of(scatter)?)?;
        let monitor =
            &Monitor::new(&self.limits).with_evaluations_per_step(2 * space.bounds.len() + 1);
        let over = |point: &[f64], neighbours: usize| {
            let field = self.start.with_values(&space.values(point))?;
            let sweep = Sweep::new(
                &field.with_neighbours(neighbours.min(self.start.neighbours()))?,
                scatter,
            )?;
            let is_large = scatter.values().len() > 5000;
            Ok::<_, Error>(Problem { tuner: self, space: &space, sweep, is_large, monitor })
        };
        let rough = |point: Vec<f64>, budget: usize| {
            let problem = over(&point, ROUGH_NEIGHBOURS)?;
            Ok::<_, Error>(descend(
                &problem,
                Evaluated::start(&problem, point)?,
                None,
                budget,
                1e-3,
            ))
        };
        let results: Vec<_> = starts.into_iter().map(|start| rough(start, 12)).collect();
        let best =
            match results.iter().flatten().min_by(|left, right| left.cost.total_cmp(&right.cost)) {
                Some(best) => best.clone(),
                None => results[0].clone()?,
            };
        let best = rough(best.point, 100)?;
        let guide = over(&best.point, ROUGH_NEIGHBOURS)?;
        let steps = curvature(&guide, &Evaluated::start(&guide, best.point.clone())?)
            .map(|curvature| curvature.steps(1.0, 1.0));

        let problem = over(&best.point, usize::MAX)?;
        let optimum = polish(&problem, Evaluated::start(&problem, best.point)?, steps);
        let AtBestMean { field, log_likelihood, .. } =
            problem.with_best_mean(&optimum.best.point)?;
        let mut estimates = space.estimates(&optimum);
        let of_mean =
            estimates.iter_mut().zip(&space.parameters).find(|(_, named)| named.role == Role::Mean);
        if let Some((mean, _)) = of_mean {
            mean.value = field.mean();
            mean.held = self.mean != Mean::Constant;
            mean.standard_error = (!mean.held).then_some(field.mean_error());
        }
        let evaluations = monitor.evaluations();
        let stop = monitor.stop(optimum.converged);
        Ok(FieldFit { field, log_likelihood, estimates, evaluations, stop })
    }

    /// The space, and the points to start from.
    fn space(&self, sizes: &Sizes) -> Result<(Space, Vec<Vec<f64>>), Error> {
        let Sizes { variances, extents, spacing } = sizes;
        let least = variances.iter().copied().fold(f64::INFINITY, f64::min);
        let most = variances.iter().copied().fold(0.0, f64::max);
        let noise = self.noise.checked("noise_variance", true)?;
        let widest = extents.iter().copied().fold(0.0, f64::max);
        let reaches = if self.start.length_scales().len() == 1 { &[widest] } else { &extents[..] };

        let mut parameters = self.start.named_parameters();
        // The extent of the data along each length scale, and along each entry of the wave vector.
        let mut along = reaches.iter().chain(extents).copied();
        let mut reach = vec![f64::NAN; parameters.len()];
        for (named, reach) in parameters.iter_mut().zip(&mut reach) {
            match named.role {
                Role::Length | Role::Weight => *reach = along.next().unwrap_or(widest),
                Role::Noise => named.value = noise.value.unwrap_or(named.value),
                _ => {}
            }
        }
        let space = Space::new(parameters, |index, named| {
            Some(Freedom::within(match named.role {
                Role::Variance => Bounds::of_logarithm(1e-10 * least, 1e8 * most),
                Role::Length => Bounds::of_logarithm(1e-6 * reach[index], 1e3 * reach[index]),
                Role::Noise if !noise.is_held => noise.bounds((1e-10 * least, 1e4 * most)),
                Role::Weight => return Some(Freedom::linear(named.value, reach[index].recip())),
                _ => return None,
            }))
        })
        .with_named_priors(&self.priors)?;
        let from_data = |variance: f64, share: f64| {
            space.point(|index| match space.parameters[index].role {
                Role::Variance => variance,
                Role::Length => share * reach[index],
                Role::Noise => noise.value.unwrap_or(0.1 * variance),
                _ => space.parameters[index].value,
            })
        };
        let mut starts = vec![space.start()];
        for &variance in variances {
            starts.extend([from_data(variance, 2.0 * spacing), from_data(variance, 0.3)]);
        }
        Ok((space, starts))
    }
}

/// The data's own units.
struct Sizes {
    /// The variance of the rows that count, by each of their [`weightings`].
    variances: Vec<f64>,
    /// The range of the points along each axis; along one that has none, the widest.
    extents: Vec<f64>,
    /// The distance between neighbours, as a share of the extents.
    spacing: f64,
}

impl Sizes {
    fn of(scatter: &Scatter) -> Result<Self, Error> {
        let observed = |column: &[f64]| -> Vec<f64> {
            column
                .iter()
                .zip(scatter.values())
                .filter(|(_, y)| !y.is_nan())
                .map(|(x, _)| *x)
                .collect()
        };
        let seen = DVector::from_vec(observed(scatter.values()));
        let variance = |weights: Vec<f64>| {
            let clear = seen.iter().zip(weights).filter(|(_, weight)| *weight == 1.0);
            DVector::from_vec(clear.map(|(y, _)| *y).collect()).variance()
        };
        if seen.len() < 2 {
            return Err(Error::TooFewObservations { found: seen.len(), needed: 2 });
        }
        if seen.variance().sqrt() <= 4.0 * f64::EPSILON * seen.amax() {
            return Err(Error::NoVariation);
        }
        let dimensions = scatter.dimensions();
        let extent = |axis: usize| {
            let along = scatter.coordinates().iter().skip(axis).step_by(dimensions).copied();
            along.clone().fold(f64::MIN, f64::max) - along.fold(f64::MAX, f64::min)
        };
        let widest = (0..dimensions).map(extent).fold(0.0, f64::max);
        if widest == 0.0 {
            return Err(Error::NoTimeSpan);
        }
        Ok(Self {
            variances: weightings(seen.as_slice(), scatter.errors().map(observed).as_deref())
                .into_iter()
                .map(variance)
                .collect(),
            extents: (0..dimensions)
                .map(extent)
                .map(|own| if own > 0.0 { own } else { widest })
                .collect(),
            spacing: (seen.len() as f64).powf(-1.0 / dimensions as f64),
        })
    }
}

struct Problem<'a> {
    tuner: &'a FieldTuner,
    space: &'a Space,
    sweep: Sweep,
    is_large: bool,
    monitor: &'a Monitor,
}

struct AtBestMean {
    field: Field,
    log_likelihood: f64,
    /// That of the mean.
    log_prior: f64,
}

impl Problem<'_> {
    fn with_best_mean(&self, point: &[f64]) -> Result<AtBestMean, Error> {
        let field = self.tuner.start.with_values(&self.space.values(point))?;
        if let Mean::Held(mean) = self.tuner.mean {
            let field = field.with_mean(mean)?;
            let log_likelihood = self.sweep.log_likelihood(&field)?;
            return Ok(AtBestMean { field, log_likelihood, log_prior: 0.0 });
        }
        let (mut mean, mut error, mut log_likelihood) = self.sweep.best_mean(&field)?;
        let mut log_prior = 0.0;
        if let Some(prior) = self.tuner.mean_prior {
            let of_data =
                Gaussian { best: &DVector::repeat(1, mean), factor: &DMatrix::repeat(1, 1, error) };
            let mode = of_data.mode(&[(0, prior)]).ok_or(Error::NoVariation)?;
            mean += error * mode.shift[0];
            error *= mode.factor[0];
            log_likelihood -= 0.5 * mode.shift.norm_squared();
            log_prior = mode.log_prior;
        }
        Ok(AtBestMean {
            field: field.with_mean(mean)?.with_mean_error(error)?,
            log_likelihood,
            log_prior,
        })
    }

    /// Without the priors of the space, whose gradient is exact.
    fn cost(&self, point: &[f64]) -> Result<f64, Error> {
        self.monitor.record(None);
        let found = self.with_best_mean(point)?;
        Ok(-found.log_likelihood - found.log_prior)
    }
}

impl Objective for Problem<'_> {
    fn bounds(&self) -> &[Bounds] {
        &self.space.bounds
    }

    fn evaluate(&self, point: &[f64]) -> Result<(f64, Vec<f64>), Error> {
        let (log_prior, of_priors) = self.space.log_prior_at(point);
        let slope = |axis: usize| {
            let [above, below] = [DIFFERENCE, -DIFFERENCE].map(|step| {
                let mut moved = point.to_vec();
                moved[axis] += step;
                self.cost(&moved)
            });
            Ok((above? - below?) / (2.0 * DIFFERENCE) - of_priors[axis])
        };
        let cost = self.cost(point)? - log_prior;
        // Each probe of a large field holds a large factor, and is parallel in itself.
        let axes = (0..point.len()).into_par_iter().with_min_len(if self.is_large {
            usize::MAX
        } else {
            1
        });
        // All are computed even if one fails, so that the count does not depend on the threads.
        let slopes: Vec<Result<f64, Error>> = axes.map(slope).collect();
        Ok((cost, slopes.into_iter().collect::<Result<_, _>>()?))
    }

    fn scales(&self, point: &[f64]) -> Vec<f64> {
        self.space.scales(point, f64::INFINITY)
    }

    fn monitor(&self) -> &Monitor {
        self.monitor
    }
}
