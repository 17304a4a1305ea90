use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use hida_filter::{GaussianProcess, Series};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};
use rayon::prelude::*;

use super::chain::{Chain, Plan, Rounded};
use super::draws::{Draws, FEWEST_DRAWS};
use super::freedom::{Wishes, check_name};
use super::target::Target;
use crate::error::{Error, require};
use crate::optimize::monitor::{Limits, Monitor};
use crate::{Fit, Prior, Setting};

const FEWEST_WARMUP: usize = 50;
const MOST_DRAWS: usize = 10_000_000;

/// What a sampler's progress callback is told after each draw.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SamplingProgress {
    /// Draws so far over all chains, with those of the warm-up.
    pub done: usize,
    /// How many there will be.
    pub total: usize,
    /// Divergences so far, after the warm-up.
    pub divergences: usize,
}

type Callback = dyn Fn(&SamplingProgress) -> ControlFlow<()> + Send + Sync;

/// Draws a model's parameters from their posterior with the No-U-Turn sampler, in parallel chains.
///
/// The chains start around the mode that is nearest to the model's values, and do not look for others,
/// such as another period: fit first. A parameter without a prior gets a flat one if it is a mean, a
/// coefficient, an offset or a scale, and else a wide one on the data's scales, which the draws report.
/// One that is zero and cannot be negative stays zero, unless it has a prior or bounds. A seed gives the
/// same draws with any number of threads.
///
/// ```
/// use hida_fit::{GaussianProcess, Kernel, Prior, Sampler, Series};
///
/// let time: Vec<f64> = (0..60).map(f64::from).collect();
/// let value: Vec<f64> = time.iter().map(|t| (t / 2.0).sin() + 0.2 * (t * t).sin()).collect();
/// let gp = GaussianProcess::new(Kernel::damped_oscillator(0.5, 12.0, 20.0)?, 0.02)?;
/// let sampler = Sampler::new(&gp).with_prior("kernel[0].quality", Prior::log_normal(3.0, 0.5)?);
/// let draws = sampler.with_draws(200).sample(&Series::new(&time, &value)?)?;
///
/// let period = draws.parameter("kernel[0].period").unwrap();
/// assert!(period.quantile(0.01) < 12.57 && 12.57 < period.quantile(0.99));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Sampler {
    process: GaussianProcess,
    wishes: Wishes,
    plan: Plan,
    chains: usize,
    seed: u64,
    callback: Option<Arc<Callback>>,
}

impl Sampler {
    /// A sampler for the [named parameters](GaussianProcess::named_parameters) of `process`, and for the
    /// `slope` of any trend. It takes 1,000 draws in each of 4 chains, after 500 to warm up.
    pub fn new(process: &GaussianProcess) -> Self {
        Self {
            process: process.clone(),
            wishes: Wishes::default(),
            plan: Plan { warmup: 500, draws: 1000, target_acceptance: 0.85 },
            chains: 4,
            seed: 0,
            callback: None,
        }
    }

    /// A sampler for a fit's process, with what that fit held, bounded and believed.
    pub fn after(fit: &Fit) -> Self {
        let mut sampler = Self::new(&fit.process);
        let known = fit.process.named_parameters();
        for (name, setting) in &fit.settings {
            if name == super::target::SLOPE || known.iter().any(|named| named.name == *name) {
                let value = setting.value.filter(|_| setting.is_held);
                let prior = setting.prior.map(Prior::for_sampling);
                sampler.wishes.settings.push((name.clone(), Setting { value, prior, ..*setting }));
            }
        }
        sampler
    }

    /// Holds, starts or bounds a parameter. A name such as `lag[*]` stands for each group's, here and for a
    /// prior.
    ///
    /// # Errors
    /// A name that the model lacks.
    pub fn set(mut self, name: &str, setting: Setting) -> Result<Self, Error> {
        check_name(name, &self.process)?;
        self.wishes.settings.push((name.to_owned(), setting));
        Ok(self)
    }

    /// Gives a parameter a prior. Sampling checks the name.
    pub fn with_prior(mut self, name: &str, prior: Prior) -> Self {
        self.wishes.priors.push((name.to_owned(), prior));
        self
    }

    /// Sets the draws that each chain keeps.
    pub fn with_draws(mut self, draws: usize) -> Self {
        self.plan.draws = draws;
        self
    }

