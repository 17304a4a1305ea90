use std::fmt;

use hida_kernel::{Family, Kernel, Role, Summand};

use super::scales::{Band, Scales};
use super::setting::Setting;
use crate::{Error, Prior};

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
    fn named(name: &str, order: usize) -> Self {
        Self::from_name(name, order).expect("the family is built in")
    }

    /// [`Kernel::matern`], with `variance` and `length_scale`.
    pub fn matern(order: usize) -> Self {
        Self::named("matern", order)
    }

    /// [`Kernel::hida_matern`], with `variance`, `length_scale` and `period`.
    pub fn hida_matern(order: usize) -> Self {
        Self::named("hida_matern", order)
    }

    /// [`Kernel::damped_oscillator`], with `variance`, `period` and `quality`.
    pub fn damped_oscillator() -> Self {
        Self::named("damped_oscillator", 0)
    }

    /// [`Kernel::rotation`], with `variance`, `period`, `quality`, `quality_gap` and `fraction`.
    pub fn rotation() -> Self {
        Self::named("rotation", 0)
    }

    /// [`Kernel::periodic`] to a tolerance of 1e-8, with `variance`, `period` and `length_scale`.
    pub fn periodic() -> Self {
        Self::named("periodic", 0)
    }

    /// [`Kernel::quasi_periodic`] under a Matérn envelope, which has `variance` and `length_scale`.
    /// The periodic factor has `period`, and its own length scale is `shape`.
    pub fn quasi_periodic(order: usize) -> Self {
        Self::named("quasi_periodic", order)
    }

    /// [`Kernel::cycle`], with `variance`, `length_scale`, `period` and `falloff`.
    pub fn cycle(order: usize, harmonics: usize) -> Self {
        let cycle = Self::named("cycle", order);
        Self { family: cycle.family.with_harmonics(harmonics).expect("it is a cycle"), ..cycle }
    }

    /// The [family](Family::from_name) of this name. `order` is ignored if it has none.
    pub fn from_name(name: &str, order: usize) -> Option<Self> {
        let family = Family::from_name(name, order)?;
        Some(Self { settings: vec![Setting::free(); family.roles().len()], family })
    }

    /// Components that start at the given kernel, [tied](Kernel::tied) and taken term by term.
    /// [`Tuner::starting_at`](crate::Tuner::starting_at) keeps the kernel's families instead.
    pub fn starting_at(kernel: &Kernel) -> Vec<Self> {
        kernel.without_families().tied(true).summands().iter().map(Self::of_summand).collect()
    }

    pub(crate) fn of_summand(summand: &Summand) -> Self {
        let settings = summand.values().iter().copied().map(Setting::start_if_positive).collect();
        Self { family: summand.family().clone(), settings }
    }

    /// This component with one parameter held, started or bounded.
    ///
    /// # Errors
    /// A name that it does not have, or values that are not positive or contradict their bounds.
    pub fn set(mut self, name: &str, setting: Setting) -> Result<Self, Error> {
        let index = self.position(name)?;
        let may_be_zero = matches!(self.family.roles()[index], Role::Ratio | Role::Variance);
        self.settings[index] = setting.checked(self.parameter_names()[index], may_be_zero)?;
        Ok(self)
    }

    pub(crate) fn position(&self, name: &str) -> Result<usize, Error> {
        let known = self.parameter_names();
        match known.iter().position(|&own| own == name) {
            Some(index) => Ok(index),
            None => Err(Error::UnknownParameter {
                component: self.name(),
                name: name.to_owned(),
                known,
            }),
        }
    }

    /// The name of the family, such as `matern`.
    pub fn name(&self) -> &'static str {
        self.family.name()
    }

    /// The order, for the families that have one.
    pub fn order(&self) -> Option<usize> {
        self.family.order()
    }

    /// The number of a cycle's harmonics.
    pub fn harmonics(&self) -> Option<usize> {
        self.family.harmonics()
    }

    /// The names that [`set`](Self::set) takes.
    pub fn parameter_names(&self) -> Vec<&'static str> {
        self.family.parameter_names()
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
        Ok(Kernel::of_family(&self.family, values)?)
    }

    pub(crate) fn index_of(&self, role: Role) -> Option<usize> {
        self.family.roles().into_iter().position(|own| own == role)
    }

    /// That of a role which it has.
    pub(crate) fn setting(&mut self, role: Role) -> &mut Setting {
        let index = self.index_of(role).expect("the family has the role");
        &mut self.settings[index]
    }

    pub(crate) fn holds_variance(&self) -> bool {
        let mut settings = self.settings.iter().zip(self.family.roles());
        settings.any(|(setting, role)| role == Role::Variance && setting.is_held)
    }

    /// Multiplies the variance that it starts at, as far as its bounds allow.
    pub(crate) fn scale_start(&mut self, factor: f64) {
        for (setting, role) in self.settings.iter_mut().zip(self.family.roles()) {
            if role == Role::Variance {
                let (lower, upper) = setting.range.unwrap_or((0.0, f64::INFINITY));
                setting.value = setting.value.map(|value| (factor * value).max(lower).min(upper));
            }
        }
    }

    /// The frequencies at which to look for its period.
    pub(crate) fn band(&self, scales: &Scales) -> Band {
        let setting =
            self.index_of(Role::Period).map_or(Setting::free(), |index| self.settings[index]);
        let (mut shortest, mut longest) = setting.range.unwrap_or((0.0, f64::INFINITY));
        if let Some((lower, upper)) = setting.prior.map(Prior::bulk)
            && lower.max(shortest) < upper.min(longest)
        {
            (shortest, longest) = (lower.max(shortest), upper.min(longest));
        }
        scales.band(shortest, longest)
    }

    /// Whether one period sets several frequencies.
    pub(crate) fn has_harmonics(&self) -> bool {
        self.index_of(Role::Shape).or(self.index_of(Role::Ratio)).is_some()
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
        self.family.fmt(formatter)
    }
}
