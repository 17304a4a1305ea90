//! Finding each group's lag and the sign of its scale, which no descent would.
//!
//! A scan needs a kernel, and a kernel that was fitted with the wrong lags may be useless. So one is
//! also fitted to the groups as independent series, where lags and signs do not matter.

use hida_filter::{Group, PerGroup};
use nalgebra::DMatrix;

use super::data::Prepared;
use super::grouping::Member;
use super::guess::Guess;
use super::lags::{Scan, Spot};
use super::problem::Tuned;
use super::search::Search;
use crate::{Error, Estimate, Warning};

const BUDGET: usize = 80;
const SETTLED: f64 = 1e-4;
/// A rival is close if it is at least a hundredth as likely.
const CLOSE: f64 = 4.6;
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
    let apart: Vec<Prepared> =
        (0..members.len()).flat_map(of_group).filter(Prepared::has_span).collect();
    let (guess, rest) = tuned(search)?;
    let together = (one_by_one(search, guess), rest);
    let apart = (!apart.is_empty()).then(|| search.on_other(&apart, tuned).ok()).flatten();
    let apart = apart.map(|(guess, rest)| (one_by_one(search, guess), rest));
    Ok(apart.filter(|apart| merit(&apart.0) > merit(&together.0) + CLEAR_GAIN).unwrap_or(together))
}

fn is_movable(member: &Member) -> bool {
    member.fits(PerGroup::Lag) || member.fits(PerGroup::Scale)
}

/// Places each group against those before it, and then against all the others.
fn one_by_one(search: &Search, mut guess: Guess) -> Guess {
    let members = search.whole.members;
    let mut order: Vec<usize> = (0..members.len()).collect();
    let rows = |group: usize| search.data.iter().map(|one| one.rows_in(group)).sum::<usize>();
    order.sort_by_key(|&group| {
        (
            members[group].fits(PerGroup::Lag),
            is_movable(&members[group]),
            std::cmp::Reverse(rows(group)),
        )
    });
    for count in 2..=order.len() {
        let part = |one: &Prepared| one.of_groups(|group| order[..count].contains(&group));
        let data: Vec<Prepared> = search.data.iter().filter_map(part).collect();
        let group = order[count - 1];
        let peaks = Scan::new(search.whole, &data, &guess, group).map(|scan| scan.peaks());
        if let Some(&best) = peaks.as_deref().and_then(<[Spot]>::first) {
            guess = moved(&guess, group, best);
        }
    }
    let tuned =
        descended(search, &guess, SETTLED).unwrap_or(Guess { score: f64::NEG_INFINITY, ..guess });
    order.into_iter().fold(tuned, |guess, group| {
        let rival = rivals(search, &guess, group).into_iter().next();
        rival.filter(|rival| rival.score > guess.score + CLEAR_GAIN).unwrap_or(guess)
    })
}

fn moved(guess: &Guess, group: usize, spot: Spot) -> Guess {
    let mut guess = guess.clone();
    guess.groups[group] = spot.applied_to(guess.groups[group].clone());
    guess
}

/// Tuned on all the rows, lags included.
fn descended(search: &Search, guess: &Guess, gain: f64) -> Option<Guess> {
    let tuned = search.whole.improve(&Guess { moves_lags: true, ..guess.clone() }, BUDGET, gain);
    tuned.ok().map(|tuned| Guess { moves_lags: false, ..tuned })
}

/// The guess with one group on each of its promising peaks, tuned. The best is first.
fn rivals(search: &Search, guess: &Guess, group: usize) -> Vec<Guess> {
    let scan = Scan::new(search.whole, search.data, guess, group);
    let scan = scan.filter(|_| is_movable(&search.whole.members[group]));
    let mut peaks = scan.map_or(Vec::new(), |scan| scan.peaks());
    let top = peaks.first().map_or(0.0, |best| best.score);
    peaks.retain(|peak| peak.score > top - HOPELESS);
    peaks.dedup_by(|worse, kept| {
        kept.score - worse.score < CLEAR_GAIN
            && kept.scale == worse.scale
            && (kept.lag - worse.lag).abs() < guess.resolution(search.scales())
    });
    let tuned = |peak: &Spot| descended(search, &moved(guess, group, *peak), SETTLED);
    let found = search.whole.monitor.run_all(&peaks, BUDGET + 1, tuned);
    let mut found: Vec<Guess> = found.into_iter().flatten().collect();
    found.sort_by(|left, right| right.score.total_cmp(&left.score));
    found
}

