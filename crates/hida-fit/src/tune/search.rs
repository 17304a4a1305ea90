//! The search for the best of many local optima.
//!
//! Components are added one at a time, each from several seeds that race for a few iterations. Then
//! each is taken out and seeded again beside the others. A long series is searched on a part of its
//! rows, and only the winner is tuned on all of them.

use hida_filter::GaussianProcess;
use hida_kernel::Role;

use super::component::Component;
use super::data::{Prepared, profile};
use super::guess::Guess;
use super::periodogram::Peak;
use super::problem::{Context, Tuned};
use super::seeds::{Seed, peaks, seeds, variation};
use crate::Error;
use crate::optimize::monitor::Monitor;
use crate::optimize::spread_evenly;

/// Evaluations for each start in the first heat, and for each of the finalists after it.
const HEAT: usize = 20;
const FINAL: usize = 120;
const FINALISTS: usize = 3;
/// The gain in log-likelihood at which a run in the race is finished.
const SETTLED: f64 = 1e-3;
const PEAKS_PER_VIEW: usize = 3;
const JOINT_STARTS: usize = 8;
/// Each peak of the three views gives at most three seeds, and three more are broad.
const MOST_SEEDS: usize = 9 * PEAKS_PER_VIEW + 3;
/// The most evaluations that [`Search::insert`] takes.
pub(super) const MOST_PER_INSERT: usize = MOST_SEEDS * (HEAT + 1) + FINALISTS * (FINAL + 1);

/// The most rows that are searched; a series must be twice as long before it is thinned.
const SEARCH_ROWS: usize = 4000;