    /// Sets the draws in which each chain first adapts its steps. They are not kept.
    pub fn with_warmup(mut self, draws: usize) -> Self {
        self.plan.warmup = draws;
        self
    }

    /// Sets the number of chains.
    pub fn with_chains(self, chains: usize) -> Self {
        Self { chains, ..self }
    }

    /// Sets the seed, which is 0 by default.
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Sets the acceptance rate that steps are adapted to. The default is 0.85; a higher one takes shorter
    /// steps, which diverge less.
    pub fn with_target_acceptance(mut self, rate: f64) -> Self {
        self.plan.target_acceptance = rate;
        self
    }

    /// Calls `callback` after each draw, from the chain's thread. If it returns [`ControlFlow::Break`],
    /// sampling ends with an error.
    pub fn with_progress(
        self,
        callback: impl Fn(&SamplingProgress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        Self { callback: Some(Arc::new(callback)), ..self }
    }

    /// Runs the chains. A draw costs about ten gradients.
    ///
    /// # Errors
    /// Data that the model refuses, a bad name or setting, nothing to sample, or an interruption.
    pub fn sample(&self, series: &Series) -> Result<Draws, Error> {
        self.check()?;
        let target = &self.wishes.target(&self.process, series)?;
        let summit = &target.summit(&Monitor::new(&Limits::default()))?;

        let (done, divergences, is_cancelled) =
            (AtomicUsize::new(0), AtomicUsize::new(0), AtomicBool::new(false));
        let after_draw = |diverged: bool| {
            let progress = SamplingProgress {
                done: done.fetch_add(1, Relaxed) + 1,
                total: self.chains * (self.plan.warmup + self.plan.draws),
                divergences: divergences.fetch_add(diverged.into(), Relaxed)
                    + usize::from(diverged),
            };
            if is_cancelled.load(Relaxed)
                || self.callback.as_ref().is_some_and(|call| call(&progress).is_break())
            {
                is_cancelled.store(true, Relaxed);
                return ControlFlow::Break(());
            }
            ControlFlow::Continue(())
        };
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        let seeds: Vec<u64> = (0..self.chains).map(|_| rng.next_u64()).collect();
        let run = |&seed: &u64| Rounded { target, summit }.run(self.plan, seed, after_draw);
        let chains = seeds.par_iter().with_max_len(1).map(run).collect::<Result<Vec<_>, _>>()?;
        gathered(target, chains)
    }

    fn check(&self) -> Result<(), Error> {
        let Plan { warmup, draws, target_acceptance: rate } = self.plan;
        require(self.chains > 0, "chains", 0.0, "at least 1")?;
        require(draws >= FEWEST_DRAWS, "draws", draws as f64, "at least 4")?;
        require(warmup >= FEWEST_WARMUP, "warmup", warmup as f64, "at least 50")?;
        let total = self.chains as f64 * (draws as f64 + warmup as f64);
        require(
            total <= MOST_DRAWS as f64,
            "the draws of all chains",
            total,
            "at most 10,000,000",
        )?;
        require(rate > 0.0 && rate < 1.0, "target_acceptance", rate, "between 0 and 1").map(drop)
    }
}

fn gathered(target: &Target, chains: Vec<Chain>) -> Result<Draws, Error> {
    let Target { form, free, .. } = target;
    let of_parameter = |place: usize| {
        let values = |chain: &Chain| chain.draws.iter().map(|draw| draw[place]).collect();
        (form.parameters[free[place].index].name.clone(), chains.iter().map(values).collect())
    };
    let parameters = (0..free.len()).map(of_parameter).collect();
    let diverging = chains.iter().map(|chain| chain.diverging.clone()).collect();
    let mut draws = Draws::new(&form.with_values(&form.values())?, parameters, diverging)?;
    draws.evaluations = chains.iter().map(|chain| chain.evaluations).sum();
    for (parameter, free) in draws.parameters.iter_mut().zip(free) {
        (parameter.prior, parameter.has_default_prior) = (free.prior, free.has_weak_prior);
    }
    Ok(draws)
}

impl fmt::Debug for Sampler {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let mut fields = formatter.debug_struct("Sampler");
        fields.field("process", &self.process).field("plan", &self.plan);
        fields.field("chains", &self.chains).field("seed", &self.seed).finish_non_exhaustive()
    }
}
