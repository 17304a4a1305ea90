//! Kernels that are known by a few parameters of their own. Each family is one file.

pub(crate) mod cycle;
pub(crate) mod form;
pub(crate) mod oscillator;
pub(crate) mod periodic;
pub(crate) mod rotation;
pub(crate) mod single;
pub(crate) mod tied;

use std::fmt;

use crate::parameter::Role;
use cycle::{Cycle, USUAL_HARMONICS};
use form::Form;
use oscillator::Oscillator;
use periodic::{Periodic, QuasiPeriodic};
use rotation::Rotation;
use single::Single;
use tied::{Stretched, TiedSine};

/// Small enough that a harmonic coming or going does not trip a line search.
pub(crate) const SERIES_TOLERANCE: f64 = 1e-8;

/// A form of kernel, without values for its parameters.
///
/// ```
/// use hida_kernel::{Family, Kernel};
///
/// let family = Family::from_name("damped_oscillator", 0).unwrap();
/// assert_eq!(family.parameter_names(), ["variance", "period", "quality"]);
/// assert_eq!(Kernel::of_family(&family, &[1.0, 7.0, 3.0]), Kernel::damped_oscillator(1.0, 7.0, 3.0));
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Family(pub(crate) Kind);

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Kind {
    Single(Single),
    Oscillator(Oscillator),
    Rotation(Rotation),
    Periodic(Periodic),
    QuasiPeriodic(QuasiPeriodic),
    Cycle(Cycle),
    TiedSine(TiedSine),
    Stretched(Stretched),
}

impl Family {
    pub(crate) fn form(&self) -> &dyn Form {
        match &self.0 {
            Kind::Single(form) => form,
            Kind::Oscillator(form) => form,
            Kind::Rotation(form) => form,
            Kind::Periodic(form) => form,
            Kind::QuasiPeriodic(form) => form,
            Kind::Cycle(form) => form,
            Kind::TiedSine(form) => form,
            Kind::Stretched(form) => form,
        }
    }

    /// Every family that can be asked for by name. Those that have an order get `order`, periodic
    /// ones are good to 1e-8, and a cycle has six harmonics.
    pub fn all(order: usize) -> Vec<Self> {
        Self::with_settings(order, SERIES_TOLERANCE)
    }

    pub(crate) fn with_settings(order: usize, tolerance: f64) -> Vec<Self> {
        vec![
            Self(Kind::Single(Single { order, oscillates: false, has_sine: false })),
            Self(Kind::Single(Single { order, oscillates: true, has_sine: false })),
            Self(Kind::Oscillator(Oscillator::default())),
            Self(Kind::Rotation(Rotation)),
            Self(Kind::Periodic(Periodic { tolerance })),
            Self(Kind::QuasiPeriodic(QuasiPeriodic { order, tolerance })),
            Self(Kind::Cycle(Cycle { order, harmonics: USUAL_HARMONICS })),
        ]
    }

    /// The one of [`all`](Self::all) with this name, which is that of its [`Kernel`](crate::Kernel) constructor.
    pub fn from_name(name: &str, order: usize) -> Option<Self> {
        Self::all(order).into_iter().find(|family| family.name() == name)
    }

    /// The name, such as `matern`.
    pub fn name(&self) -> &'static str {
        self.form().name()
    }

    /// The order, for the families that have one.
    pub fn order(&self) -> Option<usize> {
        self.form().order()
    }

    /// The number of a cycle's harmonics, with the fundamental.
    pub fn harmonics(&self) -> Option<usize> {
        if let Kind::Cycle(cycle) = self.0 { Some(cycle.harmonics) } else { None }
    }

    /// This family with so many harmonics. `None` unless it is a cycle.
    pub fn with_harmonics(&self, harmonics: usize) -> Option<Self> {
        let Kind::Cycle(cycle) = self.0 else { return None };
        Some(Self(Kind::Cycle(Cycle { harmonics, ..cycle })))
    }

    /// The names of the parameters. The first is always `variance`.
    pub fn parameter_names(&self) -> Vec<&'static str> {
        self.form().parameters().iter().map(|&(name, _)| name).collect()
    }

    /// What each parameter measures.
    pub fn roles(&self) -> Vec<Role> {
        self.form().parameters().iter().map(|&(_, role)| role).collect()
    }

    /// Whether the family is one term with that term's own parameters.
    pub fn is_single_term(&self) -> bool {
        matches!(self.0, Kind::Single(_))
    }
}

/// Such as `matern(order=2)` or `rotation`.
impl fmt::Display for Family {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let harmonics =
            self.harmonics().map_or(String::new(), |count| format!(", harmonics={count}"));
        match self.order() {
            Some(order) => formatter.pad(&format!("{}(order={order}{harmonics})", self.name())),
            None => formatter.pad(self.name()),
        }
    }
}
