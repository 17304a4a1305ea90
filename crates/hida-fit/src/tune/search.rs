//! The search for the best of many local optima.
//!
//! Components are added one at a time, each from several seeds that race for a few iterations. Then
//! each is taken out and seeded again beside the others. A long series is searched on a part of its
//! rows, and only the winner is tuned on all of them.

use hida_kernel::Role;
use nalgebra::DMatrix;

use super::component::Component;
use super::data::Prepared;
use super::guess::{Guess, Part};
use super::peaks::{Peak, Quest};
use super::problem::{Context, Tuned};
use super::profile::OfData;
use super::scales::Scales;
use super::screen::Screen;
use super::seeds::{Seed, seeds, variation};
use crate::Error;
use crate::optimize::spread_evenly;
use crate::sorting::Sort;

/// Evaluations for each start in the first heat, and for each of the finalists after it.
const HEAT: usize = 20;
const FINAL: usize = 120;
const FINALISTS: usize = 3;
/// The gain in log-likelihood at which a run in the race is finished.
const SETTLED: f64 = 1e-3;
/// The most promising peaks are tried, and the foremost.
const PROMISING_PEAKS: usize = 7;
const JOINT_STARTS: usize = 8;

/// The most rows that are searched; a series must be twice as long before it is thinned.
const SEARCH_ROWS: usize = 4000;

pub(crate) struct Search<'a> {
    pub data: &'a [Prepared],
    thinned: Option<Vec<Prepared>>,
    pub whole: Context<'a>,
}

impl<'a> Search<'a> {
    pub fn new(data: &'a [Prepared], whole: Context<'a>) -> Self {
        let rows = count(data);
        let thin = |one: &Prepared| one.thinned((SEARCH_ROWS * one.series.len() / rows).max(200));
        let some_series = data.iter().step_by(data.len().div_ceil(SEARCH_ROWS / 100));
        let thinned = (rows > 2 * SEARCH_ROWS).then(|| some_series.map(thin).collect());
        Self { data, thinned, whole }
    }

    /// Calls `job` with the context of the rows that are searched.
    fn on_searched<T>(&self, job: impl FnOnce(Context) -> T) -> T {
        let Some(thinned) = &self.thinned else { return job(self.whole) };
        job(Context { profile: &OfData(thinned), is_whole: false, ..self.whole })
    }

    pub fn scales(&self) -> &Scales {
        self.whole.scales
    }

    /// As [`Context::change_noise`], for each that is fitted.
    pub fn change_noise(&self, guess: &mut Guess, change: impl Fn(f64, f64) -> f64) {
        self.whole.change_noise(guess, |setting| !setting.is_held, change);
    }

    /// The number of rows searched, and of all rows.
    pub fn rows(&self) -> (usize, usize) {
        (count(self.thinned.as_deref().unwrap_or(self.data)), count(self.data))
    }

    pub fn is_interrupted(&self) -> bool {
        self.whole.monitor.interruption().is_some()
    }

    /// The best model of these components that the search finds, not yet polished.
    pub fn best(&self, components: &[Component]) -> Result<Guess, Error> {
        let (mut open, given): (Vec<usize>, Vec<usize>) =
            (0..components.len()).partition(|&slot| components[slot].is_open());
        // Components whose period is known go first, and those that need one last.
        open.order_by_key(|&slot| {
            (
                components[slot].lacks(Role::Period),
                components[slot].index_of(Role::Period).is_none(),
            )
        });
        let mut guess = self.whole.empty();
        for &slot in &given {
            guess = guess.with(
                seeds(&components[slot], &[], self.data, self.whole.scales, true)[0]
                    .part(slot, &components[slot]),
            );
        }
        let base = guess.clone();
        for &slot in &open {
            guess = self.insert(&guess, slot, &components[slot])?;
        }
        if components.len() > 1 && !open.is_empty() {
            guess = better(guess, self.race(self.joint_starts(&base, &open, components)));
            for &slot in &open {
                guess = self.reseed(guess, slot);
            }
        }
        Ok(guess)
    }

