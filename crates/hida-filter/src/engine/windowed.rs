//! The posterior at queries, where they or the data have exposures.
//!
//! A query may begin or end inside an exposure, so data and queries are filtered again together. Windows that
//! overlap heavily, as running means do, go in several *layers*, each with a few open at once.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::harvest::{Functional, Harvest};
use super::merged::Merged;
use super::model::Model;
use super::rows::{Failure, Rows};
use super::schedule::{Asked, Schedule};
use super::smoother::Smoother;
use crate::Backend;

/// A pass costs the square of its slots, so more of them would save no time.
const OPEN_IN_A_LAYER: usize = 8;

#[derive(Clone, Copy)]
pub(super) struct Windowed<'a> {
    pub backend: Backend,
    pub model: &'a Model,
    pub rows: &'a Rows<'a>,
    /// Of order 0, unless the queries are instants.
    pub functional: Option<&'a Functional>,
    pub mends: bool,
}

/// Data and queries as one schedule.
pub(super) struct Together {
    pub merged: Merged,
    pub schedule: Schedule,
    /// What to read at a query's event, if not the outlet.
    pub functional: Option<Functional>,
}

impl Windowed<'_> {
    /// The means and the variances.
    pub fn at(self, queries: &Rows) -> Result<Vec<Vec<f64>>, Failure> {
        let mut columns = vec![vec![0.0; queries.len()]; 2];
        for layer in layers(queries) {
            let Together { merged, schedule, functional } =
                self.together(queries, layer.iter().copied(), Schedule::new)?;
            let found = schedule.run(&merged.rows(self.rows), |model, events| {
                let smoother = Smoother::of(self.backend, model, events)?;
                let smoother = if self.mends { smoother } else { smoother.for_means() };
                Ok(smoother.at_rows(model, events, Harvest::Marginal(functional.as_ref())))
            });
            let found =
                found.map_err(|failure| merged.at_data(schedule.failure_at_row(failure)))?;
            for (column, found) in columns.iter_mut().zip(found) {
                for (&query, &row) in layer.iter().zip(&merged.query_rows) {
                    column[query] = found[schedule.event_of(row)];
                }
            }
        }
        Ok(columns)
    }

    pub fn together(
        self,
        queries: &Rows,
        chosen: impl Iterator<Item = usize>,
        plan: fn(&Model, &Rows, Asked) -> Result<Schedule, Failure>,
    ) -> Result<Together, Failure> {
        let Windowed { model, rows, functional, .. } = self;
        let mut merged = Merged::default();
        merged.push(rows, 0..rows.len(), queries, chosen);
        let (of_windows, of_instants) =
            if queries.exposure.is_some() { (functional, None) } else { (None, functional) };
        let left_out: Vec<bool> = of_windows.map_or_else(Vec::new, |own| {
            model.blocks.iter().map(|block| own.weights[block.observed()] == 0.0).collect()
        });
        let asked = Asked { rows: &merged.query_rows, left_out: &left_out };
        let schedule =
            plan(model, &merged.rows(rows), asked).map_err(|failure| merged.at_data(failure))?;
        let functional = of_instants.map(|own| own.padded(schedule.model.size));
        Ok(Together { merged, schedule, functional })
    }
}

/// The queries of each layer, in order.
fn layers(queries: &Rows) -> Vec<Vec<usize>> {
    let Some(width) = queries.exposure else { return vec![(0..queries.len()).collect()] };
    // Ends may round here, since a layer has slots to spare.
    let end = |query: usize, side: f64| queries.time[query] + side * 0.5 * width[query];
    let mut by_start: Vec<usize> = (0..queries.len()).collect();
    by_start.sort_by(|&left, &right| end(left, -1.0).total_cmp(&end(right, -1.0)));
    let mut by_end = by_start.clone();
    by_end.sort_by(|&left, &right| end(left, 1.0).total_cmp(&end(right, 1.0)));

    let mut closed = by_end.into_iter().filter(|&query| width[query] > 0.0).peekable();
    let (mut free, mut count) = (BinaryHeap::new(), 0_usize);
    let mut track_of = vec![0; queries.len()];
    for query in by_start.into_iter().filter(|&query| width[query] > 0.0) {
        while let Some(earlier) = closed.next_if(|&other| end(other, 1.0) < end(query, -1.0)) {
            free.push(Reverse(track_of[earlier]));
        }
        track_of[query] = free.pop().map_or(count, |Reverse(track)| track);
        count = count.max(track_of[query] + 1);
    }
    let mut layers = vec![Vec::new(); count.div_ceil(OPEN_IN_A_LAYER).max(1)];
    for (query, track) in track_of.into_iter().enumerate() {
        layers[track / OPEN_IN_A_LAYER].push(query);
    }
    layers
}
