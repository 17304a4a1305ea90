use std::fmt;

use hida_kernel::{NamedParameter, Role, Term};

use crate::engine::backward::TermSums;
use crate::error::{Error, check_finite};
use crate::group::PerGroup;

/// One hyperparameter of a model whose kernels are taken term by term. Terms are counted from 0, through all the latents if there are several.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Parameter {
    /// A term's variance.
    Variance(usize),
    /// A term's length scale.
    LengthScale(usize),
    /// An oscillating term's period.
    Period(usize),
    /// A term's sine part, listed only where the term [has one](Term::has_sine).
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
    /// The coefficient of a regressor.
    Coefficient(usize),
    /// One of a group's own, with the group's place in the model.
    OfGroup(PerGroup, usize),
    /// The negative binomial's.
    Dispersion,
    /// Student-t's degrees of freedom.
    Degrees,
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
            Self::Coefficient(index) => format!("coefficient[{index}]"),
            Self::OfGroup(kind, group) => format!("groups[{group}].{kind}"),
            Self::Dispersion => "dispersion".to_owned(),
            Self::Degrees => "degrees".to_owned(),
        })
    }
}

impl Parameter {
    /// Its entry in a model's named list.
    pub(crate) fn named(self, value: f64) -> NamedParameter {
        let role = match self {
            Self::Variance(_) => Role::Variance,
            Self::LengthScale(_) => Role::Length,
            Self::Period(_) => Role::Period,
            Self::Sine(_) => Role::Sine,
            Self::NoiseVariance | Self::OutputNoiseVariance(_) => Role::Noise,
            Self::Mean | Self::OutputMean(_) => Role::Mean,
            Self::Coefficient(_) => Role::Coefficient,
            Self::OfGroup(kind, _) => kind.role(),
            Self::Dispersion | Self::Degrees => Role::Tails,
            Self::Mixing { .. } | Self::NoiseFactor(..) | Self::LegN(..) | Self::LegR(..) => {
                Role::Weight
            }
        };
        NamedParameter::new(self.to_string(), value, role)
    }
}

pub(crate) fn of_terms(terms: &[Term]) -> Vec<(Parameter, f64)> {
    let mut list = Vec::new();
    for (index, term) in terms.iter().enumerate() {
        list.push((Parameter::Variance(index), term.variance()));
        list.push((Parameter::LengthScale(index), term.length_scale()));
        list.extend(term.period().map(|period| (Parameter::Period(index), period)));
        list.extend(term.has_sine().then_some((Parameter::Sine(index), term.sine())));
    }
    list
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
        gradient.extend(term.has_sine().then_some(by.sine_over_variance * term.variance()));
    }
    gradient
}
