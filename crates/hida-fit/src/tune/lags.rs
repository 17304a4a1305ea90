//! The likelihood along one group's lag, which has many peaks and, under a rough kernel, a kink
//! wherever two rows pass each other. So it is scanned, and its curvature is never trusted.

use hida_filter::{GaussianProcess, Group, PerGroup};
use rustfft::FftPlanner;
use rustfft::num_complex::Complex64;

use super::data::Prepared;
use super::grouping::Member;
use super::guess::Guess;
use super::problem::Context;
use crate::optimize::Bounds;

/// A grid has at least this many lags, and at most so many rows and states are filtered for it.
const FEWEST_LAGS: usize = 32;
const USUAL_LAGS: f64 = 400.0;
const MOST_WORK: usize = 40_000_000;
const MOST_BINS: f64 = 1e6;
const PROPOSALS: usize = 12;
const PEAKS: usize = 4;
/// Each narrows the spacing around a peak fourfold.
const ZOOMS: usize = 4;
/// The fall of the log-likelihood at which a peak ends.
const FOOT: f64 = 8.0;

/// One group's lag and scale, with the log-likelihood and the lag's log prior there.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Spot {
    pub lag: f64,
    pub scale: f64,
    pub score: f64,
}

/// One group moved, with all else as in a guess.
pub(crate) struct Scan<'a> {
    context: Context<'a>,
    data: &'a [Prepared],
    process: GaussianProcess,
    group: usize,
    resolution: f64,
}

impl<'a> Scan<'a> {
    pub fn new(
        context: Context<'a>,
        data: &'a [Prepared],
        guess: &Guess,
        group: usize,
    ) -> Option<Self> {
        let resolution = guess.resolution(context.scales);
        Some(Self { context, data, process: guess.process().ok()?, group, resolution })
    }

    fn own(&self) -> &Group {
        &self.process.groups()[self.group]
    }

    fn range(&self) -> Bounds {
        self.context.lag_range(self.group)
    }

    /// The score with each group passed through `change`. −∞ once the search is interrupted.
    pub fn score_with(&self, change: impl Fn(usize, Group) -> Group) -> f64 {
        if self.context.monitor.interruption().is_some() {
            return f64::NEG_INFINITY;
        }
        self.context.monitor.record(None);
        let groups = self.process.groups().iter().cloned().enumerate();
        let moved = self.process.clone().with_groups(groups.map(|(index, own)| change(index, own)));
        let Ok(moved) = moved else { return f64::NEG_INFINITY };
        let of_series = |one: &Prepared| {
            one.regress(&moved, &[]).map_or(f64::NEG_INFINITY, |found| found.log_likelihood)
        };
        let of_prior = |(member, group): (&Member, &Group)| {
            let prior = member.setting(PerGroup::Lag).and_then(|setting| setting.prior);
            prior.map_or(0.0, |prior| prior.at(group.value(PerGroup::Lag)).value)
        };
        let priors = self.context.members.iter().zip(moved.groups()).map(of_prior);
        let score: f64 = self.data.iter().map(of_series).chain(priors).sum();
        if score.is_nan() { f64::NEG_INFINITY } else { score }
    }

    fn spots(&self, lags: &[f64], scale: f64) -> Vec<Spot> {
        self.context.monitor.run_all(lags, 1, |&lag| {
            let spot = Spot { lag, scale, score: 0.0 };
            let change = |index, own| if index == self.group { spot.applied_to(own) } else { own };
            Spot { score: self.score_with(change), ..spot }
        })
    }

