//! Tuning changed models just enough to choose between them.

use super::stock::{Stock, Wave};
use crate::tune::guess::{Guess, Part};
use crate::tune::search::Search;

/// Evaluations for each change, and for the best of them after that.
const HEAT: usize = 12;
const FINAL: usize = 40;
/// No run takes more evaluations than this over the rows times the square of the states.
const MOST_WORK: usize = 60_000_000;
/// The cost of a row beside that square.
const OVERHEAD: usize = 100;
/// Steady waves are taken out of the data if they have this many states, and the work is at least this.
const STATES_WORTH_TAKING_OUT: usize = 6;
const WORK_WORTH_SAVING: usize = 200_000;
/// A model with more states and work than this grows only for a gain of 1 for each so much work.
const MANY_STATES: usize = 20;
const MUCH_WORK: usize = 2_000_000;
const WORK_PER_GAIN: f64 = 25_000.0;
/// A change that is this far behind after its heat is given up.
const HOPELESS: f64 = 8.0;
/// What a change must gain, so that rounding never decides.
const CLEAR_GAIN: f64 = 0.1;

#[derive(Clone, Copy)]
pub(super) struct Judge<'a> {
    pub search: &'a Search<'a>,
    pub stock: Stock,
}

impl Judge<'_> {
    /// The best of the `changes`, if it has more merit than `holder`.
    pub fn better(self, holder: &Guess, changes: Vec<Guess>) -> Option<Guess> {
        let to_beat = self.stock.merit(holder) + CLEAR_GAIN;
        let changes =
            changes.into_iter().map(|change| self.with_steady_waves_frozen(change, holder));
        let leader = self.best(changes.collect(), HEAT)?;
        if self.stock.merit(&leader) < to_beat - HOPELESS {
            return None;
        }
        let has_budget = self.work(&leader) * HEAT < MOST_WORK;
        let best = if has_budget { self.best(vec![leader], FINAL) } else { Some(leader) };
        best.filter(|best| self.stock.merit(best) > to_beat)
    }

    /// The best of the `starts`, whatever its merit.
    pub fn winner(self, starts: Vec<Guess>) -> Option<Guess> {
        self.best(vec![self.best(starts, 2 * HEAT)?], FINAL)
    }

    /// `guess` with all its parts tuned together.
    pub fn settled(self, guess: Guess) -> Guess {
        self.best(vec![guess.thawed()], FINAL).unwrap_or(guess)
    }

    /// What one more component must gain beyond its price, since it slows all that follows.
    pub fn toll(self, guess: &Guess) -> f64 {
        let is_large = guess.states() > MANY_STATES && self.work(guess) > MUCH_WORK;
        if is_large { self.work(guess) as f64 / WORK_PER_GAIN } else { 0.0 }
    }

    fn work(self, guess: &Guess) -> usize {
        self.search.rows().0 * (guess.states().pow(2) + OVERHEAD)
    }

    /// Lets `job` change the model, without its steady waves other than those `kept` if they are dear.
    /// Those are then taken out of the data. `None` unless the job improves the model.
    pub fn focused(
        self,
        guess: &Guess,
        kept: &[usize],
        job: impl FnOnce(Judge, &Guess) -> Option<Guess>,
    ) -> Option<Guess> {
        let is_aside = |part: &Part| !kept.contains(&part.slot) && self.is_steady(part);
        let (aside, others): (Vec<Part>, Vec<Part>) =
            guess.thawed().parts.into_iter().partition(is_aside);
        let near = guess.with_parts(others);
        let pays = guess.states() >= near.states() + STATES_WORTH_TAKING_OUT
            && self.work(guess) > WORK_WORTH_SAVING;
        if !pays || self.search.is_interrupted() {
            return job(self, guess);
        }
        let narrowed = aside
            .iter()
            .fold(guess.clone(), |sum, part| sum.replacing(part.slot, self.narrowed(part)));
        let process = narrowed.process().ok()?;
        let terms = guess.terms_of(&process, is_aside);
        let rest = self.search.data.iter().map(|one| one.less_terms(&process, &terms).ok());
        let changed = self.search.on_other(&rest.collect::<Option<Vec<_>>>()?, |search| {
            let judge = Judge { search, ..self };
            job(judge, &judge.best(vec![near], HEAT)?)
        })?;

        // A new part may have taken the slot of one that was aside.
        let is_taken = |part: &Part| aside.iter().any(|other| other.slot == part.slot);
        let bare = changed.with_parts(Vec::new());
        let (moved, stayed): (Vec<Part>, Vec<Part>) = changed.parts.into_iter().partition(is_taken);
        let whole = stayed.into_iter().chain(aside).fold(bare, |sum, part| sum.with(part));
        let whole =
            self.best(vec![moved.into_iter().fold(whole, |sum, part| sum.plus(part))], 0)?;
        let is_better = |changed: &Guess| self.stock.merit(changed) > self.stock.merit(guess);
        if is_better(&whole) {
            return Some(whole);
        }
        // The wings of the waves and the plain terms have yet to share the background anew.
        self.best(vec![whole], HEAT).filter(is_better)
    }

    /// Whether it is a wave that keeps its phase throughout, and so hardly depends on the other parts.
    fn is_steady(self, part: &Part) -> bool {
        Wave::of(part)
            .is_some_and(|wave| wave.is_sharp() && wave.length > 2.0 * self.stock.scales.span)
    }

    /// A strong wave of order 0 has wings so wide that its posterior mean would take up other lines.
    fn narrowed(self, part: &Part) -> Part {
        let has_few_states = |wave: &Wave| wave.harmonics <= 3 && wave.order == 0;
        let narrow = |wave: Wave| {
            self.stock.wave(Wave {
                order: 1,
                length: wave.length.min(self.stock.scales.span),
                ..wave
            })
        };
        Wave::of(part).filter(has_few_states).map_or_else(|| part.clone(), narrow)
    }

    /// A change to the other parts need not move a steady wave.
    fn with_steady_waves_frozen(self, mut change: Guess, holder: &Guess) -> Guess {
        let is_known = |part: &Part| {
            holder
                .parts
                .iter()
                .any(|known| known.component == part.component && known.values == part.values)
        };
        for part in &mut change.parts {
            part.is_frozen = is_known(part) && self.is_steady(part);
        }
        change
    }

    /// After at most `budget` evaluations for each. `None` if none could be evaluated.
    pub fn best(self, starts: Vec<Guess>, budget: usize) -> Option<Guess> {
        let dearest = starts.iter().map(|start| self.work(start)).max()?;
        let budget = budget.min(MOST_WORK / dearest);
        let tuned = self.search.improved(&starts, budget, 1e-2).into_iter().flatten();
        let by_merit = |a: &Guess, b: &Guess| self.stock.merit(a).total_cmp(&self.stock.merit(b));
        tuned.filter(|guess| guess.score.is_finite()).max_by(by_merit)
    }
}
