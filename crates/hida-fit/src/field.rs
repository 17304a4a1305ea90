//! Maximum marginal likelihood for a field.

use std::ops::ControlFlow;
use std::sync::Arc;

use hida_field::{Field, Scatter, Sweep};
use nalgebra::DVector;
use rayon::prelude::*;

use crate::optimize::monitor::{Limits, Monitor};
use crate::optimize::{Bounds, Evaluated, Objective, curvature, descend, polish};
use crate::{Error, Estimate, Mean, Progress, Setting, Stop};

/// The size of the front while the optimum is still far away.
const ROUGH_NEIGHBOURS: usize = 12;
const DIFFERENCE: f64 = 1e-3;

/// The result of [`FieldTuner::fit`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FieldFit {
    /// The tuned field.
    pub field: Field,
    /// Its log-likelihood.
    pub log_likelihood: f64,
    /// The variance, the length scales, the noise variance, the wave vector and the mean.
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
    limits: Limits,
}

impl FieldTuner {
    /// A tuner for fields of the form of `start`.
    pub fn starting_at(start: &Field) -> Self {
        Self {
            start: start.clone(),
            noise: Setting::free(),
            mean: Mean::Constant,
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
        let (space, monitor) = (Space::new(self, scatter)?, Monitor::new(&self.limits));
        let over = |point: &[f64], neighbours: usize| {
            let sweep = Sweep::new(
                &space.field(point)?.with_neighbours(neighbours.min(self.start.neighbours()))?,
                scatter,
            )?;
            Ok::<_, Error>(Problem { space: &space, sweep, monitor: &monitor })
        };
        let rough = |point: Vec<f64>, budget: usize| {
            let problem = over(&point, ROUGH_NEIGHBOURS)?;
            Ok::<_, Error>(descend(&problem, Evaluated::at(&problem, point)?, None, budget, 1e-3))
        };
        let (found, failures): (Vec<_>, Vec<_>) =
            space.starts.iter().map(|start| rough(start.clone(), 12)).partition(Result::is_ok);
        let best =
            found.into_iter().flatten().min_by(|left, right| left.cost.total_cmp(&right.cost));
        let best = rough(
            best.ok_or_else(|| {
                failures.into_iter().find_map(Result::err).unwrap_or(Error::NoVariation)
            })?
            .point,
            100,
        )?;
        let guide = over(&best.point, ROUGH_NEIGHBOURS)?;
        let steps = curvature(&guide, &Evaluated::at(&guide, best.point.clone())?)
            .map(|curvature| curvature.steps(1.0, 1.0));

        let problem = over(&best.point, usize::MAX)?;
        let optimum = polish(&problem, Evaluated::at(&problem, best.point)?, steps);
        let (field, log_likelihood, mean) = problem.with_best_mean(&optimum.best.point)?;
        let of = |name: String, value, coordinate| {
            Estimate::of_logarithm(name, value, coordinate, &optimum)
        };
        let mut estimates = vec![of("variance".into(), field.variance(), Some(0))];
        estimates.extend(
            field
                .length_scales()
                .iter()
                .enumerate()
                .map(|(axis, &length)| of(format!("length_scale[{axis}]"), length, Some(1 + axis))),
        );
        estimates.push(of(
            "noise_variance".into(),
            field.noise_variance(),
            (!self.noise.is_held).then_some(estimates.len()),
        ));
        let first_wave = optimum.blocked.len() - field.wave_vector().len();
        let wave = |(axis, &entry): (usize, &f64)| {
            Estimate::fitted(
                format!("wave_vector[{axis}]"),
                entry,
                optimum.standard_errors[first_wave + axis].map(|error| error / space.extents[axis]),
                false,
            )
        };
        estimates.extend(field.wave_vector().iter().enumerate().map(wave).chain([mean]));
        Ok(FieldFit {
            field,
            log_likelihood,
            estimates,
            evaluations: monitor.evaluations(),
            stop: monitor.stop(optimum.converged),
        })
    }
}

/// Coordinates: the logarithms of variance, length scales and noise, then radians across the data.
struct Space<'a> {
    tuner: &'a FieldTuner,
    points: usize,
    extents: Vec<f64>,
    bounds: Vec<Bounds>,
    starts: Vec<Vec<f64>>,
}

