//! Updating all sites at once, with a damped step, until they settle.

use super::proposal::{Rule, Stage, Totals};
use super::smoothing::{Fault, Ground, Smoothed};
use super::start::Setting;
use super::table::Table;
use crate::likelihood::density::Density;

/// Settled means that no marginal has further to go than this, in its own deviations. The error of the
/// likelihood is of second order in that. That of its gradient is of the first, and is differenced by tuners.
const TOLERANCE: f64 = 1e-4;
const TOLERANCE_FOR_GRADIENT: f64 = 1e-6;
/// Where rounding keeps the changes above the latter, the former will do once so many passes have not lowered them.
const PATIENCE: usize = 12;
const MOST_PASSES: usize = 2000;
const MOST_ROUGH_PASSES: usize = 4;
const FAR: f64 = 3e-3;
const LEAST_STEP: f64 = 1e-6;
const MOST_STEP: f64 = 1.25;

/// Sites that have settled.
pub(crate) struct Settled {
    pub smoothed: Smoothed,
    pub log_likelihood: f64,
    /// Its derivative for the likelihood's own parameter, if that was asked for.
    pub by_parameter: f64,
}

pub(crate) enum Unsettled {
    /// Not even the start has a posterior.
    Start(Fault),
    Moving {
        passes: usize,
        change: f64,
    },
}

pub(crate) fn settle<D: Density>(
    ground: Ground,
    table: &Table<D>,
    for_gradient: bool,
) -> Result<Settled, Unsettled> {
    let prior_variance = ground.model.magnitude(0);
    // A regressor whose rows all say nothing is left to its prior, but must not be lost to rounding before that.
    let least_share = if ground.regressors.is_some() { 1e-9 } else { 1e-15 };
    let least_precision = least_share / prior_variance.max(table.widest_bend().powi(2));
    let setting = Setting { ground, table, prior_variance, least_precision };
    let tolerance = if for_gradient { TOLERANCE_FOR_GRADIENT } else { TOLERANCE };
    let start = setting.start().map_err(Unsettled::Start)?;
    let stage =
        setting.iterate(setting.stage(rule::<D>(0, f64::INFINITY), start, None), tolerance)?;

    let log_likelihood = setting.log_likelihood(&stage);
    if !(for_gradient && D::HAS_PARAMETER) {
        return Ok(Settled { smoothed: stage.smoothed, log_likelihood, by_parameter: 0.0 });
    }
    let Stage { smoothed, proposal } =
        setting.stage(Rule::MomentsAndParameter, stage.smoothed, None);
    let by_parameter = proposal.totals.by_parameter + table.constant_by_parameter();
    Ok(Settled { smoothed, log_likelihood, by_parameter })
}

impl<D: Density> Setting<'_, D> {
    fn iterate(&self, mut stage: Stage, tolerance: f64) -> Result<Stage, Unsettled> {
        let mut step = 1.0;
        let mut change = f64::INFINITY;
        let mut least = Least { change, pass: 0 };
        let mut bound = self.bound(&stage);
        let rounding = 1e-6 + 1e-8 * self.table.len() as f64;
        for pass in 1..=MOST_PASSES {
            let rule = rule::<D>(pass, stage.proposal.totals.residual);
            let next =
                self.after(&stage, step).ok().map(|next| self.stage(rule, next, Some(&stage)));
            let next = next
                .filter(|next| next.proposal.totals.is_finite())
                .map(|next| (self.bound(&next), next));
            let Some((new_bound, next)) = next.filter(|(new, _)| *new >= bound - rounding) else {
                step *= 0.5;
                if step < LEAST_STEP {
                    return Err(Unsettled::Moving { passes: pass, change });
                }
                continue;
            };
            let totals = next.proposal.totals;
            change = coming_change(totals, stage.proposal.totals, step);
            (stage, bound) = (next, new_bound);
            if change < least.change {
                least = Least { change, pass };
            }
            let is_at_floor = change < TOLERANCE && pass > least.pass + PATIENCE;
            let is_short = stage.smoothed.fitted.as_ref().is_some_and(|fitted| fitted.is_short);
            if (change < tolerance || is_at_floor) && !is_short && rule == Rule::Moments {
                return Ok(stage);
            }
            step = next_step(step, totals).min(if D::IS_LOG_CONCAVE { MOST_STEP } else { 1.0 });
        }
        Err(Unsettled::Moving { passes: MOST_PASSES, change })
    }

    /// With the posterior q, the prior p and the sites t, which are 1 at q's mean m, this is the sum of the rows'
    /// levels and ln ∫ p t = ln p(m) − ln q(m). No term of that grows as a site's precision goes to 0.
    fn log_likelihood(&self, Stage { smoothed, proposal }: &Stage) -> f64 {
        let of_rows =
            proposal.totals.level + self.table.constant + self.table.level_of_measured(smoothed);
        let narrowing = smoothed.smoother.totals().log_determinant + proposal.totals.log_precision;
        of_rows + smoothed.log_prior() - 0.5 * narrowing
    }

    /// What a step must not lower. Expectation propagation has no such thing.
    fn bound(&self, stage: &Stage) -> f64 {
        if D::IS_LOG_CONCAVE {
            return 0.0;
        }
        let of_coefficients = stage.smoothed.fitted.as_ref().map_or(0.0, |own| own.log_prior);
        self.log_likelihood(stage) + of_coefficients
    }
}

/// `residual` is that of the pass before. A bound is compared from pass to pass, and so is never rough.
fn rule<D: Density>(pass: usize, residual: f64) -> Rule {
    let is_far = pass < MOST_ROUGH_PASSES && residual > FAR;
    if D::IS_LOG_CONCAVE && is_far { Rule::RoughMoments } else { Rule::Moments }
}

struct Least {
    change: f64,
    pass: usize,
}

/// Many rows may each ask for little, and together move the marginals much further. The last step shows by
/// how much.
fn coming_change(now: Totals, before: Totals, step: f64) -> f64 {
    let shrinking =
        if before.residual > 0.0 { (now.residual / before.residual).min(1.0) } else { 1.0 };
    // The sum of the changes that follow, if each shrinks as this one did.
    now.residual.max(now.movement / step * shrinking) / (1.0 - shrinking.min(0.9))
}

/// Shorter if the proposals swing back and forth, and else a little longer. It exceeds 1 while they keep falling
/// short the same way.
fn next_step(step: f64, totals: Totals) -> f64 {
    match totals.along_earlier / totals.earlier_squared {
        swing if swing < -0.3 => (step / (1.0 - swing)).max(0.05_f64.min(step)),
        swing if swing > 0.0 => (1.1 * step).min(1.0).max(step / (1.0 - swing.min(0.5))),
        _ => (1.1 * step).min(1.0),
    }
}
