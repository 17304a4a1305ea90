//! Bringing the sites near enough for the moments' iteration, which from the prior often goes astray.

use super::proposal::{Rule, Stage};
use super::smoothing::{Fault, Ground, Sites, Smoothed};
use super::table::Table;
use crate::engine::lanes::Lanes;
use crate::engine::rowwise::{RowTask, load, over_rows, store};
use crate::likelihood::density::{Bend, Density};

const MOST_NEWTON_STEPS: usize = 60;
const MOST_MIXTURE_STEPS: usize = 40;
const MOST_HALVINGS: usize = 30;
/// Newton's method needs a density that bends over more than this share of the prior's deviation.
const SHARPEST: f64 = 0.03;

/// So many spreads from the median, a value has no say in the first pass.
const WILD: f64 = 1e3;

/// What the passes of one iteration share.
pub(super) struct Setting<'a, D> {
    pub ground: Ground<'a>,
    pub table: &'a Table<D>,
    pub prior_variance: f64,
    /// A site is a value over a precision, so none may be 0. One this small changes nothing.
    pub least_precision: f64,
}

impl<D: Density> Setting<'_, D> {
    pub fn stage(&self, rule: Rule, smoothed: Smoothed, earlier: Option<&Stage>) -> Stage {
        Stage::new(self.ground.backend, self.table, rule, smoothed, earlier)
    }

    /// The posterior a share `step` of the way to what `stage` asks for.
    pub fn after(&self, stage: &Stage, step: f64) -> Result<Smoothed, Fault> {
        let sites = stage.stepped(self.ground.backend, self.table, step, self.least_precision);
        self.ground.smooth(sites, stage.smoothed.fitted.as_ref())
    }

    pub fn start(&self) -> Result<Smoothed, Fault> {
        if !D::IS_LOG_CONCAVE {
            return self.by_mixture();
        }
        let softened = self.table.softened(1.0 / (SHARPEST * self.prior_variance.sqrt()));
        let table = softened.as_ref().unwrap_or(self.table);
        let ground = Ground { regressors: None, ..self.ground };
        let smoothed = Setting { ground, table, ..*self }.by_newton()?;
        match self.ground.regressors {
            Some(_) => self.ground.smooth(smoothed.sites, None),
            None => Ok(smoothed),
        }
    }

    fn first_sites(&self) -> Sites {
        let Setting { table, prior_variance, least_precision, .. } = *self;
        let mut columns = [vec![0.0; table.len()], vec![0.0; table.len()]];
        over_rows(
            self.ground.backend,
            &mut columns,
            First { table, prior_variance, least_precision },
        );
        let [value, error] = columns;
        table.with_measured(Sites { value, error })
    }

    fn by_mixture(&self) -> Result<Smoothed, Fault> {
        let mut sites = self.first_sites();
        mute_wild(&mut sites, self.prior_variance);
        let mut stage = self.stage(Rule::Mixture, self.ground.smooth(sites, None)?, None);
        for _ in 0..MOST_MIXTURE_STEPS {
            stage = self.stage(Rule::Mixture, self.after(&stage, 1.0)?, Some(&stage));
            if stage.proposal.totals.movement < 0.1 {
                break;
            }
        }
        Ok(stage.smoothed)
    }

    /// Towards the posterior's mode, with a line search.
    fn by_newton(&self) -> Result<Smoothed, Fault> {
        let mut stage =
            self.stage(Rule::Newton, self.ground.smooth(self.first_sites(), None)?, None);
        let mut height = self.height(&stage);
        for _ in 0..MOST_NEWTON_STEPS {
            let mut next = self.stage(Rule::Newton, self.after(&stage, 1.0)?, Some(&stage));
            let totals = next.proposal.totals;
            if totals.stride < 1.0 && totals.residual < 0.3 {
                return Ok(next.smoothed);
            }
            for _ in 0..MOST_HALVINGS {
                if self.height(&next) >= height {
                    break;
                }
                next = self.stage(Rule::Newton, halfway(next.smoothed, &stage.smoothed), None);
            }
            let gain = self.height(&next) - height;
            (stage, height) = (next, height + gain);
            if gain < 1e-3 {
                break;
            }
        }
        self.after(&stage, 1.0)
    }

    /// The logarithm of the posterior's density at the mean, up to a constant.
    fn height(&self, Stage { smoothed, proposal }: &Stage) -> f64 {
        proposal.totals.level + smoothed.log_prior() + self.table.level_of_measured(smoothed)
    }
}

/// A value such as 1e20 would drag all the others so far that they lose their digits.
fn mute_wild(Sites { value, error }: &mut Sites, prior_variance: f64) {
    let present = value.iter().copied().filter(|value| !value.is_nan());
    let mut some: Vec<f64> = present.step_by(value.len().div_ceil(1000).max(1)).collect();
    some.sort_unstable_by(f64::total_cmp);
    let Some(&median) = some.get(some.len() / 2) else { return };
    let spread = prior_variance.sqrt() + (some[3 * some.len() / 4] - some[some.len() / 4]);
    for (value, error) in value.iter_mut().zip(error) {
        let reach = WILD * (spread + *error);
        if (*value - median).abs() > reach {
            (*value, *error) = (median, reach);
        }
    }
}

/// The prior's slope is linear in the mean, and at the mode of a pass it is minus the sites'.
fn halfway(mut far: Smoothed, near: &Smoothed) -> Smoothed {
    for (far, near) in [(&mut far.mean, &near.mean), (&mut far.slope, &near.slope)] {
        far.iter_mut().zip(near).for_each(|(far, &near)| *far = far.midpoint(near));
    }
    far
}

/// The sites before any posterior is known.
#[derive(Clone, Copy)]
struct First<'a, D> {
    table: &'a Table<D>,
    prior_variance: f64,
    least_precision: f64,
}

impl<D: Density> RowTask for First<'_, D> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self, zero: V, start: usize, out: &mut [&mut [f64]]) {
        let (table, one) = (self.table, zero.splat(1.0));
        for place in (0..out[0].len()).step_by(V::WIDTH) {
            let first = start + place;
            let gain = load(zero, &table.gain[first..], f64::NAN);
            let at_prior = load(zero, &table.shift[first..], 0.0);
            let (value, variance) = if D::IS_LOG_CONCAVE {
                // Where a density rises towards its bend it is nearly straight, and a step would overshoot.
                let numbers = &table.numbers(zero, first);
                let is_falling =
                    zero.at_most(table.density.bend(numbers, at_prior).slope * at_prior);
                let x = V::select(is_falling, at_prior, zero);
                let Bend { slope, curvature } = table.density.bend(numbers, x);
                let variance =
                    one / (curvature * gain * gain).max(zero.splat(self.least_precision));
                ((x - at_prior) / gain + slope * gain * variance, variance)
            } else {
                // With the prior's variance as further noise, no outlier is taken at its word.
                (-at_prior / gain, zero.splat(self.prior_variance) + one / (gain * gain))
            };
            store(value, &mut out[0][place..]);
            store(V::select(gain.is_number(), variance.sqrt(), zero), &mut out[1][place..]);
        }
    }
}
