//! From a model's named parameters to an optimiser's coordinates, and back. Every tuner goes through
//! here, so this is where a prior's log density would join the cost.

use std::f64::consts::{PI, TAU};

use hida_kernel::{NamedParameter, Role};

use super::bounds::Bounds;
use super::monitor::Monitor;
use super::objective::{Evaluated, Objective};
use super::polish::Polished;
use crate::{Error, Estimate};

/// How a parameter may move. Its coordinate is the transform of its value over `unit`.
#[derive(Clone, Copy)]
pub(crate) struct Freedom {
    pub unit: f64,
    pub bounds: Bounds,
}

impl Freedom {
    pub fn within(bounds: Bounds) -> Self {
        Self { unit: 1.0, bounds }
    }

    /// For a parameter of either sign, which matters once it moves by `unit`.
    pub fn linear(value: f64, unit: f64) -> Self {
        Self { unit, bounds: Bounds::around(value / unit, 1e7) }
    }
}

pub(crate) struct Space {
    pub parameters: Vec<NamedParameter>,
    axes: Vec<Axis>,
    pub bounds: Vec<Bounds>,
}

struct Axis {
    parameter: usize,
    unit: f64,
}

impl Space {
    /// A parameter without a freedom is held.
    pub fn new(
        parameters: Vec<NamedParameter>,
        mut freedom: impl FnMut(usize, &NamedParameter) -> Option<Freedom>,
    ) -> Self {
        let (mut axes, mut bounds) = (Vec::new(), Vec::new());
        for (parameter, named) in parameters.iter().enumerate() {
            if let Some(freedom) = freedom(parameter, named) {
                axes.push(Axis { parameter, unit: freedom.unit });
                bounds.push(freedom.bounds);
            }
        }
        Self { parameters, axes, bounds }
    }

    /// The nearest point within the bounds to these values, one for each parameter.
    pub fn point(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let coordinate = |(&Axis { parameter, unit }, bounds): (&Axis, &Bounds)| {
            bounds.clamp(self.parameters[parameter].transform.coordinate(value(parameter) / unit))
        };
        self.axes.iter().zip(&self.bounds).map(coordinate).collect()
    }

    pub fn start(&self) -> Vec<f64> {
        self.point(|parameter| self.parameters[parameter].value)
    }

    /// Every parameter's value at a point.
    pub fn values(&self, point: &[f64]) -> Vec<f64> {
        let mut values: Vec<f64> = self.parameters.iter().map(|named| named.value).collect();
        for (&Axis { parameter, unit }, &coordinate) in self.axes.iter().zip(point) {
            values[parameter] = unit * self.parameters[parameter].transform.value(coordinate);
        }
        values
    }

    /// The derivative of an axis' value for its coordinate.
    fn slope(&self, &Axis { parameter, unit }: &Axis, values: &[f64]) -> f64 {
        unit * self.parameters[parameter].transform.slope(values[parameter] / unit)
    }

    /// One for each parameter.
    pub fn estimates(&self, optimum: &Polished) -> Vec<Estimate> {
        let values = self.values(&optimum.best.point);
        let held = |(named, &value): (&NamedParameter, _)| Estimate::held(&named.name, value);
        let mut estimates: Vec<Estimate> = self.parameters.iter().zip(&values).map(held).collect();
        for (index, axis) in self.axes.iter().enumerate() {
            let estimate = &mut estimates[axis.parameter];
            let slope = self.slope(axis, &values).abs();
            estimate.standard_error = optimum.standard_errors[index].map(|error| error * slope);
            estimate.at_bound = optimum.blocked[index];
            estimate.held = false;
        }
        estimates
    }

    /// A period matters once it shifts the phase by a radian over the time the oscillation lasts.
    fn period_scale(&self, period: usize, values: &[f64], span: f64) -> f64 {
        // Each summand's parameters start with its variance.
        let starts_summand = |&index: &usize| self.parameters[index].role == Role::Variance;
        let first = (0..period).rfind(starts_summand).unwrap_or(0);
        let end = (period..values.len()).find(starts_summand).unwrap_or(values.len());
        let lasting = (first..end).find_map(|index| match self.parameters[index].role {
            Role::Length => Some(values[index]),
            Role::Quality => Some(values[index] * values[period] / PI),
            _ => None,
        });
        (values[period] / (TAU * lasting.unwrap_or(span).min(span))).min(1.0)
    }
}

/// Minus a log-likelihood with an exact gradient, on a space.
pub(crate) struct Problem<'a, F> {
    pub space: Space,
    /// From every parameter's value to the log-likelihood, and its derivative for each.
    pub likelihood: F,
    /// The range of the times.
    pub span: f64,
    pub monitor: &'a Monitor,
    /// Whether the likelihood is that of all the data.
    pub is_whole: bool,
}

impl<F: Fn(&[f64]) -> Result<(f64, Vec<f64>), Error> + Sync> Problem<'_, F> {
    pub fn start(&self) -> Result<Evaluated, Error> {
        Evaluated::start(self, self.space.start())
    }
}

impl<F: Fn(&[f64]) -> Result<(f64, Vec<f64>), Error> + Sync> Objective for Problem<'_, F> {
    fn bounds(&self) -> &[Bounds] {
        &self.space.bounds
    }

    fn evaluate(&self, point: &[f64]) -> Result<(f64, Vec<f64>), Error> {
        let values = self.space.values(point);
        let found = (self.likelihood)(&values);
        self.monitor.record(found.as_ref().ok().filter(|_| self.is_whole).map(|(value, _)| *value));
        let (log_likelihood, gradient) = found?;
        let slope = |axis: &Axis| -gradient[axis.parameter] * self.space.slope(axis, &values);
        Ok((-log_likelihood, self.space.axes.iter().map(slope).collect()))
    }

    fn scales(&self, point: &[f64]) -> Vec<f64> {
        let values = self.space.values(point);
        let scale = |axis: &Axis| match self.space.parameters[axis.parameter].role {
            Role::Period => self.space.period_scale(axis.parameter, &values, self.span),
            _ => 1.0,
        };
        self.space.axes.iter().map(scale).collect()
    }

    fn monitor(&self) -> &Monitor {
        self.monitor
    }
}
