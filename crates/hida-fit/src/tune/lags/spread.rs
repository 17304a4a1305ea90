//! How far each lag may be from its estimate: the root mean square of that distance under its peak.
//!
//! With all else held it would be several times too small. Lags share the error of the reference, and
//! groups that lock onto each other move as one, so a random walk follows them all at once. Where rows nearly
//! coincide a lag also trades against the noise, so what tuning the rest adds is counted as well.

use hida_filter::PerGroup;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::scan::{Scan, Spot};
use crate::tune::grouping::Member;
use crate::tune::guess::Guess;
use crate::tune::search::Search;

/// The fall of the log-likelihood at which a peak ends.
const FOOT: f64 = 8.0;
/// A peak is crossed in steps that start at this share of its first guessed width, and grow.
const FIRST_STEP: f64 = 0.4;
const GROWTH: f64 = 1.12;
/// Evaluations for tuning the rest at each step, and the gain at which that ends.
const BUDGET: usize = 12;
const SETTLED: f64 = 0.02;
/// The share of its usual value from which a noise variance can still grow by descent.
const LEAST_NOISE: f64 = 0.03;
/// These give each error to about a tenth of itself.
const WALKS: [u64; 2] = [1, 2];
const SWEEPS: usize = 200;
/// A walk's longest stride is drawn from 1 to this many widths of the peak with all else held.
const LONGEST_STRIDE: f64 = 16.0;

/// The groups whose lags are fitted.
pub(super) fn lagging(members: &[Member]) -> Vec<usize> {
    (0..members.len()).filter(|&group| members[group].fits(PerGroup::Lag)).collect()
}

pub(super) fn lag_of(guess: &Guess, group: usize) -> f64 {
    guess.groups[group].value(PerGroup::Lag)
}

/// The width of a peak along one shift of some groups.
#[derive(Clone, Copy)]
struct Width {
    held: f64,
    /// What tuning all but the lags adds to its square.
    excess: f64,
}

/// For each of the [`lagging`] groups. `None` if the fit is interrupted.
pub(super) fn errors(search: &Search, guess: &Guess) -> Option<Vec<f64>> {
    let lagging = lagging(search.whole.members);
    let alone = lagging.iter().map(|&group| width(search, guess, &[group]));
    let alone: Vec<Width> = alone.collect::<Option<_>>()?;
    let variances: Vec<f64> = match alone[..] {
        [only] => vec![only.held.powi(2) + only.excess],
        _ => {
            let together = width(search, guess, &lagging)?;
            let walk = Walk {
                scan: Scan::new(search.whole, search.data, guess, &lagging)?,
                alone: alone.iter().map(|own| own.held).collect(),
                together: together.held,
            };
            let most_steps = SWEEPS * (lagging.len() + 3) + 1;
            let walks = search.whole.monitor.run_all(&WALKS, most_steps, |&seed| walk.run(seed));
            let variance = |(place, own): (usize, &Width)| {
                let walked = walks.iter().map(|walk| walk[place]).sum::<f64>() / WALKS.len() as f64;
                walked.max(own.held.powi(2)) + own.excess.max(together.excess)
            };
            alone.iter().enumerate().map(variance).collect()
        }
    };
    let is_finished = search.whole.monitor.interruption().is_none();
    is_finished.then(|| variances.into_iter().map(f64::sqrt).collect())
}

fn width(search: &Search, guess: &Guess, groups: &[usize]) -> Option<Width> {
    let scan = Scan::new(search.whole, search.data, guess, groups)?;
    let held = held_width(&scan)?;
    let tuned = tuned_width(search, guess, &scan, held)?;
    Some(Width { held, excess: (tuned * tuned - held * held).max(0.0) })
}

fn held_width(scan: &Scan) -> Option<f64> {
    let (top, range) = (scan.at(0.0).score, scan.range());
    let foot = |direction: f64| {
        let reaches = (-24..2000).map(|power| direction * scan.resolution * 1.5_f64.powi(power));
        let is_foot = |&end: &f64| end != range.clamp(end) || scan.at(end).score < top - FOOT;
        reaches.into_iter().find(is_foot).map(|end| range.clamp(end))
    };
    let (low, high) = (foot(-1.0)?, foot(1.0)?);
    let shifts: Vec<f64> = (0..=100).map(|k| low + (high - low) * f64::from(k) / 100.0).collect();
    root_mean_square(&scan.spots(&shifts, false))
}

