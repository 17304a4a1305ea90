//! The last tuning of the lags, their errors, and the reasons to doubt them.

use hida_filter::PerGroup;

use super::placing::{descended, moves, rivals};
use super::scan::Scan;
use super::spread::{errors, lag_of, lagging};
use crate::tune::guess::Guess;
use crate::tune::problem::Tuned;
use crate::tune::search::Search;
use crate::{Error, Estimate, Warning};

/// A rival is close if it is at least a hundredth as likely.
const CLOSE: f64 = 4.6;
/// A lag is another one if it is so many errors away.
const APART: f64 = 3.0;
/// A lag is vague if its error is this share of its range. A flat likelihood gives at least 0.29.
const VAGUE_SHARE: f64 = 0.15;
/// It is also vague with these odds that it lies outside its peak, which ends so many errors away.
const VAGUE_ODDS: f64 = 0.01;
const PEAK_REACH: f64 = 6.0;

/// What `polish` makes of a guess, which holds its lags, with those tuned and estimated too.
pub(crate) fn finished(
    search: &Search,
    guess: &Guess,
    polish: impl Fn(&Guess) -> Result<Tuned, Error>,
) -> Result<(Tuned, Vec<Warning>), Error> {
    let members = search.whole.members;
    let lagging = lagging(members);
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
    let errors = errors(search, guess);
    let of_move = |groups: &Vec<usize>| rivals(search, guess, groups);
    let mut rivals: Vec<Guess> = moves(members).iter().flat_map(of_move).collect();
    rivals.sort_by(|left, right| right.score.total_cmp(&left.score));

    let mut warnings = Vec::new();
    for (place, &group) in lagging.iter().enumerate() {
        let (name, lag) = (PerGroup::Lag.of(&members[group].label), lag_of(guess, group));
        let range = search.whole.lag_range(group);
        let at_bound = (lag - range.lower).min(range.upper - lag)
            < 1e-3 * guess.resolution(search.scales()).min(range.upper - range.lower);
        let error = errors.as_ref().map(|errors| errors[place]);
        warnings.extend(error.and_then(|error| doubt(search, guess, group, error, &rivals)));
        if let Some(estimate) = tuned.estimates.iter_mut().find(|estimate| estimate.name == name) {
            *estimate =
                Estimate { at_bound, ..Estimate::fitted(name, lag, error.filter(|_| !at_bound)) };
        }
    }
    Ok((tuned, warnings))
}

/// What speaks against a group's lag with this `error`. The best of the `rivals` is first.
fn doubt(
    search: &Search,
    guess: &Guess,
    group: usize,
    error: f64,
    rivals: &[Guess],
) -> Option<Warning> {
    let label = search.whole.members[group].label.clone();
    let (lag, range) = (lag_of(guess, group), search.whole.lag_range(group));
    if error > VAGUE_SHARE * (range.upper - range.lower) {
        return Some(Warning::VagueLag { label });
    }
    let is_other = |rival: &&Guess| (lag_of(rival, group) - lag).abs() > APART * error;
    if let Some(rival) = rivals.iter().find(is_other)
        && guess.score - rival.score < CLOSE
    {
        let shortfall = (guess.score - rival.score).max(0.0);
        return Some(Warning::RivalLag { label, lag: lag_of(rival, group), shortfall });
    }
    // Where groups do not overlap the likelihood is level, and a wide plain can outweigh a narrow peak.
    let sets = moves(search.whole.members).into_iter().filter(|groups| groups.contains(&group));
    let scans = sets.filter_map(|groups| Scan::new(search.whole, search.data, guess, &groups));
    let elsewhere: f64 = scans.map(|scan| scan.mass_beyond(PEAK_REACH * error)).sum();
    let of_peak = std::f64::consts::TAU.sqrt() * error;
    (elsewhere > VAGUE_ODDS * of_peak).then_some(Warning::VagueLag { label })
}
