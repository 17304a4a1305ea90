//! The forward pass over a whole series: run the stretches, then join them.

use std::iter::{once, repeat};
use std::ops::Range;

use super::filter::Pass;
use super::forward::{Forward, Stretch};
use super::guard;
pub(crate) use super::join::{GROWTH_FROM_PRIOR, GROWTH_WHEN_WARM, Joining, join};
use super::model::Model;
use super::plan::{Plan, in_batches};
use super::rows::{Failure, Rows};
use super::summary::{Response, State, Summary, Totals};
use crate::Backend;

/// A term is slow if a stretch lasts at most this many of its decay times.
const SLOW: f64 = 10.0;
/// Shorter stretches seldom say so much that they cannot be joined from the prior.
const TILES_WORTH_WARMING: usize = 16;

/// What a forward pass keeps beside its totals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Keep {
    Totals,
    /// The dependence of all the rows on their start.
    Response,
    /// All that a backward pass needs.
    Checkpoints,
}

#[derive(Clone, Debug)]
pub(crate) struct Solution {
    pub plan: Plan,
    pub totals: Totals,
    pub end: State,
    /// Each stretch's dependence on its true start.
    pub responses: Vec<Response>,
    /// The packed state before each tile.
    pub checkpoints: Vec<f64>,
}

/// Filters `rows`, and makes sure that the result can be trusted.
pub(crate) fn solve(
    backend: Backend,
    model: &Model,
    rows: &Rows,
    keep: Keep,
) -> Result<Solution, Failure> {
    let prior = State::centred(model.stationary.clone(), 1 + rows.regressors.len());
    solve_from(&prior, backend, model, rows, keep)
}

/// As [`solve`], from the state `start` at the time before the rows.
pub(crate) fn solve_from(
    start: &State,
    backend: Backend,
    model: &Model,
    rows: &Rows,
    keep: Keep,
) -> Result<Solution, Failure> {
    let attempt = |keep, probe| {
        let attempt = Attempt { model, rows, start, keep, probe };
        attempt.on(backend).or_else(|| attempt.on(Backend::Sequential))
    };
    let Some(mut solution) = attempt(keep, false) else {
        let overflow = Failure::Overflow { row: rows.len().saturating_sub(1) };
        return Err(guard::locate(model, rows, start).unwrap_or(overflow));
    };
    if guard::is_suspect(model, &solution.totals)
        && !attempt(Keep::Totals, true)
            .is_some_and(|probed| guard::agree(&solution.totals, &probed.totals))
        && let Some(failure) = guard::locate(model, rows, start)
    {
        return Err(failure);
    }
    if model.averaging.is_some() && guard::is_suspect(model, &solution.totals) {
        // A mean and the process share nearly all their variance, and conditioning on one cancels it in the other.
        let plan = Plan { is_precise: true, ..Plan::new(Backend::Sequential, model, rows) };
        solution = Attempt { model, rows, start, keep, probe: false }.by(plan).unwrap_or(solution);
    }
    solution.totals.log_determinant += rows.log_determinant;
    Ok(solution)
}

#[derive(Clone, Copy)]
struct Attempt<'a> {
    model: &'a Model,
    rows: &'a Rows<'a>,
    start: &'a State,
    keep: Keep,
    /// Whether to inject rounding errors; see [`guard`].
    probe: bool,
}

