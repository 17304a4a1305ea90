use std::fmt;

use hida_kernel::{Kernel, Term};

use crate::engine::backward::TermSums;
use crate::error::{Error, check_finite};

/// One hyperparameter of a model. Terms are counted from 0, through all the latents if there are several.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Parameter {
    /// A term's variance.
    Variance(usize),
    /// A term's length scale.
    LengthScale(usize),
    /// An oscillating term's period.
    Period(usize),
    /// A term's sine part, listed only where it is not zero.
    Sine(usize),
    /// The variance of the noise.
    NoiseVariance,
    /// The constant mean.
    Mean,
    /// How much of a latent, or of one of its derivatives, an output sees. For a LEG model, B.
    Mixing {
        /// The row.
        output: usize,
        /// The column.
        latent: usize,
        /// 0 for the latent itself.
        derivative: usize,
    },
    /// One output's noise variance, where the noise is independent.
    OutputNoiseVariance(usize),
    /// An entry (row, column) of Λ, where the noise has the covariance ΛΛᵀ.
    NoiseFactor(usize, usize),
    /// One output's constant mean.
    OutputMean(usize),
    /// An entry (row, column) of a LEG model's N.
    LegN(usize, usize),
    /// An entry (row, column) of a LEG model's R.
    LegR(usize, usize),
}

/// The path of the value in a model file, such as `kernel[1].period`.
impl fmt::Display for Parameter {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(&match self {
            Self::Variance(term) => format!("kernel[{term}].variance"),
            Self::LengthScale(term) => format!("kernel[{term}].length_scale"),
            Self::Period(term) => format!("kernel[{term}].period"),
            Self::Sine(term) => format!("kernel[{term}].sine"),
            Self::NoiseVariance => "noise_variance".to_owned(),
            Self::Mean => "mean".to_owned(),
            Self::Mixing { output, latent, derivative: 0 } => format!("mixing[{output},{latent}]"),
            Self::Mixing { output, latent, derivative } => {
                format!("derivative_mixing[{derivative}][{output},{latent}]")
            }
            Self::OutputNoiseVariance(output) => format!("noise_variance[{output}]"),
            Self::NoiseFactor(row, column) => format!("noise_factor[{row},{column}]"),
            Self::OutputMean(output) => format!("mean[{output}]"),
            Self::LegN(row, column) => format!("N[{row},{column}]"),
            Self::LegR(row, column) => format!("R[{row},{column}]"),
        })
    }
}

pub(crate) fn of_terms(terms: &[Term]) -> Vec<(Parameter, f64)> {
    let mut list = Vec::new();
    for (index, term) in terms.iter().enumerate() {
        list.push((Parameter::Variance(index), term.variance()));
        list.push((Parameter::LengthScale(index), term.length_scale()));
        list.extend(term.period().map(|period| (Parameter::Period(index), period)));
        list.extend((term.sine() != 0.0).then_some((Parameter::Sine(index), term.sine())));
    }
    list
}

/// A kernel of the same form, with parameters taken from `values` in the order of [`of_terms`].
pub(crate) fn rebuilt(
    kernel: &Kernel,
    values: &mut impl Iterator<Item = f64>,
) -> Result<Kernel, Error> {
    let mut next = || values.next().unwrap_or(f64::NAN);
    let mut terms = Vec::new();
    for old in kernel.terms() {
        let mut term = Term::new(old.order(), next(), next())?;
        if old.period().is_some() {
            term = term.with_period(next())?;
        }
        terms.push(if old.sine() == 0.0 { term } else { term.with_sine(next())? });
    }
    Ok(Kernel::new(terms)?)
}

pub(crate) fn checked_gradient(gradient: Vec<f64>) -> Result<Vec<f64>, Error> {
    gradient.into_iter().map(|slope| check_finite("the gradient", slope)).collect()
}

/// The derivatives for [`of_terms`], from the backward pass's sums.
pub(crate) fn term_gradient(terms: &[Term], sums: &[TermSums]) -> Vec<f64> {
    let mut gradient = Vec::new();
    for (term, by) in terms.iter().zip(sums) {
        gradient.push(by.variance);
        gradient.push(-by.decay * term.decay() / term.length_scale());
        gradient.extend(term.period().map(|period| -by.frequency * term.frequency() / period));
        gradient.extend((term.sine() != 0.0).then_some(by.sine_over_variance * term.variance()));
    }
    gradient
}