/// With all but the lags tuned at each shift.
fn tuned_width(search: &Search, guess: &Guess, scan: &Scan, held: f64) -> Option<f64> {
    let (context, range) = (search.whole, scan.range());
    let steps = context.steps_at(guess, 1.0);
    let mut spots = vec![Spot { score: guess.score, ..Spot::shifted(0.0) }];
    for (end, direction) in [(range.lower, -1.0), (range.upper, 1.0)] {
        let (mut last, mut shift, mut step) = (guess.clone(), 0.0, FIRST_STEP * held);
        while shift != end && last.score > guess.score - FOOT {
            context.monitor.interruption().is_none().then_some(())?;
            let next = range.clamp(shift + direction * step);
            let mut start = scan.applied(Spot::shifted(next - shift), &last);
            let lifted = |own: f64, usual: f64| own.max(LEAST_NOISE * usual);
            context.change_noise(&mut start, |setting| !setting.is_held, lifted);
            let Ok(tuned) = context.improve_along(&start, steps.clone(), BUDGET, SETTLED) else {
                break;
            };
            (last, shift, step) = (tuned, next, step * GROWTH);
            spots.push(Spot { score: last.score, ..Spot::shifted(shift) });
        }
    }
    spots.sort_by(|left, right| left.shift.total_cmp(&right.shift));
    root_mean_square(&spots).or(Some(held))
}

/// Of the shift, by the trapezoid rule over spots in order.
fn root_mean_square(spots: &[Spot]) -> Option<f64> {
    let top = spots.iter().map(|spot| spot.score).fold(f64::NEG_INFINITY, f64::max);
    let (mut total, mut squares) = (0.0, 0.0);
    for pair in spots.windows(2) {
        for spot in pair {
            let weight = (spot.score - top).exp() * (pair[1].shift - pair[0].shift);
            total += weight;
            squares += weight * spot.shift * spot.shift;
        }
    }
    Some((squares / total).sqrt()).filter(|size| size.is_normal())
}

/// A Metropolis walk over all the lags, from their estimates.
struct Walk<'a> {
    scan: Scan<'a>,
    /// The held width of each lag, and that of all together.
    alone: Vec<f64>,
    together: f64,
}

impl Walk<'_> {
    /// The mean square of each lag's shift.
    fn run(&self, seed: u64) -> Vec<f64> {
        let rng = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        let count = self.alone.len();
        let (mut shifts, mut squares) = (vec![0.0; count], vec![0.0; count]);
        let mut score = self.scan.score_apart(&shifts);
        for _ in 0..SWEEPS {
            for (movers, width) in self.sweep(rng) {
                let stride = width * LONGEST_STRIDE.powf(rng.random());
                let step = stride * rng.random_range(-1.0..1.0);
                let mut tried = shifts.clone();
                movers.into_iter().for_each(|place| tried[place] += step);
                let tried_score = self.scan.score_apart(&tried);
                if rng.random::<f64>().ln() < tried_score - score {
                    (shifts, score) = (tried, tried_score);
                }
            }
            for (square, shift) in squares.iter_mut().zip(&shifts) {
                *square += shift * shift / SWEEPS as f64;
            }
        }
        squares
    }

    /// Which lags each step moves, and their width: each alone, twice all, and a random half.
    fn sweep(&self, rng: &mut Xoshiro256PlusPlus) -> Vec<(Vec<usize>, f64)> {
        let places = 0..self.alone.len();
        let mut steps: Vec<_> =
            places.clone().map(|place| (vec![place], self.alone[place])).collect();
        steps.extend(std::iter::repeat_n((places.clone().collect(), self.together), 2));
        let half: Vec<usize> = places.filter(|_| rng.random()).collect();
        if let Some(width) = half.iter().map(|&place| self.alone[place]).reduce(f64::min) {
            steps.push((half, width));
        }
        steps
    }
}
