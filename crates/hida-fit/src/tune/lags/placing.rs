//! Finding each group's lag and the sign of its scale, which no descent would.
//!
//! A scan needs a kernel, and a kernel that was fitted with the wrong lags may be useless. So one is
//! also fitted to the groups as independent series, where lags and signs do not matter.

use hida_filter::PerGroup;

use super::moves::{is_movable, moves};
use super::scan::{Scan, Spot};
use crate::Error;
use crate::sorting::Sort;
use crate::tune::data::{Prepared, rows_in};
use crate::tune::guess::Guess;
use crate::tune::search::Search;

const BUDGET: usize = 80;
const SETTLED: f64 = 1e-4;
/// Moving one group can open a better place for another, so all are tried again, at most so often.
const ROUNDS: usize = 3;
/// Peaks that are further behind than this before tuning are not tuned.
const HOPELESS: f64 = 15.0;
/// What a move must gain, so that rounding never decides.
const CLEAR_GAIN: f64 = 0.01;

/// What `choose` finds, with its groups in their best places by `merit`.
pub(crate) fn placed<T>(
    search: &Search,
    choose: impl Fn(&Search) -> Result<(Guess, T), Error>,
    merit: impl Fn(&Guess) -> f64,
) -> Result<(Guess, T), Error> {
    let members = search.whole.members;
    if !members.iter().any(is_movable) {
        return choose(search);
    }
    let tuned = |search: &Search| {
        let (guess, rest) = choose(search)?;
        Ok::<_, Error>((search.race(vec![guess.thawed()])?, rest))
    };
    let of_group =
        |group: usize| search.data.iter().filter_map(move |one| one.of_groups(|own| own == group));
    let separate: Vec<Prepared> =
        (0..members.len()).flat_map(of_group).filter(Prepared::has_span).collect();
    let (guess, rest) = tuned(search)?;
    let together = (one_by_one(search, guess), rest);
    let of_separate = (!separate.is_empty()).then(|| search.on_other(&separate, tuned).ok());
    let apart = of_separate.flatten().map(|(guess, rest)| (one_by_one(search, guess), rest));
    Ok(apart.filter(|apart| merit(&apart.0) > merit(&together.0) + CLEAR_GAIN).unwrap_or(together))
}

/// Places each group against those before it, and then against all the others.
fn one_by_one(search: &Search, mut guess: Guess) -> Guess {
    let members = search.whole.members;
    let mut order: Vec<usize> = (0..members.len()).collect();
    order.order_by_key(|&group| {
        (
            members[group].fits(PerGroup::Lag),
            is_movable(&members[group]),
            std::cmp::Reverse(rows_in(search.data, group)),
        )
    });
    for count in 2..=order.len() {
        let part = |one: &Prepared| one.of_groups(|group| order[..count].contains(&group));
        let data: Vec<Prepared> = search.data.iter().filter_map(part).collect();
        let Some(scan) = Scan::new(search.whole, &data, &guess, &order[count - 1..count]) else {
            continue;
        };
        if let Some(&best) = scan.peaks().first() {
            guess = scan.applied(best, &guess);
        }
    }
    let mut best =
        descended(search, &guess, SETTLED).unwrap_or(Guess { score: f64::NEG_INFINITY, ..guess });
    for _ in 0..ROUNDS {
        let (moves, before) = (moves(search, &best), best.score);
        for groups in &moves {
            let rival = rivals(search, &best, groups).into_iter().next();
            best = rival.filter(|rival| rival.score > best.score + CLEAR_GAIN).unwrap_or(best);
        }
        if best.score == before || moves.len() == 1 {
            break;
        }
    }
    best
}

/// Tuned on all the rows, lags included.
pub(super) fn descended(search: &Search, guess: &Guess, gain: f64) -> Option<Guess> {
    let tuned = search.whole.improve(&Guess { moves_lags: true, ..guess.clone() }, BUDGET, gain);
    tuned.ok().map(|tuned| Guess { moves_lags: false, ..tuned })
}

/// The guess with some groups on each of their promising peaks, tuned. The best is first.
pub(super) fn rivals(search: &Search, guess: &Guess, groups: &[usize]) -> Vec<Guess> {
    let Some(scan) = Scan::new(search.whole, search.data, guess, groups) else { return Vec::new() };
    let mut peaks = scan.peaks();
    let top = peaks.first().map_or(0.0, |best| best.score);
    peaks.retain(|peak| peak.score > top - HOPELESS);
    peaks.dedup_by(|worse, kept| {
        kept.score - worse.score < CLEAR_GAIN
            && kept.is_flipped == worse.is_flipped
            && (kept.shift - worse.shift).abs() < scan.resolution
    });
    let tuned = |peak: &Spot| descended(search, &scan.applied(*peak, guess), SETTLED);
    let found = search.whole.monitor.run_all(&peaks, BUDGET + 1, tuned);
    let mut found: Vec<Guess> = found.into_iter().flatten().collect();
    found.highest_first(|one| one.score);
    found
}
