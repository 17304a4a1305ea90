use std::f64::consts::TAU;
use std::fmt;

use hida_kernel::{Kernel, Term};

use super::setting::Setting;
use crate::Error;

/// Small enough that a harmonic coming or going does not trip the line search.
const SERIES_TOLERANCE: f64 = 1e-8;

/// What a parameter measures, which decides its starts and its usual range.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Role {
    Variance,
    Length,
    Period,
    Quality,
    /// The length scale within one period of a periodic kernel.
    Shape,
    Ratio,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Family {
    Matern(usize),
    HidaMatern(usize),
    DampedOscillator,
    Rotation,
    Periodic,
    QuasiPeriodic(usize),
    /// celerite's complex term at a fixed s·b/a, which keeps it valid.
    Complex(f64),
    Scaled(Kernel),
}

/// One summand of the kernel to be fitted, with a [`Setting`] for each of its parameters.
///
/// ```
/// use hida_fit::{Component, Setting};
///
/// let season = Component::hida_matern(1).set("period", Setting::held(1.0))?.set("length_scale", Setting::start(25.0))?;
/// assert_eq!(season.parameter_names(), ["variance", "length_scale", "period"]);
/// assert!(Component::matern(2).set("period", Setting::held(1.0)).is_err());
/// # Ok::<(), hida_fit::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Component {
    pub(crate) family: Family,
    pub(crate) settings: Vec<Setting>,
}

impl Component {
    fn of(family: Family) -> Self {
        Self { settings: vec![Setting::free(); family.parameters().len()], family }
    }

    /// [`Kernel::matern`], with `variance` and `length_scale`.
    pub fn matern(order: usize) -> Self {
        Self::of(Family::Matern(order))
    }

    /// [`Kernel::hida_matern`], with `variance`, `length_scale` and `period`.
    pub fn hida_matern(order: usize) -> Self {
        Self::of(Family::HidaMatern(order))
    }

    /// [`Kernel::damped_oscillator`], with `variance`, `period` and `quality`.
    pub fn damped_oscillator() -> Self {
        Self::of(Family::DampedOscillator)
    }

    /// [`Kernel::rotation`], with `variance`, `period`, `quality`, `quality_gap` and `fraction`.
    pub fn rotation() -> Self {
        Self::of(Family::Rotation)
    }

    /// [`Kernel::periodic`] to a tolerance of 1e-8, with `variance`, `period` and `length_scale`.
    pub fn periodic() -> Self {
        Self::of(Family::Periodic)
    }

    /// [`Kernel::quasi_periodic`] under a Matérn envelope, which has `variance` and `length_scale`.
    /// The periodic factor has `period`, and its own length scale is `shape`.
    pub fn quasi_periodic(order: usize) -> Self {
        Self::of(Family::QuasiPeriodic(order))
    }

    /// The family of one of the constructors above, by that constructor's name. `order` is ignored if it has none.
    pub fn from_name(name: &str, order: usize) -> Option<Self> {
        let families = [
            Family::Matern(order),
            Family::HidaMatern(order),
            Family::DampedOscillator,
            Family::Rotation,
            Family::Periodic,
            Family::QuasiPeriodic(order),
        ];
        families.into_iter().map(Self::of).find(|component| component.name() == name)
    }

    /// Components that start at the given kernel: one for each term.
    ///
    /// A sine part keeps its ratio to decay over frequency, so an oscillator stays one. A kernel with
    /// terms that are not valid alone becomes a single component with a free `variance` and
    /// `length_scale` (that of its first term), which stretch it as a whole.
    pub fn starting_at(kernel: &Kernel) -> Vec<Self> {
        let started = |family, values: Vec<f64>| {
            let setting =
                |value: f64| if value > 0.0 { Setting::start(value) } else { Setting::free() };
            Self { family, settings: values.into_iter().map(setting).collect() }
        };
        let alone = |term: &Term| {
            let family = match term.period() {
                None if term.is_plain() => Family::Matern(term.order()),
                Some(_) if term.is_plain() => Family::HidaMatern(term.order()),
                _ if term.order() == 0 && Kernel::new([*term]).is_ok() => {
                    Family::Complex(term.sine() * term.frequency() / term.decay())
                }
                _ => return None,
            };
            Some(started(
                family,
                [term.variance(), term.length_scale()].into_iter().chain(term.period()).collect(),
            ))
        };
        let whole = || {
            vec![started(
                Family::Scaled(kernel.clone()),
                vec![kernel.variance(), kernel.terms()[0].length_scale()],
            )]
        };
        kernel.terms().iter().map(alone).collect::<Option<_>>().unwrap_or_else(whole)
    }

    /// This component with one parameter held, started or bounded.
    ///
    /// # Errors
    /// A name that it does not have, or values that are not positive or contradict their bounds.
    pub fn set(mut self, name: &str, setting: Setting) -> Result<Self, Error> {
        let parameters = self.family.parameters();
        let Some(index) = parameters.iter().position(|parameter| parameter.0 == name) else {
            return Err(Error::UnknownParameter {
                component: self.name(),
                name: name.to_owned(),
                known: self.parameter_names(),
            });
        };
        self.settings[index] = setting.checked(
            parameters[index].0,
            matches!(parameters[index].1, Role::Ratio | Role::Variance),
        )?;
        Ok(self)
    }