/// What `polish` makes of a guess, which holds its lags, with those tuned and estimated too.
pub(crate) fn finished(
    search: &Search,
    guess: &Guess,
    polish: impl Fn(&Guess) -> Result<Tuned, Error>,
) -> Result<(Tuned, Vec<Warning>), Error> {
    let members = search.whole.members;
    let lagging: Vec<usize> =
        (0..members.len()).filter(|&group| members[group].fits(PerGroup::Lag)).collect();
    let mut tuned = polish(guess)?;
    if lagging.is_empty() {
        return Ok((tuned, Vec::new()));
    }
    if let Some(better) =
        descended(search, &tuned.guess, 1e-7).filter(|better| better.score > tuned.guess.score)
    {
        tuned = polish(&better)?;
    }

    let guess = &tuned.guess;
    let scans =
        lagging.iter().filter_map(|&group| Scan::new(search.whole, search.data, guess, group));
    let scans: Vec<Scan> = scans.collect();
    let deviations: Vec<Option<f64>> = scans.iter().map(Scan::deviation).collect();
    let known: Vec<(usize, f64)> = lagging
        .iter()
        .zip(&deviations)
        .filter_map(|(&group, own)| Some((group, (*own)?)))
        .collect();
    let widened = scans.first().map_or(Vec::new(), |scan| with_correlations(scan, &known));
    let mut warnings = Vec::new();
    for &group in &lagging {
        let (name, lag) = (PerGroup::Lag.of(&members[group].label), lag_of(guess, group));
        let error =
            known.iter().zip(&widened).find(|(own, _)| own.0 == group).map(|(_, &error)| error);
        let range = search.whole.lag_range(group);
        let at_bound = (lag - range.lower).min(range.upper - lag)
            < 1e-3 * guess.resolution(search.scales()).min(range.upper - range.lower);
        let is_other =
            |rival: &Guess| (lag_of(rival, group) - lag).abs() > 3.0 * error.unwrap_or(0.0);
        if let Some(rival) = rivals(search, guess, group).into_iter().find(is_other)
            && guess.score - rival.score < CLOSE
        {
            let (label, shortfall) =
                (members[group].label.clone(), (guess.score - rival.score).max(0.0));
            warnings.push(Warning::RivalLag { label, lag: lag_of(&rival, group), shortfall });
        }
        if let Some(estimate) = tuned.estimates.iter_mut().find(|estimate| estimate.name == name) {
            *estimate =
                Estimate { at_bound, ..Estimate::fitted(name, lag, error.filter(|_| !at_bound)) };
        }
    }
    Ok((tuned, warnings))
}

fn lag_of(guess: &Guess, group: usize) -> f64 {
    guess.groups[group].value(PerGroup::Lag)
}

/// Each group's deviation with the others held, widened for what they share: the reference's own error.
/// Reversing time changes the sign of a lag and of nothing else, so lags hardly correlate with the rest.
fn with_correlations(scan: &Scan, deviations: &[(usize, f64)]) -> Vec<f64> {
    let score = |steps: &[(usize, f64)]| {
        scan.score_with(|index, group: Group| {
            let own = steps.iter().filter(|(place, _)| deviations[*place].0 == index);
            let shift: f64 = own.map(|&(place, steps)| steps * deviations[place].1).sum();
            let lag = group.get(PerGroup::Lag).map(|lag| lag + shift);
            lag.into_iter().fold(group, |group, lag| group.with(PerGroup::Lag, lag))
        })
    };
    let (count, top) = (deviations.len(), score(&[]));
    // Steps of two deviations reach across the kinks.
    let fall = |i: usize, j: usize, sign: f64| {
        2.0 * top - score(&[(i, 2.0), (j, 2.0 * sign)]) - score(&[(i, -2.0), (j, -2.0 * sign)])
    };
    let alone: Vec<f64> = (0..count).map(|i| fall(i, i, 0.0)).collect();
    let mut correlation = DMatrix::identity(count, count);
    for (i, j) in (0..count).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let entry = 0.25 * (fall(i, j, 1.0) - fall(i, j, -1.0)) / (alone[i] * alone[j]).sqrt();
        (correlation[(i, j)], correlation[(j, i)]) = (entry, entry);
    }
    let inverse = correlation.cholesky().map(|factor| factor.inverse());
    // If that fails, as for equally good groups.
    let inflation = |i: usize| {
        inverse.as_ref().map(|inverse| inverse[(i, i)]).filter(|own| own.is_finite()).unwrap_or(2.0)
    };
    (0..count).map(|i| deviations[i].1 * inflation(i).sqrt()).collect()
}
