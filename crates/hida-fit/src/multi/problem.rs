//! The likelihood of several outputs as a function of unit-free coordinates.

use hida_filter::{MultiOutput, MultiSeries, Parameter, Series};

use super::MultiOutputTuner;
use super::start::moments;
use crate::Error;
use crate::optimize::monitor::Monitor;
use crate::optimize::{Bounds, Objective};
use crate::tune::component::Role;
use crate::tune::scales::Scales;

/// A free parameter is `unit` times its coordinate, or times the exponential of it.
pub(super) struct Free {
    pub index: usize,
    unit: f64,
    is_logarithmic: bool,
}

impl Free {
    pub fn coordinate(&self, value: f64) -> f64 {
        if self.is_logarithmic { (value / self.unit).ln() } else { value / self.unit }
    }

    pub fn slope(&self, value: f64) -> f64 {
        if self.is_logarithmic { value } else { self.unit }
    }
}

pub(super) struct Problem<'a> {
    model: &'a MultiOutput,
    series: &'a MultiSeries<'a>,
    pub start: Vec<(Parameter, f64)>,
    pub free: Vec<Free>,
    pub bounds: Vec<Bounds>,
    span: f64,
    pub monitor: Monitor,
}

impl<'a> Problem<'a> {
    pub fn new(tuner: &'a MultiOutputTuner, series: &'a MultiSeries<'a>) -> Result<Self, Error> {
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

    pub fn values(&self, point: &[f64]) -> Vec<f64> {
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
