//! A kernel's families as files hold them, beside its terms.

use std::collections::BTreeMap;

use crate::error::Error;
use crate::family::single::Single;
use crate::family::{Family, Kind, SERIES_TOLERANCE};
use crate::kernel::Kernel;
use crate::summand::Summand;
use crate::term::Term;

/// Stored terms may differ by this share from those that their family gives, as they would if
/// another platform had rounded them.
const AGREEMENT: f64 = 1e-9;

/// A summand that cannot be told from its terms, in the form that serde stores.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StoredFamily {
    name: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    order: Option<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    tolerance: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    harmonics: Option<usize>,
    first_term: usize,
    parameters: BTreeMap<String, f64>,
}

fn tolerance(family: &Family) -> Option<f64> {
    match family.0 {
        Kind::Periodic(form) => Some(form.tolerance),
        Kind::QuasiPeriodic(form) => Some(form.tolerance),
        _ => None,
    }
}

impl StoredFamily {
    fn of(summand: &Summand) -> Self {
        let names = summand.family.parameter_names().into_iter().map(str::to_owned);
        Self {
            name: summand.family.name().to_owned(),
            order: summand.family.order(),
            tolerance: tolerance(&summand.family),
            harmonics: summand.family.harmonics(),
            first_term: summand.terms.start,
            parameters: names.zip(summand.values.iter().copied()).collect(),
        }
    }

    fn refused(&self, reason: impl ToString) -> Error {
        Error::BadFamily { name: self.name.clone(), reason: reason.to_string() }
    }

    fn family(&self) -> Result<Family, Error> {
        let known = Family::with_settings(
            self.order.unwrap_or(0),
            self.tolerance.unwrap_or(SERIES_TOLERANCE),
        );
        let mut family = known
            .into_iter()
            .find(|family| family.name() == self.name)
            .ok_or_else(|| self.refused("is not known"))?;
        if let Kind::Single(Single { oscillates: true, has_sine, .. }) = &mut family.0 {
            *has_sine = self.parameters.contains_key("sine");
        }
        if let Some(harmonics) = self.harmonics {
            family = family
                .with_harmonics(harmonics)
                .ok_or_else(|| self.refused("has no `harmonics`"))?;
        } else if family.harmonics().is_some() {
            return Err(self.refused("needs `harmonics`"));
        }
        match (family.order(), self.order) {
            (Some(_), None) => Err(self.refused("needs an `order`")),
            (None, Some(_)) => Err(self.refused("has no `order`")),
            _ if self.tolerance.is_some() && tolerance(&family).is_none() => {
                Err(self.refused("has no `tolerance`"))
            }
            _ => Ok(family),
        }
    }

    fn values(&self, family: &Family) -> Result<Vec<f64>, Error> {
        let names = family.parameter_names();
        if let Some(unknown) = self.parameters.keys().find(|key| !names.contains(&key.as_str())) {
            return Err(self.refused(format!("has no parameter `{unknown}`")));
        }
        let value = |name: &str| {
            self.parameters
                .get(name)
                .copied()
                .ok_or_else(|| self.refused(format!("needs `{name}`")))
        };
        names.into_iter().map(value).collect()
    }
}

fn agree(stored: &Term, built: &Term) -> bool {
    let numbers = |term: &Term| [term.variance(), term.decay(), term.frequency(), term.sine()];
    let is_near = |(a, b): (f64, f64)| (a - b).abs() <= AGREEMENT * a.abs();
    stored.order() == built.order() && numbers(stored).into_iter().zip(numbers(built)).all(is_near)
}

impl Kernel {
    /// What has to be stored beside the terms. It is empty if the terms say it all.
    pub fn stored_families(&self) -> Vec<StoredFamily> {
        let is_needed = |summand: &&Summand| match summand.family.0 {
            Kind::Single(Single { has_sine, .. }) => {
                has_sine && self.terms()[summand.terms.start].sine() == 0.0
            }
            _ => true,
        };
        self.untied().summands().iter().filter(is_needed).map(StoredFamily::of).collect()
    }

    /// These terms, grouped into the families that were stored with them.
    ///
    /// # Errors
    /// A family or parameter that is unknown or missing, or values that do not give these terms.
    pub fn with_stored_families(&self, families: &[StoredFamily]) -> Result<Self, Error> {
        let mut kernel = Self::empty();
        for stored in families {
            let family = stored.family()?;
            let values = stored.values(&family)?;
            let built = family.form().terms(&values)?;
            let lone =
                self.terms().get(kernel.terms().len()..stored.first_term).ok_or_else(|| {
                    stored.refused(
                        "has a `first_term` that is out of range, or within another family",
                    )
                })?;
            let own = self.terms()[stored.first_term..].get(..built.len());
            let own = own.filter(|own| own.iter().zip(&built).all(|(a, b)| agree(a, b)));
            let own = own.ok_or_else(|| {
                stored.refused("does not give the kernel's terms; to edit terms, remove `families`")
            })?;
            kernel = kernel + Self::trusted(lone.to_vec());
            // A term alone does not store that its sine part is a parameter.
            let terms = if family.is_single_term() { built } else { own.to_vec() };
            kernel.push(&family, &values, terms);
        }
        let rest = Self::trusted(self.terms()[kernel.terms().len()..].to_vec());
        Ok(kernel + rest)
    }
}
