//! The form in which an [`OnlineFilter`] is saved.
//!
//! Format 2 adds `families`, `coefficients`, `groups`, `mean_factor`, `mean_effects` and `origin`. A filter that
//! needs none of them is written as format 1, which earlier versions also read.

use hida_kernel::StoredFamily;
use nalgebra::DMatrix;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::error::{Error, check_data, check_finite, check_length};
use crate::{GaussianProcess, Group, Kernel, Likelihood, OnlineFilter, Trend};

const NEWEST_FORMAT: u32 = 2;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Filter {
    #[serde(deserialize_with = "known_format")]
    format: u32,
    kernel: Kernel,
    noise_variance: f64,
    mean: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    trend: Option<Trend>,
    /// Since the origin.
    time: Option<f64>,
    count: usize,
    log_likelihood: f64,
    /// In the cascade basis: the mean, then the rows of the covariance's lower triangle.
    state: Vec<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    families: Vec<StoredFamily>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    coefficients: Vec<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    groups: Vec<Group>,
    /// Column by column.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    mean_factor: Vec<Vec<f64>>,
    /// How each of those columns moves the state's mean, end to end.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    mean_effects: Vec<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    origin: Option<f64>,
}

fn known_format<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u32, D::Error> {
    match u32::deserialize(deserializer)? {
        format @ 1..=NEWEST_FORMAT => Ok(format),
        other => Err(D::Error::custom(format!(
            "the saved filter has format {other}, but this version reads formats 1 to {NEWEST_FORMAT}"
        ))),
    }
}

impl Filter {
    fn of(filter: &OnlineFilter) -> Self {
        let process = &filter.process;
        let mut state = vec![0.0; process.model.packed_len()];
        filter.current.stepper.clone().moments(&process.model).pack(0, &mut state);
        let stored = Self {
            format: NEWEST_FORMAT,
            kernel: process.kernel().clone(),
            noise_variance: process.noise_variance(),
            mean: process.mean(),
            trend: process.trend(),
            time: filter.time,
            count: filter.count,
            log_likelihood: filter.log_likelihood,
            state,
            families: process.kernel().stored_families(),
            coefficients: process.coefficients().to_vec(),
            groups: process.groups().to_vec(),
            mean_factor: process.uncertainty.modes().map(<[f64]>::to_vec).collect(),
            mean_effects: filter.current.effects.clone(),
            origin: Some(filter.origin).filter(|&origin| origin != 0.0),
        };
        Self { format: stored.needed_format(), ..stored }
    }

    fn needed_format(&self) -> u32 {
        let is_plain = self.families.is_empty()
            && self.coefficients.is_empty()
            && self.groups.is_empty()
            && self.mean_factor.is_empty()
            && self.origin.is_none();
        if is_plain { 1 } else { 2 }
    }

    fn restored(self) -> Result<OnlineFilter, Error> {
        if self.format < self.needed_format() {
            return Err(Error::Unsupported {
                reason: "the saved filter has keys of format 2, but says format 1",
            });
        }
        let kernel = self.kernel.with_stored_families(&self.families)?;
        let mut process =
            GaussianProcess::new(kernel, self.noise_variance)?.with_mean(self.mean)?;
        if let Some(trend) = self.trend {
            process = process.with_trend(trend.slope, trend.origin)?;
        }
        process = process.with_coefficients(&self.coefficients)?.with_groups(self.groups)?;
        let entries = process.mean.entries().len();
        for column in &self.mean_factor {
            check_length("a column of mean_factor", column.len(), entries)?;
        }
        let factor = DMatrix::from_vec(entries, self.mean_factor.len(), self.mean_factor.concat());
        let mut filter = OnlineFilter::new(&process.with_mean_factor(factor)?);

        check_length("state", self.state.len(), filter.process.model.packed_len())?;
        check_data("state", &self.state, "finite", f64::is_finite)?;
        check_length("mean_effects", self.mean_effects.len(), filter.current.effects.len())?;
        check_data("mean_effects", &self.mean_effects, "finite", f64::is_finite)?;
        filter.current.stepper.moments(&filter.process.model).unpack(0, &self.state);
        filter.current.effects = self.mean_effects;
        filter.origin = check_finite("origin", self.origin.unwrap_or(0.0))?;
        filter.time = self.time.map(|time| check_finite("time", time)).transpose()?;
        filter.count = self.count;
        filter.log_likelihood = check_finite("log_likelihood", self.log_likelihood)?;
        Ok(filter)
    }
}

impl Serialize for OnlineFilter {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.process.likelihood() != Likelihood::Gaussian {
            return Err(serde::ser::Error::custom(
                "an online filter needs the Gaussian likelihood",
            ));
        }
        Filter::of(self).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for OnlineFilter {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Filter::deserialize(deserializer)?.restored().map_err(D::Error::custom)
    }
}
