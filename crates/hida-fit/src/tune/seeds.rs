//! Starting values for one more component, from what the model so far leaves unexplained.

use std::f64::consts::PI;

use hida_kernel::Role;

use super::component::Component;
use super::data::Prepared;
use super::guess::Part;
use super::peaks::Peak;
use super::scales::Scales;
use super::setting::Setting;
use crate::Prior;

/// A rough description of a component, in terms that fit every family.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Seed {
    pub variance: f64,
    /// How long it stays correlated.
    pub length: f64,
    pub period: f64,
}

impl Seed {
    /// The caller's values take the place of the seed's.
    pub fn part(self, slot: usize, component: &Component) -> Part {
        let period = component
            .index_of(Role::Period)
            .and_then(|index| component.settings[index].value)
            .unwrap_or(self.period);
        let from_seed = |role| match role {
            Role::Variance => self.variance,
            Role::Length => self.length,
            Role::Period => period,
            Role::Quality => PI * self.length / period,
            Role::Shape => 1.0,
            _ => 0.5,
        };
        let values = component.family.roles().into_iter().zip(&component.settings);
        let value = |(role, setting): (Role, &Setting)| {
            let from_data = from_seed(role);
            let believed = setting.prior.map(Prior::bulk).filter(|&(_, upper)| upper > 0.0);
            setting.value.unwrap_or(
                believed.map_or(from_data, |(lower, upper)| from_data.clamp(lower, upper)),
            )
        };
        Part::new(slot, component.clone(), values.map(value).collect())
    }

    /// The sinusoid that the peak itself suggests.
    pub fn coherent(peak: &Peak) -> Self {
        Self { variance: peak.variance(), length: peak.length, period: peak.period }
    }
}

/// Half the mean squared change over `lag`, which is about the variance at time scales below it.
pub(crate) fn variation(data: &[Prepared], scales: &Scales, lag: f64) -> f64 {
    let (mut sum, mut count) = (0.0, 0.0);
    for series in data.iter().map(Prepared::clear) {
        let (time, value) = (series.sorted_times(), series.sorted_values());
        for row in (0..time.len()).step_by(time.len() / 1000 + 1) {
            if let Some(later) =
                value.get(time.partition_point(|&t| t < time[row] + lag.min(0.5 * scales.span)))
            {
                (sum, count) = (sum + 0.5 * (later - value[row]).powi(2), count + 1.0);
            }
        }
    }
    (sum / f64::max(count, 1.0)).clamp(1e-8 * scales.variance, scales.variance)
}

/// Seeds at a spread of time scales, and at each peak if the component needs a period.
pub(crate) fn seeds(
    component: &Component,
    peaks: &[Peak],
    data: &[Prepared],
    scales: &Scales,
    is_first: bool,
) -> Vec<Seed> {
    let share = if is_first { 1.0 } else { 0.2 };
    let broad = |at: f64| {
        let length = scales.length_at(at);
        Seed { variance: share * variation(data, scales, length), length, period: 4.0 * length }
    };
    if !component.lacks(Role::Period) {
        return if component.is_open() {
            [0.5, 0.0, 0.25, 0.75, 1.0].map(broad).to_vec()
        } else {
            vec![broad(1.0)]
        };
    }
    let mut seeds = Vec::new();
    for peak in peaks {
        let coherent = Seed::coherent(peak);
        seeds.push(coherent);
        if component.lacks(Role::Length) || component.lacks(Role::Quality) {
            seeds.push(Seed {
                variance: 2.0 * coherent.variance,
                length: (3.0 * peak.period).min(0.3 * peak.length),
                ..coherent
            });
        }
        if component.has_harmonics() && seeds.len() < 6 {
            seeds.push(Seed { period: 2.0 * peak.period, ..coherent });
        }
    }
    seeds.extend([0.1, 0.45, 0.8].map(broad));
    seeds
}
