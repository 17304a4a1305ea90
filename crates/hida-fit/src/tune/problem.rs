//! Tuning one guess.

use hida_filter::GaussianProcess;
use hida_kernel::Role;
use nalgebra::DMatrix;

use super::guess::Guess;
use super::scales::Scales;
use super::setting::Setting;
use crate::optimize::monitor::Monitor;
use crate::optimize::space::{Freedom, Problem, Space};
use crate::optimize::{Evaluated, Objective, Polished, curvature, descend, polish, polish_quickly};
use crate::{Error, Estimate};

/// A log-likelihood at its best mean, with its gradient for the process's named parameters.
pub(crate) type Profile<'a> =
    dyn Fn(&GaussianProcess) -> Result<(f64, Vec<f64>), Error> + Sync + 'a;

/// What stays the same while models are tried on one set of data.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub profile: &'a Profile<'a>,
    /// Whether that is all the data.
    pub is_whole: bool,
    pub scales: &'a Scales,
    pub noise: Setting,
    pub monitor: &'a Monitor,
}

/// A guess at its optimum.
pub(crate) struct Tuned {
    pub guess: Guess,
    /// For the named parameters of its process.
    pub estimates: Vec<Estimate>,
    pub converged: bool,
}

impl<'a> Context<'a> {
    /// `process` is that of `guess`.
    #[expect(clippy::type_complexity, reason = "the closure's type cannot be named")]
    fn problem(
        self,
        guess: &Guess,
        process: &GaussianProcess,
    ) -> Problem<'a, impl Fn(&[f64]) -> Result<(f64, Vec<f64>), Error> + Sync> {
        let mut settings = guess.parts.iter().flat_map(|part| {
            part.component
                .settings
                .iter()
                .map(|&own| Setting { is_held: own.is_held || part.is_frozen, ..own })
        });
        let mut priors = Vec::new();
        let space = Space::new(process.named_parameters(), |index, named| {
            let setting = match named.role {
                Role::Noise => self.noise,
                Role::Mean => return None,
                _ => settings.next()?,
            };
            priors.extend(setting.prior.map(|prior| (index, prior)));
            let usual = self.scales.usual_range(named.role);
            (!setting.is_held).then(|| Freedom::within(setting.bounds(usual)))
        });
        let space = space.with_priors(priors);
        let likelihood = move |values: &[f64]| (self.profile)(&process.with_values(values)?);
        let Self { monitor, is_whole, scales, .. } = self;
        Problem { space, likelihood, span: scales.span, monitor, is_whole }
    }

    /// Descends for at most `budget` evaluations after the first, or until a step gains less than `gain`.
    pub fn improve(self, guess: &Guess, budget: usize, gain: f64) -> Result<Guess, Error> {
        self.improve_along(guess, None, budget, gain)
    }

    /// The same with a preconditioner.
    pub fn improve_along(
        self,
        guess: &Guess,
        steps: Option<DMatrix<f64>>,
        budget: usize,
        gain: f64,
    ) -> Result<Guess, Error> {
        if self.monitor.interruption().is_some() {
            return Ok(guess.clone());
        }
        let process = guess.process_to_tune()?;
        let problem = self.problem(guess, &process);
        let best = descend(&problem, problem.start()?, steps, budget, gain);
        Ok(guess.moved_to(&process.with_values(&problem.space.values(&best.point))?, -best.cost))
    }

    /// Steps of unit curvature at `guess`, for `weight` times as many data.
    pub fn steps_at(self, guess: &Guess, weight: f64) -> Option<DMatrix<f64>> {
        let process = guess.process_to_tune().ok()?;
        let problem = self.problem(guess, &process);
        // A unit step is already far, however flat these data leave the likelihood.
        Some(curvature(&problem, &problem.start().ok()?)?.steps(weight, 1.0))
    }

    /// `steps` is a first preconditioner, if one is known.
    pub fn finish(self, guess: &Guess, steps: Option<DMatrix<f64>>) -> Result<Tuned, Error> {
        self.finish_by(guess, |problem, start| polish(problem, start, steps))
    }

    /// With fewer evaluations, for a `guess` that is nearly tuned.
    pub fn finish_quickly(self, guess: &Guess) -> Result<Tuned, Error> {
        self.finish_by(guess, polish_quickly)
    }

    fn finish_by(
        self,
        guess: &Guess,
        polish: impl FnOnce(&dyn Objective, Evaluated) -> Polished,
    ) -> Result<Tuned, Error> {
        let process = guess.process_to_tune()?;
        let problem = self.problem(guess, &process);
        let optimum = polish(&problem, problem.start()?);
        let process = process.with_values(&problem.space.values(&optimum.best.point))?;
        Ok(Tuned {
            guess: guess.moved_to(&process, -optimum.best.cost),
            estimates: problem.space.estimates(&optimum),
            converged: optimum.converged,
        })
    }
}
