//! Tuning one guess.

use hida_filter::{Likelihood, PerGroup};
use hida_kernel::Role;
use nalgebra::DMatrix;

use super::grouping::{Member, parse_name};
use super::guess::Guess;
use super::profile::Profile;
use super::scales::Scales;
use super::setting::Setting;
use super::tuning::{Judge, Tuning, improve_abreast};
use crate::optimize::monitor::Monitor;
use crate::optimize::space::{Freedom, Space};
use crate::optimize::{
    ABREAST, Bounds, Evaluated, Objective, Polished, curvature, descend, polish, polish_quickly,
};
use crate::{Error, Estimate};

/// With fewer degrees of freedom, a few rows that a curve meets exactly outweigh all the others.
const USUAL_DEGREES: (f64, f64) = (0.7, 1e3);
const LEAST_DISPERSION: f64 = 1e-3;

/// What stays the same while models are tried on one set of data.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub profile: &'a dyn Profile,
    /// Whether that is the likelihood of all the data.
    pub is_whole: bool,
    pub scales: &'a Scales,
    pub noise: Setting,
    /// That of the likelihood's own parameter.
    pub tails: Setting,
    pub members: &'a [Member],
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
    /// White noise alone, with each group at its start.
    pub fn empty(self) -> Guess {
        let groups = self.members.iter().map(Member::start).collect();
        Guess::empty(self.noise.value.unwrap_or(self.scales.noise), groups)
    }

    /// Passes each noise variance whose setting `is_meant` through `change`, which is also given what
    /// the data suggest for it.
    pub fn change_noise(
        self,
        guess: &mut Guess,
        is_meant: impl Fn(Setting) -> bool,
        change: impl Fn(f64, f64) -> f64,
    ) {
        if is_meant(self.noise) {
            guess.noise = change(guess.noise, self.scales.noise);
        }
        let kind = PerGroup::NoiseVariance;
        for (group, member) in guess.groups.iter_mut().zip(self.members) {
            if member.setting(kind).is_some_and(&is_meant) {
                *group = group.clone().with(kind, change(group.value(kind), member.usual_noise));
            }
        }
    }

    /// Where a group's lag is sought. A side that the caller left open lies half the span beyond zero,
    /// its start and the other side.
    pub fn lag_range(self, group: usize) -> Bounds {
        let setting = self.members[group].setting(PerGroup::Lag).unwrap_or_default();
        let (lower, upper) = setting.range.unwrap_or((f64::NEG_INFINITY, f64::INFINITY));
        let believed = setting.prior.map(|prior| prior.centre());
        let named = [0.0, lower, upper].into_iter().chain(setting.value).chain(believed);
        let named = named.filter(|lag| lag.is_finite());
        let reach = 0.5 * self.scales.span;
        Bounds {
            lower: if lower.is_finite() {
                lower
            } else {
                named.clone().fold(0.0, f64::min) - reach
            },
            upper: if upper.is_finite() { upper } else { named.fold(0.0, f64::max) + reach },
        }
    }

    /// The setting of a group's parameter, and how it may move unless that holds it.
    fn of_group(self, guess: &Guess, kind: PerGroup, label: &str) -> Option<(Setting, Freedom)> {
        let group = self.members.iter().position(|member| member.label == label)?;
        let member = &self.members[group];
        let mut setting = member.setting(kind)?;
        let in_units = |unit: f64, Bounds { lower, upper }: Bounds| Freedom {
            unit,
            bounds: Bounds { lower: lower / unit, upper: upper / unit },
        };
        let freedom = match kind {
            PerGroup::Lag => {
                setting.is_held |= !guess.moves_lags;
                in_units(guess.resolution(self.scales), self.lag_range(group))
            }
            PerGroup::Scale => {
                let far = 1e7 * member.usual_scale;
                let (lower, upper) = setting.range.unwrap_or((-far, far));
                let open = |end: f64, far: f64| if end.is_finite() { end } else { far };
                in_units(
                    member.usual_scale,
                    Bounds {
                        lower: open(lower, upper.min(0.0) - far),
                        upper: open(upper, lower.max(0.0) + far),
                    },
                )
            }
            _ => {
                let (lower, upper) = self.scales.usual_range(Role::Noise);
                let unit = member.usual_scale.powi(2);
                Freedom::within(setting.bounds((lower * unit, upper * unit)))
            }
        };
        Some((setting, freedom))
    }

    fn judge(self) -> Judge<'a> {
        let Self { profile, is_whole, scales, monitor, .. } = self;
        Judge { profile, is_whole, span: scales.span, monitor }
    }

    fn problem(self, guess: &Guess) -> Result<Tuning<'a>, Error> {
        let process = guess.process_to_tune()?;
        let mut settings = guess.parts.iter().flat_map(|part| {
            part.component
                .settings
                .iter()
                .map(|&own| Setting { is_held: own.is_held || part.is_frozen, ..own })
        });
        let mut priors = Vec::new();
        let space = Space::new(process.named_parameters(), |index, named| {
            let usual = match (named.role, guess.likelihood) {
                (Role::Tails, Likelihood::StudentT { .. }) => USUAL_DEGREES,
                (Role::Tails, _) => (LEAST_DISPERSION, self.scales.most_dispersion),
                (role, _) => self.scales.usual_range(role),
            };
            let positive = |setting: Setting| (setting, Freedom::within(setting.bounds(usual)));
            let (setting, freedom) = match (parse_name(&named.name), named.role) {
                (Some((kind, label)), _) => self.of_group(guess, kind, label)?,
                (None, Role::Noise) => positive(self.noise),
                (None, Role::Tails) => positive(self.tails),
                (None, Role::Mean) => return None,
                (None, _) => positive(settings.next()?),
            };
            priors.extend(setting.prior.map(|prior| (index, prior)));
            (!setting.is_held).then_some(freedom)
        });
        Ok(Tuning { judge: self.judge(), space: space.with_priors(priors), process })
    }

    /// Descends for at most `budget` evaluations after the first, or until a step gains less than `gain`.
    pub fn improve(self, guess: &Guess, budget: usize, gain: f64) -> Result<Guess, Error> {
        self.improve_along(guess, None, budget, gain)
    }

    /// The same for each of several starts.
    pub fn improve_each(
        self,
        starts: &[Guess],
        budget: usize,
        gain: f64,
    ) -> Vec<Result<Guess, Error>> {
        let has_room = self.monitor.has_room_for(starts.len() * (budget + 1) + 1);
        if !(self.profile.takes_batches() && has_room) {
            return self
                .monitor
                .run_all(starts, budget + 1, |start| self.improve(start, budget, gain));
        }
        let batches: Vec<&[Guess]> = starts.chunks(ABREAST).collect();
        let improved = self.monitor.run_all(&batches, 0, |starts| {
            let problems = starts.iter().map(|guess| self.problem(guess)).collect();
            improve_abreast(self.judge(), starts, problems, budget, gain)
        });
        improved.into_iter().flatten().collect()
    }

    /// As [`improve`](Self::improve), with a preconditioner.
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
        let problem = self.problem(guess)?;
        let best = descend(&problem, problem.start()?, steps, budget, gain);
        problem.moved(guess, &best)
    }

    /// Steps of unit curvature at `guess`, for `weight` times as many data.
    pub fn steps_at(self, guess: &Guess, weight: f64) -> Option<DMatrix<f64>> {
        let problem = self.problem(guess).ok()?;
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
        let problem = self.problem(guess)?;
        let optimum = polish(&problem, problem.start()?);
        Ok(Tuned {
            guess: problem.moved(guess, &optimum.best)?,
            estimates: problem.space.estimates(&optimum),
            converged: optimum.converged,
        })
    }
}
