//! Choosing the components: a mixture grows while the Bayesian information criterion improves.

use super::component::Component;
use super::guess::{Guess, Part};
use super::problem::Tuned;
use super::search::{MOST_PER_INSERT, Search};
use crate::Error;

const MOST_COMPONENTS: usize = 10;

fn merit(guess: &Guess, rows: usize) -> f64 {
    guess.log_likelihood - price(guess.parts.iter().map(|part| part.values.len()).sum(), rows)
}

/// ½ ln n for each of the kernel's parameters.
pub(super) fn price(parameters: usize, rows: usize) -> f64 {
    // With a handful of rows ½ ln n is no price at all, so Akaike's is the least.
    parameters as f64 * (0.5 * (rows as f64).ln()).max(1.0)
}

fn next_slot(guess: &Guess) -> usize {
    guess.parts.last().map_or(0, |part| part.slot + 1)
}

pub(crate) fn grow(search: &Search) -> Result<Tuned, Error> {
    let (searched, all) = search.rows();
    let mut best = with_one_more(search, &search.empty())?;
    while best.parts.len() < MOST_COMPONENTS.min(searched / 6) && !search.is_interrupted() {
        match with_one_more(search, &best).map(|larger| pruned(search, larger)) {
            Ok(larger) if merit(&larger, searched) > merit(&best, searched) + 0.1 => best = larger,
            _ => break,
        }
    }
    for position in 0..best.parts.len() {
        best = with_best_order(search, best, position);
    }
    let mut best = pruned(search, best);
    // The strongest first.
    best.parts.sort_by(|left, right| right.values[0].total_cmp(&left.values[0]));
    best.parts.iter_mut().enumerate().for_each(|(slot, part)| part.slot = slot);

    let mut finished = search.polish(&best)?;
    while finished.guess.parts.len() < MOST_COMPONENTS {
        match search.with_weak_period(
            &finished.guess,
            next_slot(&finished.guess),
            &Component::hida_matern(0),
        ) {
            Some(larger) if merit(&larger, all) > merit(&finished.guess, all) => {
                finished = search.polish_in_place(&larger)?
            }
            _ => break,
        }
    }
    Ok(finished)
}

/// The better of adding a Matérn term and adding an oscillating one.
fn with_one_more(search: &Search, guess: &Guess) -> Result<Guess, Error> {
    let add = |component: &Component| search.insert(guess, next_slot(guess), component);
    let candidates = [Component::matern(1), Component::hida_matern(1)];
    let mut found = search.monitor().run_all(&candidates, MOST_PER_INSERT, add);
    let (plain, oscillating) = (found.remove(0), found.remove(0));
    let (rows, _) = search.rows();
    let larger = match (plain, oscillating) {
        (Ok(plain), Ok(oscillating))
            if rows >= 8 && merit(&oscillating, rows) > merit(&plain, rows) =>
        {
            oscillating
        }
        (plain, oscillating) => plain.or(oscillating)?,
    };
    Ok(with_best_order(search, larger, guess.parts.len()))
}

fn with_best_order(search: &Search, guess: Guess, position: usize) -> Guess {
    let part = &guess.parts[position];
    let of_order = |order: usize| {
        let component = Component::from_name(part.component.name(), order)?;
        let is_other = component != part.component;
        is_other.then(|| guess.without(part.slot).with(Part { component, ..part.clone() }))
    };
    let rival = search.race((0..=2).filter_map(of_order).collect());
    rival.ok().filter(|rival| rival.log_likelihood > guess.log_likelihood + 0.1).unwrap_or(guess)
}

/// A new component may make an old one idle.
fn pruned(search: &Search, guess: Guess) -> Guess {
    let rows = search.rows().0;
    let smaller = (guess.parts.len() > 1)
        .then(|| search.race(guess.parts.iter().map(|part| guess.without(part.slot)).collect()));
    match smaller {
        Some(Ok(smaller)) if merit(&smaller, rows) > merit(&guess, rows) => pruned(search, smaller),
        _ => guess,
    }
}
