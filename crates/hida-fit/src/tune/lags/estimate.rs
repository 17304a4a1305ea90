//! The last tuning of the lags, their errors, and the reasons to doubt them.

use hida_filter::PerGroup;

use super::moves::moves;
use super::placing::{descended, rivals};
use super::scan::Scan;
use super::spread::{errors, lag_of, lagging};
use crate::sorting::Sort;
use crate::tune::guess::Guess;
use crate::tune::problem::Tuned;
use crate::tune::search::Search;
use crate::{Error, Estimate, Warning};

/// A rival is close if it is at least a hundredth as likely.
const CLOSE: f64 = 4.6;
/// A lag is another one if it is so many errors away.
const APART: f64 = 3.0;
/// A lag is vague if its error is this share of the data's span, or of its range. Where the likelihood is
/// flat, that share is at least 0.29.
const VAGUE_IN_SPAN: f64 = 0.15;
const VAGUE_IN_RANGE: f64 = 0.27;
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
    let moves = moves(search, guess);
    let errors = errors(search, guess, &moves);
    let elsewhere = Elsewhere::of(search, guess, &moves);

    let mut warnings = Vec::new();
    for (place, &group) in lagging.iter().enumerate() {
        let (name, lag) = (PerGroup::Lag.of(&members[group].label), lag_of(guess, group));
        let range = search.whole.lag_range(group);
        let at_bound = (lag - range.lower).min(range.upper - lag)
            < 1e-3 * guess.resolution(search.scales()).min(range.upper - range.lower);
        let error = errors.as_ref().map(|errors| errors[place]).filter(|&error| error > 0.0);
        warnings.extend(error.and_then(|error| elsewhere.doubt(search, guess, group, error)));
        if let Some(estimate) = tuned.estimates.iter_mut().find(|estimate| estimate.name == name) {
            *estimate =
                Estimate { at_bound, ..Estimate::fitted(name, lag, error.filter(|_| !at_bound)) };
        }
    }
    Ok((tuned, warnings))
}

/// The likelihood away from the estimates.
struct Elsewhere {
    /// The best is first.
    rivals: Vec<Guess>,
    cells: Vec<Cells>,
}

/// Some groups, and the [masses](Scan::masses) of their shifts.
struct Cells {
    groups: Vec<usize>,
    masses: Vec<(f64, f64)>,
}

impl Elsewhere {
    fn of(search: &Search, guess: &Guess, moves: &[Vec<usize>]) -> Self {
        let shifts = |&group: &usize| search.whole.members[group].fits(PerGroup::Lag);
        let moves = moves.iter().filter(|groups| groups.iter().any(shifts));
        let mut rivals: Vec<Guess> =
            moves.clone().flat_map(|groups| rivals(search, guess, groups)).collect();
        rivals.highest_first(|one| one.score);
        let cells = |groups: &Vec<usize>| {
            let masses = Scan::new(search.whole, search.data, guess, groups)?.masses();
            Some(Cells { groups: groups.clone(), masses })
        };
        Self { rivals, cells: moves.filter_map(cells).collect() }
    }

    /// What speaks against a group's lag with this `error`.
    fn doubt(&self, search: &Search, guess: &Guess, group: usize, error: f64) -> Option<Warning> {
        let label = search.whole.members[group].label.clone();
        let (lag, range) = (lag_of(guess, group), search.whole.lag_range(group));
        if error > VAGUE_IN_SPAN * search.scales().span
            || error > VAGUE_IN_RANGE * (range.upper - range.lower)
        {
            return Some(Warning::VagueLag { label });
        }
        let is_other = |rival: &&Guess| (lag_of(rival, group) - lag).abs() > APART * error;
        if let Some(rival) = self.rivals.iter().find(is_other)
            && guess.score - rival.score < CLOSE
        {
            let shortfall = (guess.score - rival.score).max(0.0);
            return Some(Warning::RivalLag { label, lag: lag_of(rival, group), shortfall });
        }
        // Where groups do not overlap the likelihood is level, and a wide plain can outweigh a narrow peak.
        let own = self.cells.iter().filter(|cells| cells.groups.contains(&group));
        let masses = own.flat_map(|cells| &cells.masses);
        let far = masses.filter(|(shift, _)| shift.abs() > PEAK_REACH * error);
        let of_plain: f64 = far.map(|(_, mass)| mass).sum();
        let of_peak = std::f64::consts::TAU.sqrt() * error;
        (of_plain > VAGUE_ODDS * of_peak).then_some(Warning::VagueLag { label })
    }
}