    /// The better of `guess` and a new start for one of its components.
    pub fn reseed(&self, guess: Guess, slot: usize) -> Guess {
        let Some(part) =
            guess.parts.iter().find(|part| part.slot == slot).filter(|_| !self.is_interrupted())
        else {
            return guess;
        };
        let rival = self.insert(&guess.without(slot), slot, &part.component);
        better(guess, rival)
    }

    pub fn insert(
        &self,
        others: &Guess,
        slot: usize,
        component: &Component,
    ) -> Result<Guess, Error> {
        let peaks = if component.lacks(Role::Period) {
            let ranked = self.peaks(others, component).into_iter().enumerate();
            let tried = ranked.filter(|(rank, peak)| *rank < PROMISING_PEAKS || peak.is_foremost);
            tried.map(|(_, peak)| peak).collect()
        } else {
            Vec::new()
        };
        let (scales, mut others) = (self.whole.scales, others.clone());
        // The noise may have stood in for the missing component, or shrunk to where it has no slope.
        let near_usual = |noise: f64, usual: f64| noise.clamp(0.03 * usual, usual);
        self.whole.change_noise(&mut others, |setting| setting.value.is_none(), near_usual);
        let seeds = seeds(component, &peaks, self.data, scales, others.parts.is_empty());
        self.race(seeds.into_iter().map(|seed| others.with(seed.part(slot, component))).collect())
    }

    /// Periods for `component` beside `guess`, the most promising first.
    pub fn peaks(&self, guess: &Guess, component: &Component) -> Vec<Peak> {
        let found = self.screen(guess).map(|screen| self.quest(component).peaks(&screen));
        found.and_then(Result::ok).unwrap_or_default()
    }