impl Attempt<'_> {
    /// `None` if the recursion broke down, or the stretches could not be joined to full accuracy.
    fn on(self, backend: Backend) -> Option<Solution> {
        self.by(Plan::new(backend, self.model, self.rows))
    }

    fn by(self, plan: Plan) -> Option<Solution> {
        let Attempt { model, rows, start, keep, probe } = self;
        let track = plan.stretches.len() > 1 || keep == Keep::Response;
        let pass = Pass { model, rows, plan: &plan, track, probe };
        let tiles = if keep == Keep::Checkpoints { rows.len().div_ceil(plan.tile) } else { 0 };
        let mut checkpoints = vec![0.0; tiles * model.packed_len()];

        let prior = State::centred(model.stationary.clone(), start.means.ncols());
        let warmed = self.warmed(pass, &prior);
        let guesses =
            once(start).chain(warmed.iter().map(|summary| &summary.end)).chain(repeat(&prior));
        let summaries = run(pass, guesses.zip(plan.stretches.iter().cloned()), &mut checkpoints)?;
        let mut joined = self.joined(pass, summaries)?;
        if tiles > 0 && track {
            mend_checkpoints(pass, &joined, &mut checkpoints)?;
        }

        let mut totals = Totals::zero(start.means.ncols());
        for summary in &joined {
            totals.add(&summary.head);
            totals.add(&summary.tail);
        }
        let end = std::mem::replace(&mut joined.last_mut()?.end, prior);
        let responses = joined.into_iter().map(|summary| summary.response).collect();
        totals.is_sound().then_some(Solution { plan, totals, end, responses, checkpoints })
    }

    /// For each stretch but the first, a run over the tile before it; or none. Where the process hardly changes within
    /// a stretch, joining it from the prior would fail, and the pass be wasted.
    fn warmed(self, pass: Pass, prior: &State) -> Vec<Summary> {
        let Pass { model, rows, plan, .. } = pass;
        let (first, later) = (&plan.stretches[0], &plan.stretches[1..]);
        if later.is_empty() || first.len() < TILES_WORTH_WARMING * plan.tile || rows.has_signs {
            return Vec::new();
        }
        let duration = (rows.time[rows.len() - 1] - rows.time[0]) / plan.stretches.len() as f64;
        if model.averaging.is_some()
            || model.rates.iter().all(|rates| rates.decay * duration > SLOW)
        {
            return Vec::new();
        }
        let before = later.iter().map(|own| (prior, own.start - plan.tile..own.start));
        run(Pass { track: false, ..pass }, before, &mut []).unwrap_or_default()
    }

    fn joined(self, pass: Pass, mut summaries: Vec<Summary>) -> Option<Vec<Summary>> {
        let (with_responses, has_signs) = (self.keep != Keep::Totals, self.rows.has_signs);
        let allowing = |allowed_growth| Joining { with_responses, has_signs, allowed_growth };
        if join(self.start, &mut summaries, allowing(GROWTH_FROM_PRIOR)).is_some() {
            return Some(summaries);
        }
        // The data say far more than the prior, so correcting it cancels. Where the stretch before
        // ended is much nearer to the truth.
        let warm_starts = once(self.start).chain(summaries.iter().map(|summary| &summary.end));
        let heads = run(pass, warm_starts.zip(heads(pass.plan, &summaries)), &mut [])?;
        for (summary, head) in summaries.iter_mut().zip(heads) {
            summary.replace_head(head);
        }
        join(self.start, &mut summaries, allowing(GROWTH_WHEN_WARM)).map(|()| summaries)
    }
}

fn heads<'a>(plan: &'a Plan, summaries: &'a [Summary]) -> impl Iterator<Item = Range<usize>> + 'a {
    let stretches = plan.stretches.iter().zip(summaries);
    stretches.map(|(whole, summary)| whole.start..whole.start + summary.head_len)
}

/// Those in the heads came from guessed starts.
fn mend_checkpoints(pass: Pass, joined: &[Summary], checkpoints: &mut [f64]) -> Option<()> {
    let (tile, packed) = (pass.plan.tile, pass.model.packed_len());
    if pass.plan.stretches.iter().all(|rows| rows.len() <= tile) {
        for (summary, checkpoint) in joined.iter().zip(checkpoints.chunks_exact_mut(packed)) {
            checkpoint.copy_from_slice(&summary.start.packed());
        }
        return Some(());
    }
    // No checkpoint in a head follows its last tile.
    let but_last = |head: Range<usize>| head.start..head.start + (head.len() - 1) / tile * tile;
    let starts = joined.iter().map(|summary| &summary.start);
    let heads = heads(pass.plan, joined).map(but_last);
    run(Pass { track: false, ..pass }, starts.zip(heads), checkpoints).map(drop)
}

/// Filters some rows in the place of each stretch, from the given start.
fn run<'a>(
    pass: Pass,
    starts: impl Iterator<Item = (&'a State, Range<usize>)>,
    checkpoints: &mut [f64],
) -> Option<Vec<Summary>> {
    let Pass { model, rows, plan, .. } = pass;
    let packed = model.packed_len();
    let mut stretches = Vec::with_capacity(plan.stretches.len());
    for (checkpoints, (start, rows)) in
        plan.split_by_tiles(checkpoints, packed).into_iter().zip(starts)
    {
        let written = checkpoints.len().min((rows.len() / plan.tile + 1) * packed);
        stretches.push(Stretch { rows, start, checkpoints: &mut checkpoints[..written] });
    }
    let batches = in_batches(&mut stretches, plan.backend.width(), rows.len(), |stretches| {
        plan.run(model, Forward { pass, stretches })
    });
    let mut batches = batches.into_iter();
    let mut summaries = batches.next()?;
    summaries.extend(batches.flatten());
    let is_sound = |summary: &Summary| summary.head.is_sound() && summary.tail.is_sound();
    summaries.iter().all(is_sound).then_some(summaries)
}