pub(crate) struct Search<'a> {
    data: &'a [Prepared],
    thinned: Option<Vec<Prepared>>,
    whole: Context<'a>,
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
        let of_part = |process: &GaussianProcess| profile(thinned, process);
        job(Context { profile: &of_part, is_whole: false, ..self.whole })
    }

    pub fn monitor(&self) -> &Monitor {
        self.whole.monitor
    }

    /// The number of rows searched, and of all rows.
    pub fn rows(&self) -> (usize, usize) {
        (count(self.thinned.as_deref().unwrap_or(self.data)), count(self.data))
    }

    pub fn is_interrupted(&self) -> bool {
        self.whole.monitor.interruption().is_some()
    }

    /// White noise alone.
    pub fn empty(&self) -> Guess {
        Guess::new(Vec::new(), self.whole.noise.value.unwrap_or(self.whole.scales.noise))
    }

    /// The best model of these components that the search finds, not yet polished.
    pub fn best(&self, components: &[Component]) -> Result<Guess, Error> {
        let (mut open, given): (Vec<usize>, Vec<usize>) =
            (0..components.len()).partition(|&slot| components[slot].is_open());
        // Components whose period is known go first, and those that need one last.
        open.sort_by_key(|&slot| {
            (
                components[slot].lacks(Role::Period),
                components[slot].index_of(Role::Period).is_none(),
            )
        });
        let mut guess = self.empty();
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
            self.peaks(others, PEAKS_PER_VIEW)
        } else {
            Vec::new()
        };
        let (scales, mut others) = (self.whole.scales, others.clone());
        if self.whole.noise.value.is_none() {
            // The noise may have stood in for the missing component, or shrunk to where it has no slope.
            others.noise = others.noise.clamp(0.03 * scales.noise, scales.noise);
        }
        let seeds = seeds(component, &peaks, self.data, scales, others.parts.is_empty());
        self.race(seeds.into_iter().map(|seed| others.with(seed.part(slot, component))).collect())
    }

    fn peaks(&self, guess: &Guess, each: usize) -> Vec<Peak> {
        if self.is_interrupted() {
            return Vec::new();
        }
        // A model that is singular without the component still needs periods to try.
        let noisy =
            Guess { noise: guess.noise.max(1e-8 * self.whole.scales.variance), ..guess.clone() };
        peaks(&noisy, self.data, self.whole.scales, each).unwrap_or_default()
    }

    /// Starts for all open components at once, which find optima that no greedy order leads to.
    fn joint_starts(&self, base: &Guess, open: &[usize], components: &[Component]) -> Vec<Guess> {
        let scales = self.whole.scales;
        let periodic = open.iter().filter(|&&slot| components[slot].lacks(Role::Period)).count();
        let peaks = if periodic > 0 { self.peaks(base, periodic + 1) } else { Vec::new() };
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
                        length: peak.span.powf(share) * (2.0 * peak.period).powf(1.0 - share),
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
        let run = |starts: &[Guess], budget: usize| {
            let results = self.on_searched(|context| {
                let improve = |start: &Guess| context.improve(start, budget, 0.1 * SETTLED);
                context.monitor.run_all(starts, budget + 1, improve)
            });
            let mut guesses: Vec<Guess> = results.iter().flatten().cloned().collect();
            guesses.sort_by(|left, right| right.log_likelihood.total_cmp(&left.log_likelihood));
            guesses.dedup_by(|worse, kept| kept.log_likelihood - worse.log_likelihood < SETTLED);
            if guesses.is_empty() { results.into_iter().collect() } else { Ok(guesses) }
        };
        let heat = run(&starts, HEAT)?;
        Ok(run(&heat[..heat.len().min(FINALISTS)], FINAL)?.swap_remove(0))
    }

    /// Tunes the guess on all the data.
    pub fn finish(&self, guess: &Guess) -> Result<Tuned, Error> {
        let mut best = self.polish(guess)?;
        if self.thinned.is_some() {
            // A weak period shows only in all the data, so the search on a part will have dropped it.
            for part in guess.parts.iter().filter(|part| part.component.lacks(Role::Period)) {
                if let Some(rival) = self.with_weak_period(
                    &best.guess.without(part.slot),
                    part.slot,
                    &part.component,
                ) && rival.log_likelihood > best.guess.log_likelihood + 1.0
                {
                    best = self.polish_in_place(&rival)?;
                }
            }
        }
        Ok(best)
    }

    /// Polishes on all the data, with the curvature of the searched part as a guide.
    pub fn polish(&self, guess: &Guess) -> Result<Tuned, Error> {
        let (searched, rows) = self.rows();
        if searched == rows {
            return self.polish_in_place(guess);
        }
        self.on_searched(|part| match part.improve(guess, FINAL, SETTLED) {
            Ok(rough) => {
                self.whole.finish(&rough, part.steps_at(&rough, rows as f64 / searched as f64))
            }
            Err(_) => self.polish_in_place(guess),
        })
    }

    /// Polishes on all the data, without a look at the searched part.
    pub fn polish_in_place(&self, guess: &Guess) -> Result<Tuned, Error> {
        self.whole.finish(guess, None)
    }

    /// The best of the periodogram's own sinusoids beside `others`, judged on all the data without tuning.
    pub fn with_weak_period(
        &self,
        others: &Guess,
        slot: usize,
        component: &Component,
    ) -> Option<Guess> {
        self.thinned.as_ref()?;
        let judged = |peak: &Peak| {
            let larger = others.with(Seed::coherent(peak).part(slot, component));
            self.whole.improve(&larger, 0, SETTLED).ok()
        };
        self.peaks(others, 1)
            .iter()
            .filter_map(judged)
            .max_by(|left, right| left.log_likelihood.total_cmp(&right.log_likelihood))
    }
}

fn count(data: &[Prepared]) -> usize {
    data.iter().map(|one| one.series.len()).sum()
}

/// A rival must win clearly, so that rounding never decides between equal optima.
fn better(holder: Guess, rival: Result<Guess, Error>) -> Guess {
    rival
        .ok()
        .filter(|rival| rival.log_likelihood > holder.log_likelihood + 10.0 * SETTLED)
        .unwrap_or(holder)
}