    pub fn quest(&self, component: &Component) -> Quest<'_> {
        let scales = self.whole.scales;
        Quest {
            data: self.data,
            scales,
            band: component.band(scales),
            with_harmonics: component.has_harmonics(),
        }
    }

    /// On the rows that are searched. `None` once the search is interrupted.
    pub fn screen(&self, guess: &Guess) -> Option<Screen<'_>> {
        if self.is_interrupted() {
            return None;
        }
        // A model that is singular without a component still needs periods to try.
        let process = guess.with_noise_above(1e-8 * self.whole.scales.variance).process().ok()?;
        Screen::new(process, self.thinned.as_deref().unwrap_or(self.data)).ok()
    }

    /// Starts for all open components at once, which find optima that no greedy order leads to.
    fn joint_starts(&self, base: &Guess, open: &[usize], components: &[Component]) -> Vec<Guess> {
        let scales = self.whole.scales;
        let periodic: Vec<&Component> = open
            .iter()
            .map(|&slot| &components[slot])
            .filter(|one| one.lacks(Role::Period))
            .collect();
        let mut peaks = periodic.first().map_or(Vec::new(), |first| self.peaks(base, first));
        peaks.truncate(2 * periodic.len() + 2);
        let start = |index: usize| {
            let (mut guess, mut unused) = (base.clone(), peaks.clone());
            for (&slot, share) in open.iter().zip(spread_evenly(index, open.len())) {
                let length = scales.length_at(share);
                let mut seed = Seed {
                    variance: variation(self.data, scales, length) / open.len() as f64,
                    length,
                    period: 4.0 * length,
                };
                if components[slot].lacks(Role::Period) && !unused.is_empty() {
                    let peak =
                        unused.remove((share * (index / 2) as f64).round() as usize % unused.len());
                    seed = Seed {
                        length: peak.length.powf(share) * (2.0 * peak.period).powf(1.0 - share),
                        ..Seed::coherent(&peak)
                    };
                }
                guess = guess.with(seed.part(slot, &components[slot]));
            }
            guess
        };
        (0..JOINT_STARTS).map(start).collect()
    }

    /// The best that the starts lead to. If none can be evaluated, the first one's error.
    pub fn race(&self, starts: Vec<Guess>) -> Result<Guess, Error> {
        Ok(self.ranked(starts)?.swap_remove(0))
    }

    /// The finalists of a race, the best first. There is one at least, unless there is no start.
    pub fn ranked(&self, starts: Vec<Guess>) -> Result<Vec<Guess>, Error> {
        let run = |starts: &[Guess], budget: usize| {
            let results = self.improved(starts, budget, 0.1 * SETTLED);
            let mut guesses: Vec<Guess> = results.iter().flatten().cloned().collect();
            guesses.highest_first(|one| one.score);
            guesses.dedup_by(|worse, kept| kept.score - worse.score < SETTLED);
            if guesses.is_empty() { results.into_iter().collect() } else { Ok(guesses) }
        };
        let heat = run(&starts, HEAT)?;
        run(&heat[..heat.len().min(FINALISTS)], FINAL)
    }

    /// Each start after [`Context::improve`] on the rows that are searched.
    pub fn improved(
        &self,
        starts: &[Guess],
        budget: usize,
        gain: f64,
    ) -> Vec<Result<Guess, Error>> {
        self.on_searched(|context| context.improve_each(starts, budget, gain))
    }

    /// If only a part of the rows is searched, a search on all of them, and `guess` roughly tuned there.
    pub fn on_all_rows(&self, guess: &Guess) -> Option<(Self, Guess)> {
        self.thinned.as_ref()?;
        let guess = guess.thawed();
        let tuned = self.whole.improve_along(&guess, self.steps_at(&guess), HEAT, 1.0).ok()?;
        Some((Self { thinned: None, ..*self }, tuned))
    }

    /// Calls `job` with the same search on other values at the same rows.
    pub fn on_other<T>(&self, data: &[Prepared], job: impl FnOnce(&Search) -> T) -> T {
        let profile = &OfData(data);
        let whole = Context { profile, ..self.whole };
        match self.thinned {
            Some(_) => job(&Search::new(data, whole)),
            None => job(&Search { data, thinned: None, whole }),
        }
    }

    /// A preconditioner for all the rows from the part that is searched, if that is less.
    fn steps_at(&self, guess: &Guess) -> Option<DMatrix<f64>> {
        let (searched, rows) = self.rows();
        self.thinned.as_ref()?;
        self.on_searched(|part| part.steps_at(guess, rows as f64 / searched as f64))
    }

    /// Tunes the guess on all the data.
    pub fn finish(&self, guess: &Guess) -> Result<Tuned, Error> {
        if self.thinned.is_none() {
            return self.polish(guess);
        }
        let rough = self.on_searched(|part| part.improve(guess, FINAL, SETTLED));
        let mut best = self.polish(rough.as_ref().unwrap_or(guess))?;
        // A weak period shows only in all the data, so the search on a part will have dropped it.
        for part in guess.parts.iter().filter(|part| part.component.lacks(Role::Period)) {
            if let Some(rival) = self.with_weak_period(&best.guess.without(part.slot), part)
                && rival.score > best.guess.score + 1.0
            {
                best = self.whole.finish(&rival, None)?;
            }
        }
        Ok(best)
    }

    /// Polishes on all the data, with the curvature of the searched part as a guide.
    pub fn polish(&self, guess: &Guess) -> Result<Tuned, Error> {
        self.whole.finish(guess, self.steps_at(guess))
    }

    /// The best of the periodogram's own sinusoids for `part`, judged on all the data without tuning.
    fn with_weak_period(&self, others: &Guess, part: &Part) -> Option<Guess> {
        let judged = |peak: &Peak| {
            let larger = others.with(Seed::coherent(peak).part(part.slot, &part.component));
            self.whole.improve(&larger, 0, SETTLED).ok()
        };
        let peaks = Self { thinned: None, ..*self }.peaks(others, &part.component);
        let tried = peaks.iter().take(FINALISTS).filter_map(judged);
        tried.max_by(|left, right| left.score.total_cmp(&right.score))
    }
}

fn count(data: &[Prepared]) -> usize {
    data.iter().map(|one| one.series.len()).sum()
}

/// A rival must win clearly, so that rounding never decides between equal optima.
fn better(holder: Guess, rival: Result<Guess, Error>) -> Guess {
    rival.ok().filter(|rival| rival.score > holder.score + 10.0 * SETTLED).unwrap_or(holder)
}
