//! Posterior variances from the series run backwards in time, where forwards they would cancel.
//!
//! The smoother finds a variance by subtracting from the filtered one. Just before the data begin, or
//! resume after a gap, that is the prior's, and little of it is left. Reversing time does not change
//! the covariances of a stationary process, and turns such a place into one just after the data,
//! where there is nothing to subtract. Each variance in doubt is taken from the direction whose
//! filtered variance is the smaller.

use std::ops::Range;
use std::sync::OnceLock;

use super::backward::Cancelled;
use super::filtered::Filtered;
use super::harvest::Harvest;
use super::model::Model;
use super::queries::Request;
use super::rows::Rows;
use super::solve::{Keep, Solution, solve};
use super::summary::State;
use crate::Backend;

/// The ratio of a filtered variance to the smoothed one above which that is in doubt.
const TOLERATED: f64 = 1e4;

/// A sum of terms is stiff if an innovation variance is below this share of the prior's. The data
/// then fix the sum far better than its parts, and the adjoint has few digits to spare.
const STIFF: f64 = 1e-6;

/// [`TOLERATED`] for a stiff sum; still above the ratios among evenly spread data.
const TOLERATED_IF_STIFF: f64 = 1e2;

/// The reversed series, filtered when first needed.
#[derive(Clone, Debug)]
pub(super) struct Reversal {
    backend: Backend,
    least_variance: f64,
    /// The first stretch after the opening one that forgets its start. The rows before it learn
    /// nothing from those after it, so the usual case, a query before the data, reverses few rows.
    barrier: Option<Range<usize>>,
    /// Whether no observation follows the last row.
    is_last: bool,
    /// The rows up to the end of the barrier.
    opening: OnceLock<Option<Reversed>>,
    whole: OnceLock<Option<Reversed>>,
}

impl Reversal {
    /// `adjoint` is that after the last row.
    pub fn new(solution: &Solution, adjoint: &State) -> Self {
        let stretches = &solution.plan.stretches;
        let barrier = (1..stretches.len()).find(|&k| solution.responses[k].flow.is_none());
        Self {
            backend: if stretches.len() == 1 { Backend::Sequential } else { solution.plan.backend },
            least_variance: solution.totals.least_variance,
            barrier: barrier.map(|k| stretches[k].clone()),
            is_last: adjoint.covariance.iter().all(|&entry| entry == 0.0),
            opening: OnceLock::new(),
            whole: OnceLock::new(),
        }
    }

    /// The ratio of filtered to smoothed variance above which to [`mend`](Self::mend), if that can be done.
    pub fn tolerated_ratio(&self, model: &Model, rows: &Rows, harvest: Harvest) -> Option<f64> {
        let Harvest::Marginal(functional) = harvest else { return None };
        if rows.before.is_finite() || !is_reversible(model) {
            return None;
        }
        let is_stiff = model.blocks.len() > 1
            && (0..model.readout_count())
                .any(|readout| self.least_variance < STIFF * model.magnitude(readout));
        Some(match (is_stiff, functional) {
            (false, _) => TOLERATED,
            (true, None) => TOLERATED_IF_STIFF,
            // A component stays uncertain, so no ratio tells where the adjoint's errors reach it.
            (true, Some(_)) => 1.0,
        })
    }

    /// Replaces those of the `variances` at the request's queries that have `cancelled`, if it can do better.
    pub fn mend(&self, request: Request, cancelled: &[Cancelled], variances: &mut [f64]) {
        let Request { model, rows, queries, .. } = request;
        let mut rest = cancelled;
        if let Some(barrier) = &self.barrier {
            let limit = rows.time[barrier.start - 1];
            let early;
            (early, rest) = rest.split_at(rest.partition_point(|at| queries.time[at.row] <= limit));
            let reverse = || Reversed::new(self.backend, model, rows, barrier.end);
            if !early.is_empty()
                && let Some(reversed) = cached(&self.opening, reverse)
            {
                reversed.mend(request, early, variances);
            }
        }
        let reverse = || Reversed::new(self.backend, model, rows, rows.len());
        if self.is_last
            && !rest.is_empty()
            && let Some(reversed) = cached(&self.whole, reverse)
        {
            reversed.mend(request, rest, variances);
        }
    }
}

