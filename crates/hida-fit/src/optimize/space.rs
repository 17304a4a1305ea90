//! From a model's named parameters to an optimiser's coordinates, and back. Every tuner goes through
//! here, so this is where priors join the cost.

use std::f64::consts::{PI, TAU};

use hida_kernel::{NamedParameter, Role, Transform};

use super::bounds::Bounds;
use super::monitor::Monitor;
use super::objective::{Cost, Evaluated, Objective};
use super::polish::Polished;
use crate::{Error, Estimate, Prior};

pub(crate) const NOT_FREE: &str =
    "cannot take a prior: it is held, tied to others, or not in the model";
pub(crate) const OTHER_SIGN: &str = "cannot take a prior that allows none of its values";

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
    /// With the index of each one's parameter.
    priors: Vec<(usize, Prior)>,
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
        Self { parameters, axes, bounds, priors: Vec::new() }
    }

    /// Adds priors by the names of their parameters. A start outside one moves to its centre.
    pub fn with_named_priors(mut self, priors: &[(String, Prior)]) -> Result<Self, Error> {
        for (name, prior) in priors {
            let refuse = |reason| Error::CannotSet { name: name.clone(), reason };
            let has_name = |axis: &Axis| self.parameters[axis.parameter].name == *name;
            let index = self.axes.iter().position(has_name).ok_or_else(|| refuse(NOT_FREE))?;
            let Axis { parameter, unit } = self.axes[index];
            let named = &mut self.parameters[parameter];
            let (mut lower, upper) = prior.support();
            match named.transform {
                Transform::Logarithm if upper > 0.0 => lower = lower.max(0.0),
                Transform::Identity if (lower, upper) == (0.0, f64::INFINITY) => {
                    lower = 1e-12 * prior.centre()
                }
                Transform::Identity => {}
                _ => return Err(refuse(OTHER_SIGN)),
            }
            if !(lower < named.value && named.value < upper)
                && (lower..upper).contains(&prior.centre())
            {
                named.value = prior.centre();
            }
            // An open side keeps the usual bound, unless that leaves no room.
            let usual = self.bounds[index];
            let [lower, upper] = [lower, upper].map(|end| named.transform.coordinate(end / unit));
            self.bounds[index] = Bounds {
                lower: if lower.is_finite() { lower } else { usual.lower.min(upper - 10.0) },
                upper: if upper.is_finite() { upper } else { usual.upper.max(lower + 10.0) },
            };
            self.priors.push((parameter, *prior));
        }
        Ok(self)
    }

    /// For priors whose supports the bounds already keep to. One on a held parameter is a constant.
    pub fn with_priors(self, priors: Vec<(usize, Prior)>) -> Self {
        Self { priors, ..self }
    }

    /// The log density of the priors. Its derivative for each value is added to `gradient`.
    pub fn log_prior(&self, values: &[f64], gradient: &mut [f64]) -> f64 {
        let mut total = 0.0;
        for &(parameter, prior) in &self.priors {
            let density = prior.at(values[parameter]);
            total += density.value;
            gradient[parameter] += density.slope;
        }
        total
    }

    /// From a log-likelihood at these values, with its derivative for each, to a cost on the coordinates.
    pub fn cost(&self, values: &[f64], likelihood: Cost) -> Cost {
        let (log_likelihood, mut gradient) = likelihood?;
        let log_prior = self.log_prior(values, &mut gradient);
        let slope = |axis: &Axis| -gradient[axis.parameter] * self.slope(axis, values);
        Ok((-log_likelihood - log_prior, self.axes.iter().map(slope).collect()))
    }

    /// The log density of the priors, with the derivatives for the coordinates.
    #[cfg(feature = "field")]
    pub fn log_prior_at(&self, point: &[f64]) -> (f64, Vec<f64>) {
        let values = self.values(point);
        let mut gradient = vec![0.0; values.len()];
        let total = self.log_prior(&values, &mut gradient);
        let slope = |axis: &Axis| gradient[axis.parameter] * self.slope(axis, &values);
        (total, self.axes.iter().map(slope).collect())
    }

    /// For each coordinate, the distance over which the cost stays roughly quadratic, given the range
    /// of the times.
    pub fn scales(&self, point: &[f64], span: f64) -> Vec<f64> {
        let values = self.values(point);
        let scale = |axis: &Axis| {
            let of_likelihood = match self.parameters[axis.parameter].role {
                Role::Period => period_scale(&self.parameters, axis.parameter, &values, span),
                _ => 1.0,
            };
            let prior = self.priors.iter().find(|(parameter, _)| *parameter == axis.parameter);
            let precision =
                prior.map_or(0.0, |(_, prior)| prior.at(values[axis.parameter]).precision);
            of_likelihood.min(1.0 / (precision.sqrt() * self.slope(axis, &values).abs()))
        };
        self.axes.iter().map(scale).collect()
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
}

/// A period matters once it shifts the phase by a radian over the time the oscillation lasts.
pub(crate) fn period_scale(
    parameters: &[NamedParameter],
    period: usize,
    values: &[f64],
    span: f64,
) -> f64 {
    // Each summand's parameters start with its variance.
    let starts_summand = |&index: &usize| parameters[index].role == Role::Variance;
    let first = (0..period).rfind(starts_summand).unwrap_or(0);
    let end = (period..values.len()).find(starts_summand).unwrap_or(values.len());
    let lasting = (first..end).find_map(|index| match parameters[index].role {
        Role::Length => Some(values[index]),
        Role::Quality => Some(values[index] * values[period] / PI),
        _ => None,
    });
    (values[period] / (TAU * lasting.unwrap_or(span).min(span))).min(1.0)
}

/// Minus a log-likelihood with an exact gradient, less the log density of the space's priors.
pub(crate) struct Problem<'a, F> {
    pub space: Space,
    /// From every parameter's value to the log-likelihood, and its derivative for each.
    pub likelihood: F,
    /// The range of the times.
    pub span: f64,
    pub monitor: &'a Monitor,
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
        self.monitor.record(found.as_ref().ok().map(|(value, _)| *value));
        self.space.cost(&values, found)
    }

    fn scales(&self, point: &[f64]) -> Vec<f64> {
        self.space.scales(point, self.span)
    }

    fn monitor(&self) -> &Monitor {
        self.monitor
    }
}
