//! Maximum marginal likelihood for several outputs.

use std::ops::ControlFlow;
use std::sync::Arc;

use hida_filter::{MultiOutput, MultiSeries, Noise, Parameter, Series};
use nalgebra::{DMatrix, DVector};

use crate::optimize::monitor::{Limits, Monitor};
use crate::optimize::{Bounds, Evaluated, Objective, descend, polish};
use crate::tune::component::Role;
use crate::tune::scales::Scales;
use crate::{Component, Error, Estimate, Progress, Stop, Tuner};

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
    /// the mixing from the outputs' principal components, and each kernel from a fit to its own.
    ///
    /// # Errors
    /// No latents, an output without variation, or an error from those fits.
    pub fn from_data(latents: &[Vec<Component>], series: &MultiSeries) -> Result<Self, Error> {
        let (outputs, (means, spreads)) = (series.outputs(), moments(series)?);
        let standard = DMatrix::from_row_iterator(
            series.sorted_times().len(),
            outputs,
            series.sorted_rows().flatten().copied(),
        );
        let standard = standard.map_with_location(|_, j, value| (value - means[j]) / spreads[j]);
        let (present, filled) = (
            standard.map(|value| f64::from(!value.is_nan())),
            standard.map(|value| if value.is_nan() { 0.0 } else { value }),
        );
        let eigen = filled
            .tr_mul(&filled)
            .component_div(&present.tr_mul(&present).map(|count| count.max(1.0)))
            .symmetric_eigen();
        let mut order: Vec<usize> = (0..outputs).collect();
        order.sort_by(|&i, &j| eigen.eigenvalues[j].total_cmp(&eigen.eigenvalues[i]));

        let (mut kernels, mut mixing) = (Vec::new(), DMatrix::zeros(outputs, latents.len()));
        let mut unused: Vec<usize> = order.into_iter().cycle().take(latents.len()).collect();
        for (latent, components) in latents.iter().enumerate() {
            // Each latent takes the principal component that its kernel explains best.
            let attempt = |&axis: &usize| {
                let direction = eigen.eigenvectors.column(axis);
                let scores = (&filled * direction).zip_map(
                    &(&present * direction.map(|x| x * x)),
                    |sum, seen| {
                        if seen > 0.1 { sum / seen } else { f64::NAN }
                    },
                );
                let seen = DVector::from_vec(
                    scores.iter().copied().filter(|score| !score.is_nan()).collect(),
                );
                let fit = Tuner::new(components.clone())
                    .fit(&Series::new(series.sorted_times(), scores.as_slice())?)?;
                Ok::<_, Error>((
                    fit.log_likelihood / seen.len() as f64 + 0.5 * seen.variance().ln(),
                    axis,
                    fit.process.kernel().clone(),
                ))
            };
            let is_like_rest = latents[latent..].iter().all(|other| other == components);
            let (fits, failures): (Vec<_>, Vec<_>) = unused
                .iter()
                .take(if is_like_rest { 1 } else { usize::MAX })
                .map(attempt)
                .partition(Result::is_ok);
            let best = fits.into_iter().flatten().max_by(|left, right| left.0.total_cmp(&right.0));
            let (_, axis, kernel) = best.ok_or_else(|| {
                failures.into_iter().find_map(Result::err).unwrap_or(Error::NoVariation)
            })?;
            unused.remove(unused.iter().position(|&other| other == axis).unwrap_or(0));
            let direction = eigen.eigenvectors.column(axis);
            mixing.set_column(
                latent,
                &(direction.component_mul(&DVector::from_column_slice(&spreads))
                    * direction[direction.iamax()].signum()),
            );
            kernels.push(kernel);
        }
        let noise = Noise::independent(
            &spreads.iter().map(|spread| 0.1 * spread * spread).collect::<Vec<_>>(),
        )?;
        Ok(Self::starting_at(&MultiOutput::new(kernels, mixing, noise)?.with_mean(&means)?))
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

    /// As [`Tuner::with_max_evaluations`].
    pub fn with_max_evaluations(mut self, evaluations: usize) -> Self {
        self.limits.evaluations = Some(evaluations);
        self
    }

    /// As [`Tuner::with_progress`].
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

/// Each output's mean and standard deviation.
fn moments(series: &MultiSeries) -> Result<(Vec<f64>, Vec<f64>), Error> {
    let of = |output: usize| {
        let seen = DVector::from_vec(
            series.sorted_rows().map(|row| row[output]).filter(|value| !value.is_nan()).collect(),
        );
        match (seen.len(), seen.variance().sqrt()) {
            (found @ 0..2, _) => Err(Error::TooFewObservations { found, needed: 2 }),
            (_, spread) if spread <= 4.0 * f64::EPSILON * seen.amax() => Err(Error::NoVariation),
            (_, spread) if !(1e-140..1e140).contains(&spread) => {
                Err(Error::ExtremeUnits { name: "values", spread })
            }
            (_, spread) => Ok((seen.mean(), spread)),
        }
    };
    (0..series.outputs()).map(of).collect()
}

/// A free parameter is `unit` times its coordinate, or times the exponential of it.
struct Free {
    index: usize,
    unit: f64,
    is_logarithmic: bool,
}

impl Free {
    fn coordinate(&self, value: f64) -> f64 {
        if self.is_logarithmic { (value / self.unit).ln() } else { value / self.unit }
    }

    fn slope(&self, value: f64) -> f64 {
        if self.is_logarithmic { value } else { self.unit }
    }
}

struct Problem<'a> {
    model: &'a MultiOutput,
    series: &'a MultiSeries<'a>,
    start: Vec<(Parameter, f64)>,
    free: Vec<Free>,
    bounds: Vec<Bounds>,
    span: f64,
    monitor: Monitor,
}