/// Whether all that rows and queries observe has covariances that are even in the lag. That of one
/// output is. Those between sums of terms are, but not if a derivative or a quarter phase is mixed in.
fn is_reversible(model: &Model) -> bool {
    let Some(readouts) = &model.readouts else { return true };
    let is_a_term = |state: usize| model.blocks.iter().any(|block| block.observed() == state);
    let is_unread = |state: usize| readouts.vectors.row(state).iter().all(|&entry| entry == 0.0);
    model.readout_count() == 1 || (0..model.size).all(|state| is_a_term(state) || is_unread(state))
}

fn cached<T>(cell: &OnceLock<Option<T>>, make: impl FnOnce() -> Option<T>) -> Option<&T> {
    // Made outside the lock: a waiting rayon thread may steal another query on these data.
    if cell.get().is_none() {
        let made = make();
        cell.get_or_init(|| made);
    }
    cell.get()?.as_ref()
}

/// Leading rows of the data, reversed and filtered.
#[derive(Clone, Debug)]
struct Reversed {
    mirrored: Mirrored,
    filtered: Filtered,
}

impl Reversed {
    /// `None` if the filter refuses the rows in this order.
    fn new(backend: Backend, model: &Model, rows: &Rows, len: usize) -> Option<Self> {
        let mirrored = Mirrored {
            // Variances depend only on which values are there.
            value: rows.value[..len].iter().rev().map(|value| 0.0 * value).collect(),
            error: rows.error.map(|error| error[..len].iter().rev().copied().collect()),
            ..Mirrored::queries(rows, 0..len)
        };
        let solution = solve(backend, model, &mirrored.rows(), Keep::Checkpoints).ok()?;
        Some(Self { mirrored, filtered: Filtered::new(solution, State::zero(model.size)) })
    }

    fn mend(&self, request: Request, cancelled: &[Cancelled], variances: &mut [f64]) {
        let queries = Mirrored::queries(request.queries, cancelled.iter().map(|at| at.row));
        // With no ratio tolerated, the answer lists every filtered variance above zero.
        let answer = Request {
            rows: &self.mirrored.rows(),
            queries: &queries.rows(),
            tolerated_ratio: Some(0.0),
            ..request
        }
        .answer(&self.filtered);
        let mut filtered = vec![0.0; cancelled.len()];
        for backwards in answer.cancelled {
            filtered[backwards.row] = backwards.filtered_variance;
        }
        for (query, forwards) in cancelled.iter().rev().enumerate() {
            if filtered[query] < forwards.filtered_variance {
                variances[forwards.row] = answer.columns[1][query];
            }
        }
    }
}

/// Rows in reverse order, at minus their times.
#[derive(Clone, Debug)]
struct Mirrored {
    time: Vec<f64>,
    value: Vec<f64>,
    error: Option<Vec<f64>>,
    readout: Option<Vec<u32>>,
    rows_per_time: usize,
}

impl Mirrored {
    /// The `chosen` rows, without values.
    fn queries(rows: &Rows, chosen: impl DoubleEndedIterator<Item = usize> + Clone) -> Self {
        Self {
            time: chosen.clone().rev().map(|row| -rows.time[row]).collect(),
            value: Vec::new(),
            error: None,
            readout: rows.readout.map(|readout| chosen.rev().map(|row| readout[row]).collect()),
            rows_per_time: rows.rows_per_time,
        }
    }

    fn rows(&self) -> Rows<'_> {
        Rows {
            error: self.error.as_deref(),
            readout: self.readout.as_deref(),
            rows_per_time: self.rows_per_time,
            ..Rows::new(&self.time, &self.value)
        }
    }
}