    /// The highest peaks over its range and the signs that its scale may have, the best first. The one
    /// that the group is on is among them.
    pub fn peaks(&self) -> Vec<Spot> {
        let member = &self.context.members[self.group];
        let [lag, scale] = [PerGroup::Lag, PerGroup::Scale].map(|kind| self.own().value(kind));
        let allowed = member.setting(PerGroup::Scale).and_then(|setting| setting.range);
        let may_flip = member.fits(PerGroup::Scale)
            && allowed.is_none_or(|(lower, upper)| (lower..=upper).contains(&-scale));
        let scales = if may_flip { vec![scale, -scale] } else { vec![scale] };
        let mut peaks: Vec<Spot> = Vec::new();
        if member.fits(PerGroup::Lag) {
            let (lags, spacing) = self.grid();
            for &scale in &scales {
                peaks.extend(summits(&self.spots(&lags, scale), |spot| spot.score).copied());
            }
            peaks.sort_by(highest_first);
            peaks.truncate(PEAKS);
            peaks.splice(0..0, self.spots(&[lag], scale));
            let spacing = spacing.min(4.0 * self.resolution);
            peaks = peaks.into_iter().map(|peak| self.zoomed(peak, spacing)).collect();
        } else {
            peaks.extend(scales.iter().flat_map(|&scale| self.spots(&[lag], scale)));
        }
        peaks.sort_by(highest_first);
        peaks
    }

    /// Even lags with their spacing, and among them those that correlation proposes.
    fn grid(&self) -> (Vec<f64>, f64) {
        let Bounds { lower, upper } = self.range();
        let rows: usize = self.data.iter().map(|one| one.series.len()).sum();
        let work = rows * (self.process.kernel().state_size().pow(2) + 50);
        let wanted = ((upper - lower) / self.resolution).max(USUAL_LAGS) as usize;
        let count = wanted.min(MOST_WORK / work.max(1)).max(FEWEST_LAGS);
        let spacing = (upper - lower) / count as f64;
        let mut lags: Vec<f64> = (0..=count).map(|k| lower + spacing * k as f64).collect();
        if count < wanted {
            lags.extend(self.data.iter().filter_map(|one| self.proposals(one)).flatten());
            lags.sort_by(f64::total_cmp);
        }
        (lags, spacing)
    }

    /// Where the group's whitened values correlate best with what the other groups say of the process.
    /// That is the first order of the likelihood, and one FFT gives it at every lag.
    fn proposals(&self, data: &Prepared) -> Option<Vec<f64>> {
        let own = data.of_groups(|group| group == self.group)?;
        let others = data.of_groups(|group| group != self.group)?;
        let (time, range) = (data.series.sorted_times(), self.range());
        let lags = self.process.groups().iter().map(|group| group.value(PerGroup::Lag).abs());
        let margin = lags.fold(0.0, f64::max);
        let (first, span) = (time[0] - margin, time[time.len() - 1] - time[0] + 2.0 * margin);
        let step = (0.5 * self.resolution).max(span / MOST_BINS);
        let bins = (span / step) as usize + 2;
        let grid: Vec<f64> = (0..bins).map(|bin| first + step * bin as f64).collect();
        let grid = hida_filter::Inputs::new(&grid).ok()?.counted_from(data.series.origin()).ok()?;
        let seen = others.with_best_mean(&self.process, |process, series| {
            let terms = 0..process.kernel().terms().len();
            process.condition(series)?.component(terms)?.predict_at(&grid)
        });
        let weights = own.with_best_mean(&self.process, GaussianProcess::solve).ok()?;
        let mut binned = vec![0.0; bins];
        for (time, weight) in own.series.sorted_times().iter().zip(weights) {
            binned[((time - first) / step).round() as usize] += weight;
        }

        let products = correlation(&binned, &seen.ok()?.mean);
        let lag = |shift: usize| step * (shift as f64 - (bins - 1) as f64);
        let mut within: Vec<(f64, f64)> = (0..products.len())
            .map(|shift| (lag(shift), products[shift].abs()))
            .filter(|(lag, _)| (range.lower..=range.upper).contains(lag))
            .collect();
        within = summits(&within, |(_, size)| *size).copied().collect();
        within.sort_by(|left, right| right.1.total_cmp(&left.1));
        Some(within.into_iter().take(PROPOSALS).map(|(lag, _)| lag).collect())
    }