impl<'a> Problem<'a> {
    fn new(tuner: &'a MultiOutputTuner, series: &'a MultiSeries<'a>) -> Result<Self, Error> {
        let (model, start, (_, spreads)) =
            (&tuner.start, tuner.start.parameters(), moments(series)?);
        let alternating: Vec<f64> =
            (0..series.sorted_times().len()).map(|i| (i % 2) as f64).collect();
        let times = Scales::of(&[&Series::new(series.sorted_times(), &alternating)?])?;
        let kernels = model.kernels();
        let is_anchor = |term: usize| {
            let latent = (0..kernels.len()).find(|&latent| {
                kernels[..latent].iter().map(|kernel| kernel.terms().len()).sum::<usize>() == term
            });
            latent.is_some_and(|own| {
                start.iter().any(|(parameter, _)| {
                    matches!(parameter, Parameter::Mixing { latent, .. } if *latent == own)
                        && !tuner.held.contains(parameter)
                })
            })
        };
        let rate = start
            .iter()
            .filter(|entry| matches!(entry.0, Parameter::LegN(..)))
            .map(|entry| entry.1 * entry.1)
            .fold(1.0 / times.span, f64::max);

        let (mut free, mut bounds) = (Vec::new(), Vec::new());
        for (index, &(parameter, value)) in
            start.iter().enumerate().filter(|(_, entry)| !tuner.held.contains(&entry.0))
        {
            let ranged = |role| crate::Setting::start(value).bounds(times.usual_range(role));
            let (unit, logarithm) = match parameter {
                Parameter::Variance(term) if value != 0.0 && !is_anchor(term) => {
                    (value, Some(Bounds::around(0.0, 30.0)))
                }
                Parameter::LengthScale(_) => (1.0, Some(ranged(Role::Length))),
                Parameter::Period(_) => (1.0, Some(ranged(Role::Period))),
                Parameter::OutputNoiseVariance(output) if value > 0.0 => {
                    (spreads[output].powi(2), Some(Bounds::of_logarithm(1e-12, 1e4)))
                }
                Parameter::NoiseFactor(output, _) | Parameter::OutputMean(output) => {
                    (spreads[output], None)
                }
                Parameter::Mixing { output, latent, derivative } => {
                    let size = kernels
                        .get(latent)
                        .and_then(|kernel| kernel.derivative(0.0, 2 * derivative).ok());
                    // A derivative that the latent does not have keeps its zero weight.
                    let Some(size) =
                        size.or((derivative == 0).then_some(1.0)).filter(|size| size.is_normal())
                    else {
                        continue;
                    };
                    (spreads[output] / size.abs().sqrt(), None)
                }
                Parameter::LegN(..) => (rate.sqrt(), None),
                Parameter::LegR(row, column) if row > column => (rate, None),
                _ => continue,
            };
            free.push(Free { index, unit, is_logarithmic: logarithm.is_some() });
            bounds.push(logarithm.unwrap_or(Bounds::around(value / unit, 1e6)));
        }
        Ok(Self {
            model,
            series,
            start,
            free,
            bounds,
            span: times.span,
            monitor: Monitor::new(&tuner.limits),
        })
    }

    /// Where the sine parts are. Each comes right after its term's length scale and period.
    fn sines(&self) -> impl Iterator<Item = usize> {
        (0..self.start.len()).filter(|&index| matches!(self.start[index].0, Parameter::Sine(_)))
    }

    fn values(&self, point: &[f64]) -> Vec<f64> {
        let mut values: Vec<f64> = self.start.iter().map(|entry| entry.1).collect();
        self.free.iter().zip(point).for_each(|(free, &x)| {
            values[free.index] = free.unit * if free.is_logarithmic { x.exp() } else { x }
        });
        for sine in self.sines() {
            values[sine] *= (values[sine - 1] / self.start[sine - 1].1)
                / (values[sine - 2] / self.start[sine - 2].1);
        }
        values
    }
}

impl Objective for Problem<'_> {
    fn bounds(&self) -> &[Bounds] {
        &self.bounds
    }

    fn evaluate(&self, point: &[f64]) -> Result<(f64, Vec<f64>), Error> {
        let values = self.values(point);
        let found = self
            .model
            .with_parameters(&values)
            .and_then(|model| model.log_likelihood_and_gradient(self.series));
        self.monitor.record(found.as_ref().ok().map(|found| found.0));
        let (value, mut gradient) = found?;
        for sine in self.sines() {
            gradient[sine - 1] += gradient[sine] * values[sine] / values[sine - 1];
            gradient[sine - 2] -= gradient[sine] * values[sine] / values[sine - 2];
        }
        Ok((
            -value,
            self.free
                .iter()
                .map(|free| -gradient[free.index] * free.slope(values[free.index]))
                .collect(),
        ))
    }

    fn scales(&self, point: &[f64]) -> Vec<f64> {
        let values = self.values(point);
        let scale = |Free { index, is_logarithmic, .. }: &Free| match self.start[*index].0 {
            Parameter::Period(_) => (values[*index]
                / (std::f64::consts::TAU * values[index - 1].min(self.span)))
            .min(1.0),
            _ if *is_logarithmic => 1.0,
            _ => 0.2,
        };
        self.free.iter().map(scale).collect()
    }

    fn is_interrupted(&self) -> bool {
        self.monitor.interruption().is_some()
    }
}
