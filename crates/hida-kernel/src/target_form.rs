//! The targets that can be asked for by name.

use crate::error::{Error, check_count};
use crate::target::Target;

/// A constructor of [`Target`], for front ends that take its name and arguments as text.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct TargetForm {
    /// The constructor's name.
    pub name: &'static str,
    /// Its name on the command line.
    pub short_name: &'static str,
    /// The names of its arguments.
    pub parameters: &'static [&'static str],
    /// Whether a `period` may follow them, which [modulates](Target::modulated) the target.
    pub takes_period: bool,
    build: fn(&[f64]) -> Result<Target, Error>,
}

impl TargetForm {
    /// Every form.
    pub const ALL: &[Self] = &[
        Self {
            short_name: "se",
            ..Self::new("squared_exponential", &["variance", "length_scale"], |values| {
                Target::squared_exponential(values[0], values[1])
            })
        },
        Self {
            short_name: "rq",
            ..Self::new("rational_quadratic", &["variance", "length_scale", "alpha"], |values| {
                Target::rational_quadratic(values[0], values[1], values[2])
            })
        },
        Self::new("gabor", &["variance", "length_scale", "period"], |values| {
            Target::gabor(values[0], values[1], values[2])
        }),
        Self {
            takes_period: true,
            ..Self::new("sinc", &["variance", "bandwidth"], |values| {
                Target::sinc(values[0], values[1])
            })
        },
        Self::new("matern", &["nu", "variance", "length_scale"], |values| {
            Target::matern(values[0], values[1], values[2])
        }),
        Self::new("cosine", &["variance", "period"], |values| Target::cosine(values[0], values[1])),
        Self::new("periodic", &["variance", "period", "length_scale"], |values| {
            Target::periodic(values[0], values[1], values[2])
        }),
    ];

    const fn new(
        name: &'static str,
        parameters: &'static [&'static str],
        build: fn(&[f64]) -> Result<Target, Error>,
    ) -> Self {
        Self { name, short_name: name, parameters, takes_period: false, build }
    }

    /// The target with a value for each of the parameters, and then any period.
    ///
    /// # Errors
    /// The wrong number of values, or values that the constructor refuses.
    pub fn target(&self, values: &[f64]) -> Result<Target, Error> {
        match values.split_at_checked(self.parameters.len()) {
            Some((own, &[period])) if self.takes_period => (self.build)(own)?.modulated(period),
            _ => {
                check_count(values.len(), self.parameters.len())?;
                (self.build)(values)
            }
        }
    }
}