impl<'a> Space<'a> {
    fn new(tuner: &'a FieldTuner, scatter: &Scatter) -> Result<Self, Error> {
        let (start, noise, dimensions) =
            (&tuner.start, tuner.noise.checked("noise_variance", true)?, scatter.dimensions());
        crate::error::require(
            tuner.mean != Mean::Linear,
            "the degree of a field's mean",
            1.0,
            "0",
        )?;
        Sweep::new(start, &Scatter::new(&[], &[], dimensions)?)?;
        let seen = DVector::from_vec(
            scatter.values().iter().copied().filter(|value| !value.is_nan()).collect(),
        );
        let variance = match (seen.len(), seen.variance()) {
            (found @ 0..2, _) => return Err(Error::TooFewObservations { found, needed: 2 }),
            (_, variance) if variance.sqrt() <= 4.0 * f64::EPSILON * seen.amax() => {
                return Err(Error::NoVariation);
            }
            (_, variance) => variance,
        };
        let along = |axis: usize| {
            DVector::from_iterator(
                scatter.values().len(),
                scatter.coordinates().iter().skip(axis).step_by(dimensions).copied(),
            )
        };
        let extents: Vec<f64> = (0..dimensions)
            .map(along)
            .map(|coordinates| coordinates.max() - coordinates.min())
            .collect();
        let widest = Some(extents.iter().copied().fold(0.0, f64::max))
            .filter(|&widest| widest > 0.0)
            .ok_or(Error::NoTimeSpan)?;
        let extents: Vec<f64> =
            extents.into_iter().map(|extent| if extent > 0.0 { extent } else { widest }).collect();
        let reaches = if start.length_scales().len() == 1 { vec![widest] } else { extents.clone() };

        let mut bounds = vec![Bounds::of_logarithm(1e-10 * variance, 1e8 * variance)];
        bounds.extend(reaches.iter().map(|reach| Bounds::of_logarithm(1e-6 * reach, 1e3 * reach)));
        bounds.extend((!noise.is_held).then(|| noise.bounds((1e-10 * variance, 1e4 * variance))));
        bounds.extend(start.wave_vector().iter().map(|_| Bounds::around(0.0, 1e6)));
        let point = |variance: f64, lengths: Vec<f64>, own_noise: f64| {
            let logarithms = [variance]
                .into_iter()
                .chain(lengths)
                .chain((!noise.is_held).then(|| noise.value.unwrap_or(own_noise)))
                .map(f64::ln);
            let waves =
                start.wave_vector().iter().zip(&extents).map(|(wave, extent)| wave * extent);
            logarithms.chain(waves).zip(&bounds).map(|(x, bounds)| bounds.clamp(x)).collect()
        };
        let spacing = (seen.len() as f64).powf(-1.0 / dimensions as f64);
        let from_data = |share: f64| {
            point(variance, reaches.iter().map(|reach| reach * share).collect(), 0.1 * variance)
        };
        let starts = vec![
            point(start.variance(), start.length_scales().to_vec(), start.noise_variance()),
            from_data(2.0 * spacing),
            from_data(0.3),
        ];
        Ok(Self { tuner, points: seen.len(), extents, bounds, starts })
    }

    fn field(&self, point: &[f64]) -> Result<Field, Error> {
        let FieldTuner { start, noise, .. } = self.tuner;
        let (logarithms, waves) = point.split_at(point.len() - start.wave_vector().len());
        let values: Vec<f64> = logarithms
            .iter()
            .map(|x| x.exp())
            .chain(noise.value.filter(|_| noise.is_held))
            .collect();
        let field = Field::new(
            start.order(),
            values[0],
            &values[1..values.len() - 1],
            values[values.len() - 1],
        )?
        .with_neighbours(start.neighbours())?;
        Ok(field.with_wave_vector(
            &waves
                .iter()
                .zip(&self.extents)
                .map(|(radians, extent)| radians / extent)
                .collect::<Vec<_>>(),
        )?)
    }
}

struct Problem<'a> {
    space: &'a Space<'a>,
    sweep: Sweep,
    monitor: &'a Monitor,
}

impl Problem<'_> {
    fn with_best_mean(&self, point: &[f64]) -> Result<(Field, f64, Estimate), Error> {
        let field = self.space.field(point)?;
        self.monitor.record(None);
        let (mean, log_likelihood) = match self.space.tuner.mean {
            Mean::Held(mean) => (
                Estimate::held("mean", mean),
                self.sweep.log_likelihood(&field.clone().with_mean(mean)?)?,
            ),
            _ => self.sweep.best_mean(&field).map(|(mean, error, top)| {
                (Estimate::fitted("mean", mean, Some(error), false), top)
            })?,
        };
        Ok((field.with_mean(mean.value)?, log_likelihood, mean))
    }
}

impl Objective for Problem<'_> {
    fn bounds(&self) -> &[Bounds] {
        &self.space.bounds
    }

    fn evaluate(&self, point: &[f64]) -> Result<(f64, Vec<f64>), Error> {
        let cost = |probe: usize| {
            let mut moved = point.to_vec();
            moved
                .iter_mut()
                .skip(probe / 2)
                .take(1)
                .for_each(|x| *x += [DIFFERENCE, -DIFFERENCE][probe % 2]);
            Ok(-self.with_best_mean(&moved)?.1)
        };
        // Each probe of a large field holds a large factor, and is parallel in itself.
        let probes = (0..2 * point.len() + 1)
            .into_par_iter()
            .with_min_len(if self.space.points > 5000 { usize::MAX } else { 1 });
        let costs: Vec<f64> = probes.map(cost).collect::<Result<_, Error>>()?;
        Ok((
            costs[2 * point.len()],
            costs.chunks_exact(2).map(|pair| (pair[0] - pair[1]) / (2.0 * DIFFERENCE)).collect(),
        ))
    }

    fn is_interrupted(&self) -> bool {
        self.monitor.interruption().is_some()
    }
}
