//! The likelihood as some groups are shifted in time together, or turned over.

use hida_filter::{GaussianProcess, Group, PerGroup};
use rustfft::num_complex::Complex64;

use crate::fourier::{self, Fft};
use crate::optimize::Bounds;
use crate::sorting::Sort;
use crate::tune::data::Prepared;
use crate::tune::grouping::{Member, per_row};
use crate::tune::guess::Guess;
use crate::tune::problem::Context;

/// A grid has at least this many lags, and at most so many rows and states are filtered for it.
const FEWEST_LAGS: usize = 32;
const USUAL_LAGS: f64 = 400.0;
const MOST_WORK: usize = 40_000_000;
/// So many are enough to integrate a likelihood where it is level.
const CELLS: usize = 32;
const MOST_BINS: f64 = 1e6;
const PROPOSALS: usize = 12;
const PEAKS: usize = 4;
/// Each narrows the spacing around a peak fourfold.
const ZOOMS: usize = 4;

/// One move, with the log-likelihood and the lags' log priors after it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spot {
    /// Added to the lags.
    pub shift: f64,
    /// Whether the scales change their signs.
    pub is_flipped: bool,
    pub score: f64,
}

impl Spot {
    pub fn shifted(shift: f64) -> Self {
        Self { shift, is_flipped: false, score: f64::NEG_INFINITY }
    }
}

/// Some groups moved, with all else as in a guess.
pub(super) struct Scan<'a> {
    context: Context<'a>,
    data: &'a [Prepared],
    process: GaussianProcess,
    /// Those of them whose lags are fitted, and those whose scales may have the other sign.
    shifting: Vec<usize>,
    flipping: Vec<usize>,
    pub resolution: f64,
}

impl<'a> Scan<'a> {
    pub fn new(
        context: Context<'a>,
        data: &'a [Prepared],
        guess: &Guess,
        groups: &[usize],
    ) -> Option<Self> {
        let may_shift = |&group: &usize| context.members[group].fits(PerGroup::Lag);
        let may_flip = |&group: &usize| {
            let member = &context.members[group];
            let allowed = member.setting(PerGroup::Scale).and_then(|setting| setting.range);
            let flipped = -guess.groups[group].value(PerGroup::Scale);
            member.fits(PerGroup::Scale)
                && allowed.is_none_or(|(lower, upper)| (lower..=upper).contains(&flipped))
        };
        Some(Self {
            context,
            data,
            process: guess.process().ok()?,
            shifting: groups.iter().copied().filter(may_shift).collect(),
            flipping: groups.iter().copied().filter(may_flip).collect(),
            resolution: guess.resolution(context.scales),
        })
    }

    /// The shifts that keep each lag within its range.
    pub fn range(&self) -> Bounds {
        let all = Bounds { lower: f64::NEG_INFINITY, upper: f64::INFINITY };
        self.shifting.iter().fold(all, |shifts, &group| {
            let lag = self.process.groups()[group].value(PerGroup::Lag);
            let own = self.context.lag_range(group);
            Bounds {
                lower: shifts.lower.max(own.lower - lag).min(0.0),
                upper: shifts.upper.min(own.upper - lag).max(0.0),
            }
        })
    }

    pub fn applied(&self, spot: Spot, guess: &Guess) -> Guess {
        Guess { groups: self.moved(spot, &guess.groups), ..guess.clone() }
    }

    fn moved(&self, spot: Spot, groups: &[Group]) -> Vec<Group> {
        let mut groups = groups.to_vec();
        for &group in &self.shifting {
            // Rounding must not carry it past a bound.
            let lag = groups[group].value(PerGroup::Lag) + spot.shift;
            let lag = self.context.lag_range(group).clamp(lag);
            groups[group] = groups[group].clone().with(PerGroup::Lag, lag);
        }
        for &group in self.flipping.iter().filter(|_| spot.is_flipped) {
            let scale = -groups[group].value(PerGroup::Scale);
            groups[group] = groups[group].clone().with(PerGroup::Scale, scale);
        }
        groups
    }

    /// The score with a shift of its own for each group that may shift. −∞ beyond a range.
    pub fn score_apart(&self, shifts: &[f64]) -> f64 {
        let mut groups = self.process.groups().to_vec();
        for (&group, shift) in self.shifting.iter().zip(shifts) {
            let lag = groups[group].value(PerGroup::Lag) + shift;
            if *shift != 0.0 && lag != self.context.lag_range(group).clamp(lag) {
                return f64::NEG_INFINITY;
            }
            groups[group] = groups[group].clone().with(PerGroup::Lag, lag);
        }
        self.score(groups)
    }

