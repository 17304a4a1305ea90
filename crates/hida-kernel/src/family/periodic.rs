//! Periodic and quasi-periodic kernels, as Fourier series cut at a tolerance.

use super::form::{Declared, Form, LENGTH, PERIOD, TermSlopes, VARIANCE, array};
use crate::error::{Error, non_negative, positive, require};
use crate::parameter::Role;
use crate::term::Term;

pub(super) const MAX_HARMONICS: usize = 200;

/// A term must decay. Over this many periods it does so by less than rounding in any data set.
const UNDAMPED_PERIODS: f64 = 1e30;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Periodic {
    pub tolerance: f64,
}

/// A Matérn envelope times a periodic kernel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct QuasiPeriodic {
    pub order: usize,
    pub tolerance: f64,
}

impl Form for Periodic {
    fn name(&self) -> &'static str {
        "periodic"
    }

    fn parameters(&self) -> &'static [Declared] {
        &[VARIANCE, PERIOD, ("length_scale", Role::Shape)]
    }

    fn terms(&self, values: &[f64]) -> Result<Vec<Term>, Error> {
        let [variance, period, shape] = array(values);
        let length = positive("period", period)? * UNDAMPED_PERIODS;
        let envelope = Term::new(0, non_negative("variance", variance)?, length)?;
        Harmonics::new(positive("length_scale", shape)?, self.tolerance)?.under(envelope, period)
    }

    fn pull_back(&self, values: &[f64], slopes: &[TermSlopes]) -> Vec<f64> {
        let [variance, period, shape] = array(values);
        let [by_variance, by_shape] = weight_gradient(variance, shape, self.tolerance, slopes);
        vec![by_variance, TermSlopes::of_stretch(slopes) / period, by_shape]
    }
}

impl Form for QuasiPeriodic {
    fn name(&self) -> &'static str {
        "quasi_periodic"
    }

    fn order(&self) -> Option<usize> {
        Some(self.order)
    }

    fn parameters(&self) -> &'static [Declared] {
        &[VARIANCE, LENGTH, PERIOD, ("shape", Role::Shape)]
    }

    fn terms(&self, values: &[f64]) -> Result<Vec<Term>, Error> {
        let [variance, length, period, shape] = array(values);
        let envelope = Term::new(self.order, non_negative("variance", variance)?, length)?;
        let harmonics = Harmonics::new(positive("shape", shape)?, self.tolerance)?;
        harmonics.under(envelope, positive("period", period)?)
    }

    fn pull_back(&self, values: &[f64], slopes: &[TermSlopes]) -> Vec<f64> {
        let [variance, length, period, shape] = array(values);
        let [by_variance, by_shape] = weight_gradient(variance, shape, self.tolerance, slopes);
        let by_length = slopes.iter().map(|one| one.log_length).sum::<f64>() / length;
        let by_period = slopes.iter().map(|one| one.log_period).sum::<f64>() / period;
        vec![by_variance, by_length, by_period, by_shape]
    }
}

/// The derivatives for the variance and for the shape.
fn weight_gradient(variance: f64, shape: f64, tolerance: f64, slopes: &[TermSlopes]) -> [f64; 2] {
    let Harmonics { z, weights, ratios } =
        Harmonics::new(shape, tolerance).expect("the terms were built from these values");
    // From I_j′ = I_(j+1) + j I_j / z.
    let by_log_z = (0..weights.len()).map(|j| weights[j] * (z * (ratios[j + 1] - 1.0) + j as f64));
    let by_shape = -2.0 / shape * variance * TermSlopes::of_variances(slopes, by_log_z);
    [TermSlopes::of_variances(slopes, weights), by_shape]
}

/// The series of exp(−2 sin²(πτ / period) / shape²). I_j is the modified Bessel function.
struct Harmonics {
    /// 1 / shape².
    z: f64,
    /// e^(−z) I₀(z), then 2 e^(−z) I_j(z). Before they are cut, they sum to one.
    weights: Vec<f64>,
    /// I_j(z) / I_(j−1)(z).
    ratios: Vec<f64>,
}

impl Harmonics {
    fn new(shape: f64, tolerance: f64) -> Result<Self, Error> {
        let is_allowed = (1e-15..1.0).contains(&tolerance);
        require(is_allowed, "tolerance", tolerance, "at least 1e-15 and below 1")?;
        let z = shape.powi(-2);
        let too_many = Error::TooManyHarmonics { length_scale: shape, limit: MAX_HARMONICS };
        if z > (MAX_HARMONICS * MAX_HARMONICS) as f64 {
            return Err(too_many);
        }
        // The ratios are stable downwards, from where the weights have long vanished.
        let count = 30 + (12.0 * z.sqrt()) as usize;
        let mut ratios = vec![0.0; count + 1];
        for j in (1..count).rev() {
            ratios[j] = z / (2.0 * j as f64 + z * ratios[j + 1]);
        }
        let mut weights = vec![1.0, 2.0 * ratios[1]];
        for j in 2..count {
            weights.push(ratios[j] * weights[j - 1]);
        }
        let total: f64 = weights.iter().sum();
        let mut dropped = 0.0;
        while weights.len() > 1 && dropped + weights[weights.len() - 1] <= tolerance * total {
            dropped += weights.pop().unwrap_or(0.0);
        }
        if weights.len() > MAX_HARMONICS + 1 {
            return Err(too_many);
        }
        weights.iter_mut().for_each(|weight| *weight /= total);
        Ok(Self { z, weights, ratios })
    }

    /// The constant and then each harmonic, times `envelope`.
    fn under(&self, envelope: Term, period: f64) -> Result<Vec<Term>, Error> {
        let harmonic = |(j, weight): (usize, &f64)| {
            let term = envelope.with_variance(envelope.variance() * weight)?;
            if j == 0 { Ok(term) } else { term.with_period(period / j as f64) }
        };
        self.weights.iter().enumerate().map(harmonic).collect()
    }
}
