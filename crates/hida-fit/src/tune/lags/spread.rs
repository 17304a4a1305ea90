//! How far each lag may be from its estimate: the root mean square of that distance under its peak.
//!
//! With all else held it would be several times too small. Lags share the error of the reference, and
//! groups that lock onto each other move as one, so a random walk follows them all at once. Where rows nearly
//! coincide a lag also trades against the noise, so what tuning the rest adds is counted as well.

use hida_filter::PerGroup;
use nalgebra::DMatrix;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::scan::{Scan, Spot};
use crate::sorting::Sort;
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

/// The peak along one shift of some groups.
struct Width {
    /// Their places among the [`lagging`] ones.
    movers: Vec<usize>,
    held: f64,
    /// What tuning all but the lags adds to the square of that.
    excess: f64,
}

/// For each of the [`lagging`] groups, given the `moves`. `None` if the fit is interrupted.
pub(super) fn errors(search: &Search, guess: &Guess, moves: &[Vec<usize>]) -> Option<Vec<f64>> {
    let lagging = lagging(search.whole.members);
    let steps = search.whole.steps_at(guess, 1.0);
    let width = |groups: &Vec<usize>| {
        let movers = (0..lagging.len()).filter(|&place| groups.contains(&lagging[place]));
        let movers: Vec<usize> = movers.collect();
        let scan = Scan::new(search.whole, search.data, guess, groups)?;
        // Lags at opposite bounds cannot move together.
        let held = if movers.is_empty() { None } else { held_width(&scan) }?;
        let tuned = tuned_width(search, guess, &scan, held, steps.as_ref()).unwrap_or(held);
        Some(Width { movers, held, excess: (tuned * tuned - held * held).max(0.0) })
    };
    let widths: Vec<Width> = moves.iter().filter_map(width).collect();

    let mut walks = Vec::new();
    if lagging.len() > 1 {
        let scan = Scan::new(search.whole, search.data, guess, &lagging)?;
        let walk = Walk { scan, widths: &widths, count: lagging.len() };
        let most_steps = SWEEPS * (2 * widths.len() + 1) + 1;
        walks = search.whole.monitor.run_all(&WALKS, most_steps, |&seed| walk.run(seed));
    }
    let error = |place: usize| {
        let own = || widths.iter().filter(|width| width.movers.contains(&place));
        let walked: f64 = walks.iter().map(|walk| walk[place] / WALKS.len() as f64).sum();
        // A short walk may fall short of what one move alone shows. The moves' excesses have one cause.
        let among_lags = own().map(|width| width.held.powi(2)).fold(walked, f64::max);
        (among_lags + own().map(|width| width.excess).fold(0.0, f64::max)).sqrt()
    };
    let is_finished = search.whole.monitor.interruption().is_none();
    is_finished.then(|| (0..lagging.len()).map(error).collect())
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

/// With all but the lags tuned at each shift, along `steps` of unit curvature.
fn tuned_width(
    search: &Search,
    guess: &Guess,
    scan: &Scan,
    held: f64,
    steps: Option<&DMatrix<f64>>,
) -> Option<f64> {
    let (context, range) = (search.whole, scan.range());
    let mut spots = vec![Spot { score: guess.score, ..Spot::shifted(0.0) }];
    for (end, direction) in [(range.lower, -1.0), (range.upper, 1.0)] {
        let (mut last, mut shift, mut step) = (guess.clone(), 0.0, FIRST_STEP * held);
        while shift != end && last.score > guess.score - FOOT {
            if context.monitor.interruption().is_some() {
                return None;
            }
            let next = range.clamp(shift + direction * step);
            let mut start = scan.applied(Spot::shifted(next - shift), &last);
            let lifted = |own: f64, usual: f64| own.max(LEAST_NOISE * usual);
            search.change_noise(&mut start, lifted);
            let Ok(tuned) = context.improve_along(&start, steps.cloned(), BUDGET, SETTLED) else {
                break;
            };
            (last, shift, step) = (tuned, next, step * GROWTH);
            spots.push(Spot { score: last.score, ..Spot::shifted(shift) });
        }
    }
    spots.lowest_first(|one| one.shift);
    root_mean_square(&spots)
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
    widths: &'a [Width],
    count: usize,
}

impl Walk<'_> {
    /// The mean square of each lag's shift.
    fn run(&self, seed: u64) -> Vec<f64> {
        let rng = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        let (mut shifts, mut squares) = (vec![0.0; self.count], vec![0.0; self.count]);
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

    /// Which lags each step moves, and their width: each alone, each larger set twice, and a random half.
    fn sweep(&self, rng: &mut Xoshiro256PlusPlus) -> Vec<(Vec<usize>, f64)> {
        let larger = self.widths.iter().filter(|width| width.movers.len() > 1);
        let known = self.widths.iter().chain(larger);
        let mut steps: Vec<_> = known.map(|width| (width.movers.clone(), width.held)).collect();
        let half: Vec<usize> = (0..self.count).filter(|_| rng.random()).collect();
        let within = self.widths.iter().filter(|width| half.contains(&width.movers[0]));
        if let Some(narrowest) = within.map(|width| width.held).reduce(f64::min) {
            steps.push((half, narrowest));
        }
        steps
    }
}