    /// −∞ once the search is interrupted.
    fn score(&self, groups: Vec<Group>) -> f64 {
        if self.context.monitor.interruption().is_some() {
            return f64::NEG_INFINITY;
        }
        self.context.monitor.record(None);
        let Ok(moved) = self.process.clone().with_groups(groups) else { return f64::NEG_INFINITY };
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

    fn scored(&self, spot: Spot) -> Spot {
        Spot { score: self.score(self.moved(spot, self.process.groups())), ..spot }
    }

    pub fn at(&self, shift: f64) -> Spot {
        self.scored(Spot::shifted(shift))
    }

    pub fn spots(&self, shifts: &[f64], is_flipped: bool) -> Vec<Spot> {
        let spot = |&shift: &f64| self.scored(Spot { is_flipped, ..Spot::shifted(shift) });
        self.context.monitor.run_all(shifts, 1, spot)
    }

    fn flips(&self) -> &'static [bool] {
        if self.flipping.is_empty() { &[false] } else { &[false, true] }
    }

    /// The highest peaks over the range and both signs, the best first. The one that the guess is on is
    /// among them.
    pub fn peaks(&self) -> Vec<Spot> {
        let mut peaks: Vec<Spot> = Vec::new();
        if self.shifting.is_empty() {
            peaks.extend(self.flips().iter().flat_map(|&flips| self.spots(&[0.0], flips)));
        } else {
            let (shifts, spacing) = self.grid();
            for &flips in self.flips() {
                peaks.extend(summits(&self.spots(&shifts, flips), |spot| spot.score).copied());
            }
            peaks.highest_first(|peak| peak.score);
            peaks.truncate(PEAKS);
            peaks.insert(0, self.at(0.0));
            let spacing = spacing.min(4.0 * self.resolution);
            peaks = peaks.into_iter().map(|peak| self.zoomed(peak, spacing)).collect();
        }
        peaks.highest_first(|peak| peak.score);
        peaks
    }

    /// The middles of even cells over the range, each with the likelihood's integral over it and both signs.
    /// The guess has a likelihood of 1.
    pub fn masses(&self) -> Vec<(f64, f64)> {
        let Bounds { lower, upper } = self.range();
        let spacing = (upper - lower) / CELLS as f64;
        let shifts: Vec<f64> = (0..CELLS).map(|k| lower + spacing * (k as f64 + 0.5)).collect();
        let top = self.at(0.0).score;
        let spots = self.flips().iter().flat_map(|&flips| self.spots(&shifts, flips));
        spots.map(|spot| (spot.shift, spacing * (spot.score - top).exp())).collect()
    }

    /// Even shifts with their spacing, and among them those that correlation proposes.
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

    /// Where the shifting groups' whitened values correlate best with what the others say of the process.
    /// That is the first order of the likelihood, and one FFT gives it at every lag.
    fn proposals(&self, data: &Prepared) -> Option<Vec<f64>> {
        let own = data.of_groups(|group| self.shifting.contains(&group))?;
        let others = data.of_groups(|group| !self.shifting.contains(&group))?;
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
        let of_rows = |kind| per_row(&own.series, self.process.groups(), kind);
        let (lags, scales) = (of_rows(PerGroup::Lag), of_rows(PerGroup::Scale));
        for (row, time) in own.series.sorted_times().iter().enumerate() {
            let bin = ((time - lags[row] - first) / step).round() as usize;
            binned[bin] += weights[row] * scales[row];
        }

        let products = correlation(&binned, &seen.ok()?.mean);
        let lag = |shift: usize| step * (shift as f64 - (bins - 1) as f64);
        let mut within: Vec<(f64, f64)> = (0..products.len())
            .map(|shift| (lag(shift), products[shift].abs()))
            .filter(|(lag, _)| (range.lower..=range.upper).contains(lag))
            .collect();
        within = summits(&within, |(_, size)| *size).copied().collect();
        within.highest_first(|one| one.1);
        Some(within.into_iter().take(PROPOSALS).map(|(lag, _)| lag).collect())
    }

    fn zoomed(&self, mut best: Spot, mut spacing: f64) -> Spot {
        for _ in 0..ZOOMS {
            spacing /= 4.0;
            let steps = (-4..=4).filter(|&step| step != 0);
            let near: Vec<f64> = steps
                .map(|step| self.range().clamp(best.shift + spacing * f64::from(step)))
                .collect();
            best = std::iter::once(best)
                .chain(self.spots(&near, best.is_flipped))
                .min_by(|left, right| right.score.total_cmp(&left.score))
                .unwrap_or(best);
        }
        best
    }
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
    let forward = fourier::forward(size);
    let transformed = |column: &mut dyn Iterator<Item = &f64>| {
        let mut padded: Vec<Complex64> = column.map(Complex64::from).collect();
        padded.resize(size, Complex64::ZERO);
        forward.process(&mut padded);
        padded
    };
    let mut product = transformed(&mut later.iter());
    product
        .iter_mut()
        .zip(transformed(&mut earlier.iter().rev()))
        .for_each(|(own, other)| *own *= other);
    fourier::inverse(size).process(&mut product);
    product[..2 * later.len() - 1].iter().map(|entry| entry.re).collect()
}
