//! What sets one instrument or band apart from the others.

use std::fmt;

use hida_kernel::Role;

use crate::error::{Error, LARGEST_VARIANCE};

/// A kind of parameter that each [`Group`] may have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum PerGroup {
    /// Adds to the mean.
    Offset,
    /// Adds to the model's noise variance.
    NoiseVariance,
    /// Multiplies the process, but not the mean. It may be negative.
    Scale,
    /// By how long the group sees the process late.
    Lag,
}

impl PerGroup {
    /// Every kind, in the order of a model's parameters.
    pub const ALL: &[Self] = &[Self::Offset, Self::NoiseVariance, Self::Scale, Self::Lag];

    /// `offset`, `noise_variance`, `scale` or `lag`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Offset => "offset",
            Self::NoiseVariance => "noise_variance",
            Self::Scale => "scale",
            Self::Lag => "lag",
        }
    }

    /// The kind of this [`name`](Self::name).
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|kind| kind.name() == name)
    }

    /// The name of one group's parameter, such as `lag[B]`.
    pub fn of(self, label: &str) -> String {
        format!("{self}[{label}]")
    }

    pub(crate) fn role(self) -> Role {
        match self {
            Self::Offset => Role::Mean,
            Self::NoiseVariance => Role::Noise,
            Self::Scale => Role::Scale,
            Self::Lag => Role::Lag,
        }
    }
}

impl fmt::Display for PerGroup {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(self.name())
    }
}

/// The rows with one label. They see mean(t) + offset + scale · f(t − lag), with further noise of their own.
///
/// Only what is given becomes a parameter of the model.
///
/// ```
/// use hida_filter::{GaussianProcess, Group, Kernel, Labels, PerGroup, Series};
///
/// let late = Group::new("late").with(PerGroup::Offset, 10.0).with(PerGroup::Lag, 3.0);
/// let gp = GaussianProcess::new(Kernel::matern(1, 1.0, 2.0)?, 0.0)?.with_groups([Group::new("early"), late])?;
/// let labels = Labels::new(["early", "late"]);
/// let series = Series::new(&[0.0, 8.0], &[0.1, 10.9])?.with_group(&labels)?;
/// assert!((gp.condition(&series)?.predict(&[5.0])?.mean[0] - 0.9).abs() < 1e-12);
/// # Ok::<(), hida_filter::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(deny_unknown_fields)
)]
pub struct Group {
    label: String,
    #[cfg_attr(feature = "serde", serde(default, skip_serializing_if = "Option::is_none"))]
    offset: Option<f64>,
    #[cfg_attr(feature = "serde", serde(default, skip_serializing_if = "Option::is_none"))]
    noise_variance: Option<f64>,
    #[cfg_attr(feature = "serde", serde(default, skip_serializing_if = "Option::is_none"))]
    scale: Option<f64>,
    #[cfg_attr(feature = "serde", serde(default, skip_serializing_if = "Option::is_none"))]
    lag: Option<f64>,
}

impl Group {
    /// A group that sees the process as it is.
    pub fn new(label: impl Into<String>) -> Self {
        Self { label: label.into(), offset: None, noise_variance: None, scale: None, lag: None }
    }

    /// This group with a parameter of its own.
    pub fn with(mut self, kind: PerGroup, value: f64) -> Self {
        self.set(kind, value);
        self
    }

    pub(crate) fn set(&mut self, kind: PerGroup, value: f64) {
        *match kind {
            PerGroup::Offset => &mut self.offset,
            PerGroup::NoiseVariance => &mut self.noise_variance,
            PerGroup::Scale => &mut self.scale,
            PerGroup::Lag => &mut self.lag,
        } = Some(value);
    }

    /// What its rows are labelled with.
    pub fn label(&self) -> &str {
        &self.label
    }

    /// The value of a parameter, if the group has it.
    pub fn get(&self, kind: PerGroup) -> Option<f64> {
        match kind {
            PerGroup::Offset => self.offset,
            PerGroup::NoiseVariance => self.noise_variance,
            PerGroup::Scale => self.scale,
            PerGroup::Lag => self.lag,
        }
    }

    /// The same, or else the value that changes nothing: 1 for the scale, and otherwise 0.
    pub fn value(&self, kind: PerGroup) -> f64 {
        self.get(kind).unwrap_or(f64::from(kind == PerGroup::Scale))
    }

    fn check(&self, kind: PerGroup) -> Result<(), Error> {
        let value = self.value(kind);
        let (is_allowed, expected) = match kind {
            PerGroup::Offset | PerGroup::Lag => (value.is_finite(), "finite"),
            PerGroup::NoiseVariance => {
                ((0.0..=LARGEST_VARIANCE).contains(&value), "between 0 and 1e300")
            }
            PerGroup::Scale => {
                ((1e-100..=1e100).contains(&value.abs()), "between 1e-100 and 1e100 in size")
            }
        };
        let refusal = || Error::InvalidGroup { name: kind.of(&self.label), value, expected };
        is_allowed.then_some(()).ok_or_else(refusal)
    }
}

pub(crate) fn check_values(groups: &[Group]) -> Result<(), Error> {
    groups.iter().try_for_each(|group| PerGroup::ALL.iter().try_for_each(|&kind| group.check(kind)))
}
