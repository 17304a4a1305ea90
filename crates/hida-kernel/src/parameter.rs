//! One entry of a model's list of parameters.

/// What a parameter measures. That decides its transform, and a tuner's starts and usual range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// A kernel's variance, in value².
    Variance,
    /// How long, or how far, a process remembers.
    Length,
    /// The time of one oscillation.
    Period,
    /// An oscillator's quality factor.
    Quality,
    /// The length scale within one period, without a unit.
    Shape,
    /// Another number without a unit, which may be zero.
    Ratio,
    /// A term's sine part.
    Sine,
    /// A variance of the noise, in value².
    Noise,
    /// A constant mean.
    Mean,
    /// The coefficient of a regressor.
    Coefficient,
    /// An entry of a matrix or vector, of either sign.
    Weight,
    /// The multiple of the process that a group sees, of either sign.
    Scale,
    /// By how long a group sees the process late.
    Lag,
    /// How light a likelihood's tails are: a dispersion, or degrees of freedom.
    Tails,
}

/// The map from a parameter to a free coordinate, which may be any real number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transform {
    /// The value itself.
    Identity,
    /// The logarithm of a positive value. Zero has no coordinate.
    Logarithm,
    /// The logarithm of minus the value, for a term of negative variance.
    NegatedLogarithm,
}

impl Transform {
    /// The coordinate of a value.
    pub fn coordinate(self, value: f64) -> f64 {
        match self {
            Self::Identity => value,
            Self::Logarithm => value.ln(),
            Self::NegatedLogarithm => (-value).ln(),
        }
    }

    /// The value at a coordinate.
    pub fn value(self, coordinate: f64) -> f64 {
        match self {
            Self::Identity => coordinate,
            Self::Logarithm => coordinate.exp(),
            Self::NegatedLogarithm => -coordinate.exp(),
        }
    }

    /// The derivative of the value for its coordinate, at `value`.
    pub fn slope(self, value: f64) -> f64 {
        if self == Self::Identity { 1.0 } else { value }
    }
}

/// One parameter of a model, as tuners, samplers and reports know it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NamedParameter {
    /// Such as `kernel[1].quality` or `noise_variance`.
    pub name: String,
    /// Its value, in the caller's units.
    pub value: f64,
    /// What it measures.
    pub role: Role,
    /// Its map to a free coordinate, which also gives its range.
    pub transform: Transform,
}

impl NamedParameter {
    /// A parameter with the transform that its role calls for.
    pub fn new(name: impl Into<String>, value: f64, role: Role) -> Self {
        let transform = match role {
            Role::Sine | Role::Mean | Role::Coefficient | Role::Weight => Transform::Identity,
            Role::Scale | Role::Lag => Transform::Identity,
            _ if value < 0.0 => Transform::NegatedLogarithm,
            _ => Transform::Logarithm,
        };
        Self { name: name.into(), value, role, transform }
    }
}
