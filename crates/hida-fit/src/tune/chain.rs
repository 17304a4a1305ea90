//! The chain rule from the terms' parameters to those of their families.

use hida_filter::GaussianProcess;
use hida_kernel::{Kernel, Term};

use super::component::{Component, Family};
use super::problem::{Guess, Part};
use crate::Error;

/// The log-likelihood and its gradient in the families' own parameters, such as an oscillator's
/// quality: those of each part in turn, then the noise variance and the mean.
///
/// Each part is a component with its values, and `process` gives the noise and the mean. `likelihood`
/// is like [`GaussianProcess::log_likelihood_and_gradient`] on some data. It is called once, and twice
/// more for each oscillator that is nearly critically damped.
///
/// # Errors
/// Values that a family refuses, or the error of `likelihood`.
pub fn component_gradient(
    parts: &[(Component, Vec<f64>)],
    process: &GaussianProcess,
    mut likelihood: impl FnMut(&GaussianProcess) -> Result<(f64, Vec<f64>), Error>,
) -> Result<(f64, Vec<f64>), Error> {
    let parts: Vec<Part> = parts
        .iter()
        .cloned()
        .map(|(component, values)| Part { slot: 0, component, values })
        .collect();
    let mut of_parts = |parts: &[Part]| {
        let own =
            Guess { parts: parts.to_vec(), noise: process.noise_variance(), log_likelihood: 0.0 }
                .process()?
                .with_mean(process.mean())?;
        likelihood(
            &process
                .trend()
                .into_iter()
                .try_fold(own, |own, trend| own.with_trend(trend.slope, trend.origin))?,
        )
    };
    let (value, gradient) = of_parts(&parts)?;
    let (chain, mut slopes) = (Chain::new(&parts, &gradient)?, Vec::new());
    for (position, part) in parts.iter().enumerate() {
        for index in 0..part.values.len() {
            slopes.push(chain.slope(position, index, |parts| Ok(of_parts(parts)?.0))?);
        }
    }
    Ok((value, [&slopes, &gradient[gradient.len() - 2..]].concat()))
}

pub(crate) struct Chain<'a> {
    parts: &'a [Part],
    /// The gradient for each part's terms.
    gradients: Vec<&'a [f64]>,
}

impl<'a> Chain<'a> {
    pub fn new(parts: &'a [Part], mut gradient: &'a [f64]) -> Result<Self, Error> {
        let counts = parts
            .iter()
            .map(|part| Ok(term_parameters(&part.kernel()?).len()))
            .collect::<Result<Vec<usize>, Error>>()?;
        let (found, expected) = (gradient.len(), counts.iter().sum::<usize>() + 2);
        if found != expected {
            return Err(hida_filter::Error::LengthMismatch {
                name: "the gradient",
                found,
                expected,
            }
            .into());
        }
        Ok(Self {
            parts,
            gradients: counts.into_iter().filter_map(|count| gradient.split_off(..count)).collect(),
        })
    }

    /// The derivative for value `index` of one part.
    pub fn slope(
        &self,
        part: usize,
        index: usize,
        mut likelihood: impl FnMut(&[Part]) -> Result<f64, Error>,
    ) -> Result<f64, Error> {
        let (Part { component, values, .. }, gradient) = (&self.parts[part], self.gradients[part]);
        let moved = |value: f64| {
            let mut parts = self.parts.to_vec();
            parts[part].values[index] = value;
            parts
        };
        let around = |step: f64| {
            if values[index] == 0.0 {
                (0.0, 1e-3 * step)
            } else {
                (values[index] * (1.0 - step), values[index] * (1.0 + step))
            }
        };
        match component.family {
            Family::Matern(_) | Family::HidaMatern(_) => Ok(gradient[index]),
            // The terms are singular at critical damping, though the likelihood is smooth.
            Family::DampedOscillator if index == 2 && (values[2] - 0.5).abs() < 0.01 => {
                let (low, high) = around(1e-4);
                Ok((likelihood(&moved(high))? - likelihood(&moved(low))?) / (high - low))
            }
            // Only the closed-form map to the terms is differenced, which is good to 1e-10.
            _ => {
                let (low, high) = around(1e-6);
                let (from, to) = (
                    term_parameters(&moved(low)[part].kernel()?),
                    term_parameters(&moved(high)[part].kernel()?),
                );
                Ok(to
                    .iter()
                    .zip(from)
                    .zip(gradient)
                    .map(|((to, from), slope)| (to - from) / (high - low) * slope)
                    .sum())
            }
        }
    }
}

/// In the order of [`GaussianProcess::parameters`].
fn term_parameters(kernel: &Kernel) -> Vec<f64> {
    let of = |term: &Term| {
        [
            Some(term.variance()),
            Some(term.length_scale()),
            term.period(),
            Some(term.sine()).filter(|&sine| sine != 0.0),
        ]
    };
    kernel.terms().iter().flat_map(of).flatten().collect()
}
