//! The forward pass over a whole series: run the stretches, then join them.

use super::forward::{Forward, Pass, Stretch};
use super::guard::{self, Failure};
use super::lanes::dispatch;
use super::model::Model;
use super::plan::{Plan, in_batches};
use super::rows::Rows;
use super::summary::{Response, State, Summary, Totals};
use crate::Backend;

/// The growth of rounding errors that joining may cause, from the prior and from a warm reference.
pub(crate) const GROWTH_FROM_PRIOR: f64 = 1e5;
pub(crate) const GROWTH_WHEN_WARM: f64 = 1e8;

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
    solve_from(
        &State::centred(model.stationary.clone(), 1 + rows.regressors.len()),
        backend,
        model,
        rows,
        keep,
    )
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
        attempt(backend, model, rows, start, keep, probe)
            .or_else(|| attempt(Backend::Sequential, model, rows, start, keep, probe))
    };
    let Some(solution) = attempt(keep, false) else {
        return Err(guard::locate(model, rows, start)
            .unwrap_or(Failure::Overflow { row: rows.len().saturating_sub(1) }));
    };
    if guard::is_suspect(model, &solution.totals)
        && !attempt(Keep::Totals, true)
            .is_some_and(|probed| guard::agree(&solution.totals, &probed.totals))
        && let Some(failure) = guard::locate(model, rows, start)
    {
        return Err(failure);
    }
    Ok(solution)
}

/// `None` if the recursion broke down, or the stretches could not be joined to full accuracy.
fn attempt(
    backend: Backend,
    model: &Model,
    rows: &Rows,
    start: &State,
    keep: Keep,
    probe: bool,
) -> Option<Solution> {
    let plan = Plan::new(backend, model, rows);
    let pass = Pass {
        model,
        rows,
        plan: &plan,
        track: plan.stretches.len() > 1 || keep == Keep::Response,
        probe,
    };
    let tiles = if keep == Keep::Checkpoints { rows.len().div_ceil(plan.tile) } else { 0 };
    let mut checkpoints = vec![0.0; tiles * model.packed_len()];

    let prior = State::centred(model.stationary.clone(), start.means.ncols());
    let whole = plan
        .stretches
        .iter()
        .enumerate()
        .map(|(k, rows)| (if k == 0 { start } else { &prior }, rows.len()));
    let mut summaries = run(pass, whole, &mut checkpoints)?;
    let with_responses = keep != Keep::Totals;
    let joined = match join(start, &summaries, with_responses, GROWTH_FROM_PRIOR) {
        Some(joined) => joined,
        None => {
            // The data say far more than the prior, so correcting it cancels. Where the stretch
            // before ended is much nearer to the truth, and was found without any correction.
            let ends = std::iter::once(start).chain(summaries.iter().map(|summary| &summary.end));
            let heads =
                run(pass, ends.zip(summaries.iter().map(|summary| summary.head_len)), &mut [])?;
            summaries.iter_mut().zip(heads).for_each(|(summary, head)| summary.replace_head(head));
            join(start, &summaries, with_responses, GROWTH_WHEN_WARM)?
        }
    };
    if tiles > 0 && pass.track {
        run(
            Pass { track: false, ..pass },
            joined.iter().map(|summary| (&summary.start, summary.head_len)),
            &mut checkpoints,
        )?;
    }

    let mut totals = Totals::zero(start.means.ncols());
    for summary in &joined {
        totals.add(&summary.head);
        totals.add(&summary.tail);
    }
    let end = joined.last()?.end.clone();
    let responses = joined.into_iter().map(|summary| summary.response).collect();
    totals.is_sound().then_some(Solution { plan, totals, end, responses, checkpoints })
}

/// Filters the given number of leading rows of each stretch from the given start.
fn run<'a>(
    pass: Pass,
    starts: impl Iterator<Item = (&'a State, usize)>,
    checkpoints: &mut [f64],
) -> Option<Vec<Summary>> {
    let (plan, packed) = (pass.plan, pass.model.packed_len());
    let stretches = plan.stretches.iter().zip(starts).zip(plan.split_by_tiles(checkpoints, packed));
    let mut stretches: Vec<Stretch> = stretches
        .map(|((rows, (start, len)), checkpoints)| {
            let own = checkpoints.len().min(len.div_ceil(plan.tile) * packed);
            Stretch {
                rows: rows.start..rows.start + len,
                start,
                checkpoints: &mut checkpoints[..own],
            }
        })
        .collect();
    let batches = in_batches(&mut stretches, plan.backend.width(), pass.rows.len(), |batch| {
        dispatch(plan.backend, pass.model, Forward(pass, batch))
    });
    let summaries: Vec<Summary> = batches.into_iter().flatten().collect();
    summaries
        .iter()
        .all(|summary| summary.head.is_sound() && summary.tail.is_sound())
        .then_some(summaries)
}

/// Rebases each summary on the end of the one before.
pub(crate) fn join(
    start: &State,
    summaries: &[Summary],
    with_responses: bool,
    allowed_growth: f64,
) -> Option<Vec<Summary>> {
    let mut joined: Vec<Summary> = Vec::with_capacity(summaries.len());
    for summary in summaries {
        let (moved, growth) =
            summary.rebased(joined.last().map_or(start, |before| &before.end), with_responses)?;
        if growth > allowed_growth {
            return None;
        }
        joined.push(moved);
    }
    Some(joined)
}
