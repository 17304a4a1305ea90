//! Which posterior variances have lost digits, and are worth finding [precisely](super::precise).
//!
//! The smoother finds a variance by subtracting from the filtered one. Just before the data begin, or
//! resume after a gap, that is the prior's, and little of it is left.

use super::model::Model;
use super::rows::Rows;
use super::summary::Totals;

/// The ratio of a filtered variance to the smoothed one above which that is in doubt. Its square
/// times the rounding of a double is about the relative error.
pub(super) const TOLERATED: f64 = 1e4;

/// A sum of terms is stiff if an innovation variance is below this share of the prior's.
const STIFF: f64 = 1e-6;

/// Whether the data fix a sum far better than its parts, so that the adjoint has few digits to spare.
pub(super) fn is_stiff(model: &Model, totals: &Totals) -> bool {
    let is_sum = model.blocks.len() != 1;
    let is_resolved = |readout: usize| totals.least_variance < STIFF * model.magnitude(readout);
    is_sum && (0..model.readout_count()).any(is_resolved)
}

/// Over how many observed times after a query to run precisely. One term has settled soon after it has
/// seen one for each state, but the parts of a stiff sum carry rounding errors much further.
pub(super) fn reach(model: &Model, totals: &Totals) -> usize {
    model.size + if is_stiff(model, totals) { 128 } else { 12 }
}

/// The queries whose next observation is one of the `edges`: rows of which the later ones say far more
/// than the earlier. In a stiff sum the loss there reaches further than any ratio of their own shows.
pub(super) fn before_edges(rows: &Rows, edges: &[usize], queries: &Rows) -> Vec<usize> {
    let is_observed = |&row: &usize| !rows.value[row].is_nan();
    let first_from = |time: f64| queries.time.partition_point(|&query| query < time);
    let mut found = Vec::new();
    for edge in edges.iter().copied().filter(is_observed) {
        let previous = (0..edge).rfind(is_observed).map_or(rows.before, |row| rows.time[row]);
        found.extend(first_from(previous)..first_from(rows.time[edge]));
    }
    found
}
