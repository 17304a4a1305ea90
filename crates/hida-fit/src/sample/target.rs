//! The posterior density on free coordinates.

use hida_filter::{GaussianProcess, NamedParameter, Parameter, Role, Series};
use nalgebra::{DMatrix, DVector};

use super::axis::Axis;
use crate::optimize::monitor::Monitor;
use crate::optimize::space::period_scale;
use crate::optimize::{Bounds, Evaluated, Objective, curvature, descend};
use crate::{Error, Prior};

/// The name of a trend's slope, which a process does not list.
pub(super) const SLOPE: &str = "slope";

const BUDGET: usize = 300;
/// No start is spread wider than a direction that curves by this much.
const LEAST_CURVATURE: f64 = 0.1;

/// A model whose parameters are all in one list. A trend is its last regressor.
#[derive(Clone, Debug)]
pub(super) struct Form {
    pub process: GaussianProcess,
    pub parameters: Vec<NamedParameter>,
    /// That of the trend.
    origin: Option<f64>,
}

impl Form {
    /// What the process did not know of its mean is now sampled, or else given.
    pub fn of(process: &GaussianProcess) -> Result<Self, Error> {
        let mut coefficients = process.coefficients().to_vec();
        coefficients.extend(process.trend().map(|trend| trend.slope));
        let flat = GaussianProcess::new(process.kernel().tied(false), process.noise_variance())?
            .with_mean(process.mean())?
            .with_coefficients(&coefficients)?
            .with_groups(process.groups().to_vec())?
            .with_likelihood(process.likelihood())?;
        let mut parameters = flat.named_parameters();
        let of_slope = Parameter::Coefficient(process.coefficients().len()).to_string();
        parameters
            .iter_mut()
            .filter(|named| named.name == of_slope)
            .for_each(|named| named.name = SLOPE.into());
        Ok(Self { process: flat, parameters, origin: process.trend().map(|trend| trend.origin) })
    }

    pub fn values(&self) -> Vec<f64> {
        self.parameters.iter().map(|named| named.value).collect()
    }

    /// The series with the trend's column, for [`process`](Self::process).
    pub fn series(&self, series: &Series) -> Result<Series<'static>, Error> {
        let Some(origin) = self.origin else { return Ok(series.clone().into_owned()) };
        let mut since = vec![0.0; series.len()];
        for (position, time) in series.sorted_times().iter().enumerate() {
            since[series.original_index(position)] = time + (series.origin() - origin);
        }
        Ok(series.clone().with_regressor(&since)?.into_owned())
    }

    /// The model as its owner knows it, with these values.
    pub fn with_values(&self, values: &[f64]) -> Result<GaussianProcess, Error> {
        let flat = self.process.with_values(values)?;
        let process = flat.with_kernel_and_noise(flat.kernel().untied(), flat.noise_variance())?;
        match (self.origin, flat.coefficients()) {
            (Some(origin), [others @ .., slope]) => {
                Ok(process.with_coefficients(others)?.with_trend(*slope, origin)?)
            }
            _ => Ok(process),
        }
    }
}

/// A parameter that is sampled.
#[derive(Clone, Copy, Debug)]
pub(super) struct Free {
    /// Its place in the form's list.
    pub index: usize,
    pub axis: Axis,
    pub prior: Option<Prior>,
    pub has_weak_prior: bool,
    pub start: f64,
}

pub(super) struct Target {
    /// Its values are those of the parameters that are held.
    pub form: Form,
    pub series: Series<'static>,
    pub free: Vec<Free>,
}

impl Target {
    fn values(&self, point: &[f64]) -> Vec<f64> {
        let mut values = self.form.values();
        self.free
            .iter()
            .zip(point)
            .for_each(|(free, &x)| values[free.index] = free.axis.at(x).value);
        values
    }

    /// Its logarithm up to a constant, and the gradient of that.
    pub fn density(&self, point: &[f64]) -> Result<(f64, Vec<f64>), Error> {
        let process = self.form.process.with_values(&self.values(point))?;
        let (mut total, by_value) = process.named_gradient(&self.series)?;
        let mut gradient = Vec::with_capacity(point.len());
        for (free, &x) in self.free.iter().zip(point) {
            let mapped = free.axis.at(x);
            let prior = free.prior.map(|prior| prior.at(mapped.value));
            total += mapped.log_jacobian + prior.map_or(0.0, |prior| prior.value);
            let slope = by_value[free.index] + prior.map_or(0.0, |prior| prior.slope);
            gradient.push(slope * mapped.slope + mapped.jacobian_slope);
        }
        if !(total + gradient.iter().sum::<f64>()).is_finite() {
            return Err(Error::Sampling {
                reason: "the posterior density is not finite at the model's values".into(),
            });
        }
        Ok((total, gradient))
    }

    /// The nearest mode, and steps of unit curvature there.
    pub fn summit(&self, monitor: &Monitor) -> Result<Summit, Error> {
        let start: Vec<f64> = self.free.iter().map(|free| free.start).collect();
        let bounds = start.iter().map(|&x| Bounds::around(x, 1e6)).collect();
        let climb = &Climb { target: self, bounds, monitor };
        let mut best = Evaluated::at(climb, start)?;
        let mut steps = None;
        for _ in 0..2 {
            best = descend(climb, best, steps, BUDGET, 1e-4);
            steps = curvature(climb, &best).map(|found| found.steps(1.0, LEAST_CURVATURE));
        }
        let plain = || DMatrix::from_diagonal(&DVector::from_vec(climb.scales(&best.point))) * 0.1;
        Ok(Summit { steps: steps.unwrap_or_else(plain), point: best.point.into() })
    }
}

/// The sampler's own coordinates z stand for `point` + `steps` · z. A posterior that is near normal is then
/// round, however its parameters correlate.
pub(super) struct Summit {
    pub point: DVector<f64>,
    pub steps: DMatrix<f64>,
}

pub(super) fn span(series: &Series) -> f64 {
    let time = series.sorted_times();
    time.last().zip(time.first()).map_or(0.0, |(last, first)| last - first)
}

struct Climb<'a> {
    target: &'a Target,
    bounds: Vec<Bounds>,
    monitor: &'a Monitor,
}

impl Objective for Climb<'_> {
    fn bounds(&self) -> &[Bounds] {
        &self.bounds
    }

    fn evaluate(&self, point: &[f64]) -> Result<(f64, Vec<f64>), Error> {
        self.monitor.record(None);
        let (density, gradient) = self.target.density(point)?;
        Ok((-density, gradient.into_iter().map(|slope| -slope).collect()))
    }

    fn scales(&self, point: &[f64]) -> Vec<f64> {
        let Target { form, series, free } = self.target;
        let (values, span) = (self.target.values(point), span(series));
        let scale = |(free, &x): (&Free, &f64)| match form.parameters[free.index].role {
            Role::Period => {
                free.axis.stride(x) * period_scale(&form.parameters, free.index, &values, span)
            }
            _ => free.axis.stride(x),
        };
        free.iter().zip(point).map(scale).collect()
    }

    fn monitor(&self) -> &Monitor {
        self.monitor
    }
}