    fn zoomed(&self, mut best: Spot, mut spacing: f64) -> Spot {
        for _ in 0..ZOOMS {
            spacing /= 4.0;
            let steps = (-4..=4).filter(|&step| step != 0);
            let near: Vec<f64> = steps
                .map(|step| self.range().clamp(best.lag + spacing * f64::from(step)))
                .collect();
            best = std::iter::once(best)
                .chain(self.spots(&near, best.scale))
                .min_by(highest_first)
                .unwrap_or(best);
        }
        best
    }

    /// The root mean square of the lag's error, under the peak that the group is on. `None`
    /// if the peak has no foot within the range.
    pub fn deviation(&self) -> Option<f64> {
        let [lag, scale] = [PerGroup::Lag, PerGroup::Scale].map(|kind| self.own().value(kind));
        let (top, range) = (self.spots(&[lag], scale)[0].score, self.range());
        let foot = |direction: f64| {
            let reaches = (-16..).map(|power| self.resolution * 1.5_f64.powi(power));
            let ends = reaches.take_while(|reach| *reach < 1.5 * (range.upper - range.lower));
            ends.map(|reach| lag + direction * reach).find(|&end| {
                end != range.clamp(end) || self.spots(&[end], scale)[0].score < top - FOOT
            })
        };
        let ends = [foot(-1.0)?, foot(1.0)?];
        let [low, high] = ends.map(|end| range.clamp(end));
        if low != ends[0] && high != ends[1] {
            return None;
        }
        let lags: Vec<f64> = (0..=100).map(|k| low + (high - low) * f64::from(k) / 100.0).collect();
        let weighted = self
            .spots(&lags, scale)
            .into_iter()
            .map(|spot| ((spot.score - top).exp(), spot.lag - lag));
        let (total, squares) = weighted.fold((0.0, 0.0), |(total, squares), (weight, miss)| {
            (total + weight, squares + weight * miss * miss)
        });
        let deviation = (squares / total).sqrt();
        deviation.is_normal().then_some(deviation)
    }
}

impl Spot {
    /// The group here, with no parameter that it did not have.
    pub fn applied_to(self, mut group: Group) -> Group {
        for (kind, value) in [(PerGroup::Lag, self.lag), (PerGroup::Scale, self.scale)] {
            if group.get(kind).is_some() {
                group = group.with(kind, value);
            }
        }
        group
    }
}

fn highest_first(left: &Spot, right: &Spot) -> std::cmp::Ordering {
    right.score.total_cmp(&left.score)
}

/// The entries that are higher than the one before, and no lower than the one after.
fn summits<T>(entries: &[T], height: impl Fn(&T) -> f64) -> impl Iterator<Item = &T> {
    let is_summit = move |&i: &usize| {
        (i == 0 || height(&entries[i]) > height(&entries[i - 1]))
            && entries.get(i + 1).is_none_or(|next| height(&entries[i]) >= height(next))
    };
    (0..entries.len()).filter(is_summit).map(|i| &entries[i])
}

/// Entry k is Σ `later`[j] · `earlier`[j − k + n − 1], for two columns of length n.
fn correlation(later: &[f64], earlier: &[f64]) -> Vec<f64> {
    let size = (2 * later.len()).next_power_of_two();
    let mut planner = FftPlanner::new();
    let mut transformed = |column: &mut dyn Iterator<Item = &f64>| {
        let mut padded: Vec<Complex64> = column.map(Complex64::from).collect();
        padded.resize(size, Complex64::ZERO);
        planner.plan_fft_forward(size).process(&mut padded);
        padded
    };
    let mut product = transformed(&mut later.iter());
    product
        .iter_mut()
        .zip(transformed(&mut earlier.iter().rev()))
        .for_each(|(own, other)| *own *= other);
    planner.plan_fft_inverse(size).process(&mut product);
    product[..2 * later.len() - 1].iter().map(|entry| entry.re).collect()
}
