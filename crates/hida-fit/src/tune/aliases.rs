//! Weighing a period against its rivals, once the rest of the model is known.

use hida_kernel::Role;

use super::guess::{Guess, Part};
use super::peaks::MOST_ROWS_FOR_ALIASES;
use super::search::Search;
use crate::sorting::Sort;

/// A rival is close if it is at least a hundredth as likely.
const CLOSE: f64 = 4.6;
const MOST_RIVALS: usize = 4;
/// An oscillation that forgets its phase within fewer periods has no sharp aliases.
const FEWEST_CYCLES: f64 = 5.0;

pub(crate) struct Rival {
    /// That of the part whose period it rivals.
    pub slot: usize,
    pub period: f64,
    pub shortfall: f64,
}

/// Gives each period that was searched for the best of its aliases by `merit`, and lists those that
/// came close.
pub(crate) fn weigh(
    search: &Search,
    mut guess: Guess,
    merit: impl Fn(&Guess) -> f64,
) -> (Guess, Vec<Rival>) {
    let mut rivals = Vec::new();
    if search.rows().1 > MOST_ROWS_FOR_ALIASES {
        return (guess, rivals);
    }
    for slot in guess.slots() {
        let mut field = tuned_rivals(search, &guess, slot);
        // The holder comes first, and so keeps a tie.
        field.insert(0, guess);
        let rounded = |guess: &Guess| (100.0 * merit(guess)).round();
        field.highest_first(rounded);
        guess = field.remove(0);
        // A curve that repeats after one period does so after two, so a multiple must win clearly.
        let is_close = |rival: &Guess| merit(&guess) - merit(rival) < CLOSE;
        if let Some(place) =
            field.iter().position(|rival| is_close(rival) && divides(search, rival, &guess, slot))
        {
            let multiple = std::mem::replace(&mut guess, field.remove(place));
            let shortfall = merit(&guess) - merit(&multiple);
            rivals.push(Rival { slot, period: period(&multiple, slot), shortfall });
            continue;
        }
        let own = guess.part(slot);
        // A multiple of the period has all its harmonics, and so says nothing else.
        let is_distinct = |other: f64| {
            let multiple = if own.component.has_harmonics() {
                (other / period(&guess, slot)).round()
            } else {
                1.0
            };
            is_other_period(search, own, other / multiple.max(1.0))
        };
        let rival = field.iter().find(|rival| is_distinct(period(rival, slot)));
        if let Some(rival) = rival {
            let shortfall = (merit(&guess) - merit(rival)).max(0.0);
            rivals.extend((shortfall < CLOSE).then(|| Rival {
                slot,
                period: period(rival, slot),
                shortfall,
            }));
        }
    }
    (guess, rivals)
}

/// Whether a part with harmonics has, in `shorter`, a whole fraction of its period in `longer`.
fn divides(search: &Search, shorter: &Guess, longer: &Guess, slot: usize) -> bool {
    let (own, multiple) =
        (shorter.part(slot), (period(longer, slot) / period(shorter, slot)).round());
    own.component.has_harmonics()
        && multiple >= 2.0
        && !is_other_period(search, own, period(longer, slot) / multiple)
}

fn period(guess: &Guess, slot: usize) -> f64 {
    guess.part(slot).value(Role::Period).unwrap_or(f64::NAN)
}

/// Whether `period` lies outside the peak of `part`.
fn is_other_period(search: &Search, part: &Part, period: f64) -> bool {
    let own = part.value(Role::Period).unwrap_or(f64::NAN);
    (own.recip() - period.recip()).abs() * part.lasting().min(search.scales().span) > 1.0
}

/// The model with other periods for one part, each tuned.
fn tuned_rivals(search: &Search, guess: &Guess, slot: usize) -> Vec<Guess> {
    let (part, scales) = (guess.part(slot), search.scales());
    let Some(index) = part.component.index_of(Role::Period) else { return Vec::new() };
    let has_aliases =
        !scales.is_regular || part.component.band(scales).highest > scales.highest_frequency;
    let is_sharp = part.lasting().min(scales.span) > FEWEST_CYCLES * part.values[index];
    if !(part.component.lacks(Role::Period) && has_aliases && is_sharp) {
        return Vec::new();
    }
    let peaks = search.peaks(&guess.without(slot), &part.component);
    let periods = peaks.iter().map(|peak| peak.period);
    let start = |period: f64| {
        let mut rival = part.clone();
        rival.values[index] = period;
        guess.replacing(slot, rival)
    };
    let others = periods.filter(|&period| is_other_period(search, part, period));
    search.ranked(others.take(MOST_RIVALS).map(start).collect()).unwrap_or_default()
}