    /// The name of the family, such as `matern`.
    pub fn name(&self) -> &'static str {
        match self.family {
            Family::Matern(_) => "matern",
            Family::HidaMatern(_) => "hida_matern",
            Family::DampedOscillator => "damped_oscillator",
            Family::Rotation => "rotation",
            Family::Periodic => "periodic",
            Family::QuasiPeriodic(_) => "quasi_periodic",
            Family::Complex(_) => "celerite_complex",
            Family::Scaled(_) => "scaled",
        }
    }

    /// The order, for the families that have one.
    pub fn order(&self) -> Option<usize> {
        match self.family {
            Family::Matern(order) | Family::HidaMatern(order) | Family::QuasiPeriodic(order) => {
                Some(order)
            }
            _ => None,
        }
    }

    /// The names that [`set`](Self::set) takes.
    pub fn parameter_names(&self) -> Vec<&'static str> {
        self.family.parameters().iter().map(|parameter| parameter.0).collect()
    }

    /// The kernel of this family with `values`, in the order of the [names](Self::parameter_names).
    ///
    /// # Errors
    /// The wrong number of values, or values that the family refuses.
    pub fn kernel(&self, values: &[f64]) -> Result<Kernel, Error> {
        if values.len() != self.settings.len() {
            return Err(hida_filter::Error::LengthMismatch {
                name: "values",
                found: values.len(),
                expected: self.settings.len(),
            }
            .into());
        }
        Ok(self.family.kernel(values)?)
    }

    pub(crate) fn index_of(&self, role: Role) -> Option<usize> {
        self.family.parameters().iter().position(|parameter| parameter.1 == role)
    }

    /// Whether some time scale has to be searched for.
    pub(crate) fn is_open(&self) -> bool {
        [Role::Length, Role::Period, Role::Quality].into_iter().any(|role| self.lacks(role))
    }

    /// Whether the parameter in this role has to be started from the data.
    pub(crate) fn lacks(&self, role: Role) -> bool {
        self.index_of(role).is_some_and(|index| self.settings[index].value.is_none())
    }
}

impl fmt::Display for Component {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(
            &self
                .order()
                .map_or(self.name().to_owned(), |order| format!("{}(order={order})", self.name())),
        )
    }
}

impl Family {
    pub fn parameters(&self) -> &'static [(&'static str, Role)] {
        const VARIANCE: (&str, Role) = ("variance", Role::Variance);
        const LENGTH: (&str, Role) = ("length_scale", Role::Length);
        const PERIOD: (&str, Role) = ("period", Role::Period);
        const QUALITY: (&str, Role) = ("quality", Role::Quality);
        match self {
            Self::Matern(_) | Self::Scaled(_) => &[VARIANCE, LENGTH],
            Self::HidaMatern(_) | Self::Complex(_) => &[VARIANCE, LENGTH, PERIOD],
            Self::DampedOscillator => &[VARIANCE, PERIOD, QUALITY],
            Self::Rotation => &[
                VARIANCE,
                PERIOD,
                QUALITY,
                ("quality_gap", Role::Ratio),
                ("fraction", Role::Ratio),
            ],
            Self::Periodic => &[VARIANCE, PERIOD, ("length_scale", Role::Shape)],
            Self::QuasiPeriodic(_) => &[VARIANCE, LENGTH, PERIOD, ("shape", Role::Shape)],
        }
    }

    /// `v` holds the values in the order of [`parameters`](Self::parameters).
    pub fn kernel(&self, v: &[f64]) -> Result<Kernel, hida_kernel::Error> {
        match self {
            Self::Matern(order) => Kernel::matern(*order, v[0], v[1]),
            Self::HidaMatern(order) => Kernel::hida_matern(*order, v[0], v[1], v[2]),
            Self::DampedOscillator => Kernel::damped_oscillator(v[0], v[1], v[2]),
            Self::Rotation => Kernel::rotation(v[0], v[1], v[2], v[3], v[4]),
            Self::Periodic => Kernel::periodic(v[0], v[1], v[2], SERIES_TOLERANCE),
            Self::QuasiPeriodic(order) => Kernel::quasi_periodic(
                &Kernel::matern(*order, v[0], v[1])?,
                v[2],
                v[3],
                SERIES_TOLERANCE,
            ),
            Self::Complex(ratio) => Kernel::new([Term::new(0, v[0], v[1])?
                .with_period(v[2])?
                .with_sine(ratio * v[2] / (TAU * v[1]))?]),
            Self::Scaled(kernel) => {
                let (gain, stretch) =
                    (v[0] / kernel.variance(), v[1] / kernel.terms()[0].length_scale());
                let scaled = |term: &Term| {
                    let plain = Term::new(
                        term.order(),
                        gain * term.variance(),
                        stretch * term.length_scale(),
                    )?;
                    term.period().map_or(Ok(plain), |period| {
                        plain.with_period(stretch * period)?.with_sine(term.sine())
                    })
                };
                Kernel::new(kernel.terms().iter().map(scaled).collect::<Result<Vec<_>, _>>()?)
            }
        }
    }

    pub fn has_harmonics(&self) -> bool {
        matches!(self, Self::Rotation | Self::Periodic | Self::QuasiPeriodic(_))
    }
}
