//! Which errors of the outputs' fitted means can be mistaken for the latents.
//!
//! Each such mode costs a pass over the data. But the data at one time reach the state only as
//! Wᵀ R⁻¹ y, with the mixing W and the noise covariance R of the outputs that are present. Unless there
//! are many patterns of those, the modes can be turned so that this is zero for most of them.

use std::collections::BTreeSet;

use nalgebra::DMatrix;

use super::{MultiOutput, MultiSeries};

/// The modes of the means' [uncertainty](crate::mean::Uncertainty), each with an entry for each output.
#[derive(Clone, Debug, Default)]
pub(super) struct Modes {
    /// Those that move the posterior of the state.
    pub felt: Vec<Vec<f64>>,
    /// Those that only move the outputs, by themselves.
    pub unfelt: Vec<Vec<f64>>,
}

impl Modes {
    pub fn of(model: &MultiOutput, series: &MultiSeries) -> Self {
        let Some(factor) = model.mean_factor() else { return Self::default() };
        let mut in_rows = factor.transpose();
        let mut felt = in_rows.nrows();
        if let Some(pulls) = pulls(model, series, factor) {
            felt = pulls.ncols();
            pulls.qr().q_tr_mul(&mut in_rows);
        }
        let mut modes = in_rows.row_iter().map(|mode| mode.iter().copied().collect());
        Self { felt: modes.by_ref().take(felt).collect(), unfelt: modes.collect() }
    }
}

/// Wᵀ R⁻¹ times each mode, as a row, for all patterns side by side. `None` if that would save nothing,
/// if an output has no noise, or if errors change R from one time to the next.
fn pulls(model: &MultiOutput, series: &MultiSeries, factor: &DMatrix<f64>) -> Option<DMatrix<f64>> {
    if series.has_errors() {
        return None;
    }
    let features = model.mixing.ncols();
    let mut patterns = BTreeSet::new();
    let mut present = Vec::new();
    for row in series.sorted_rows() {
        present.clear();
        present.extend((0..row.len()).filter(|&output| !row[output].is_nan()));
        if !present.is_empty() && !patterns.contains(&present) {
            patterns.insert(present.clone());
        }
        if patterns.len() * features >= factor.ncols() {
            return None;
        }
    }
    let mut pulls = DMatrix::zeros(factor.ncols(), patterns.len() * features);
    for (index, present) in patterns.iter().enumerate() {
        let weights = model.noise.solve(present, model.mixing.select_rows(present))?;
        let of_pattern = factor.select_rows(present).tr_mul(&weights);
        pulls.columns_mut(index * features, features).copy_from(&of_pattern);
    }
    // Also false for NaN. The factorisation squares the entries.
    let is_in_range = |entry: &f64| *entry == 0.0 || (1e-150..1e150).contains(&entry.abs());
    (!pulls.is_empty() && pulls.iter().all(is_in_range)).then_some(pulls)
}
