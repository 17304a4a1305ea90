//! Starting values for one more component, from what the model so far leaves unexplained.

use std::f64::consts::PI;

use hida_filter::{GaussianProcess, Series};
use hida_kernel::Role;

use super::component::Component;
use super::data::Prepared;
use super::guess::{Guess, Part};
use super::periodogram::{Peak, Periodogram};
use super::scales::Scales;
use crate::Error;

/// Of many series, only this many of the longest are searched for periods.
const MOST_SERIES: usize = 4;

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
        Part {
            slot,
            component: component.clone(),
            values: values
                .map(|(role, setting)| setting.value.unwrap_or(from_seed(role)))
                .collect(),
        }
    }

    /// The sinusoid that the peak itself suggests.
    pub fn coherent(peak: &Peak) -> Self {
        Self { variance: peak.power, length: peak.span, period: peak.period }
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
                variance: 2.0 * peak.power,
                length: (3.0 * peak.period).min(0.3 * peak.span),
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

/// Periods that `guess` does not have yet, `each` from each of three views of the data: the highest
/// peaks, those that stand out from their band, and those that the model least expects.
pub(crate) fn peaks(
    guess: &Guess,
    data: &[Prepared],
    scales: &Scales,
    each: usize,
) -> Result<Vec<Peak>, Error> {
    let process = guess.process()?;
    let mut longest: Vec<&Prepared> = data.iter().collect();
    longest.sort_by_key(|one| std::cmp::Reverse(one.series.len()));
    let mut views = [Vec::new(), Vec::new(), Vec::new()];
    for one in longest.into_iter().take(MOST_SERIES) {
        let (time, n) = (one.series.sorted_times(), one.series.len());
        let (rest, scores) = one.with_best_mean(&process, unexplained)?;
        let weight = |row: usize| {
            1.0 / (guess.noise
                + 1e-3 * scales.variance
                + one.series.sorted_errors().map_or(0.0, |error| error[row].powi(2)))
        };
        let (weights, ones): (Vec<f64>, _) = ((0..n).map(weight).collect(), vec![1.0; n]);
        let mean_step = (time[n - 1] - time[0]) / n as f64;
        // Irregular times also show periods shorter than two steps.
        let irregular = if scales.near_grid {
            0.0
        } else if n < 2000 {
            2.0
        } else {
            0.5
        } / mean_step;
        let highest =
            (0.5 / scales.step).max(irregular).min(1.0 / scales.usual_range(Role::Period).0);
        let noise = n as f64 / weights.iter().sum::<f64>();

        // A long series is looked at twice: whole for the slow periods, and in part for the fast ones.
        let middle =
            n / 2..time.partition_point(|&t| t <= time[n / 2] + Periodogram::longest_span(highest));
        let needs_part =
            time[n - 1] - time[0] > Periodogram::longest_span(highest) && middle.len() > 100;
        for rows in std::iter::once(0..n)
            .chain(needs_part.then_some(middle))
            .filter(|rows| time[rows.end - 1] > time[rows.start])
        {
            let of = |value: &[f64], weight: &[f64]| {
                Periodogram::new(
                    &time[rows.clone()],
                    &value[rows.clone()],
                    &weight[rows.clone()],
                    highest,
                )
            };
            let (plain, whitened) = rayon::join(|| of(&rest, &weights), || of(&scores, &ones));
            let expected = |frequency: f64| process.kernel().psd(frequency) / mean_step + noise;
            let surprising = whitened
                .peaks(each, |frequency, power| power * expected(frequency) * rows.len() as f64);
            views[0].extend(surprising.into_iter().map(|peak| Peak {
                power: peak.height / rows.len() as f64 * expected(2.0 * PI / peak.period),
                ..peak
            }));
            views[1].extend(plain.peaks(each, |_, power| power));
            views[2].extend(plain.prominent_peaks(each));
        }
    }
    views
        .iter_mut()
        .for_each(|view| view.sort_by(|left, right| right.height.total_cmp(&left.height)));
    let mut peaks: Vec<Peak> = Vec::new();
    for peak in (0..each).flat_map(|rank| views.iter().filter_map(move |view| view.get(rank))) {
        if peaks
            .iter()
            .all(|known| (1.0 / known.period - 1.0 / peak.period).abs() * known.span > 0.5)
        {
            peaks.push(Peak {
                power: peak.power.clamp(1e-12 * scales.variance, scales.variance),
                ..*peak
            });
        }
    }
    Ok(peaks)
}

/// The values less the oscillations already found, and C⁻¹y, whose periodogram tests for one more.
fn unexplained(
    process: &GaussianProcess,
    series: &Series,
) -> Result<(Vec<f64>, Vec<f64>), hida_filter::Error> {
    let posterior = process.condition(series)?;
    let mut rest = series.sorted_values().to_vec();
    let left_out = posterior.leave_one_out()?;
    let scores = rest
        .iter()
        .zip(left_out.mean)
        .zip(left_out.variance)
        .map(|((y, mean), variance)| (y - mean) / variance)
        .collect();
    let terms = process.kernel().terms();
    if let Ok(oscillating) =
        posterior.component((0..terms.len()).filter(|&term| terms[term].period().is_some()))
    {
        rest.iter_mut()
            .zip(oscillating.predict_at_data()?.mean)
            .for_each(|(y, explained)| *y -= explained);
    }
    Ok((rest, scores))
}
