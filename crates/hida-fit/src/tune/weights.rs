//! Telling the rows that a huge error may have switched off. They still count in the likelihood, but
//! would spoil the scales of a fit and its starts.
//!
//! Errors alone cannot tell such rows from, say, an outburst with errors in proportion. So a tuner
//! tries each reading, and the likelihood decides.

use hida_filter::Series;

use super::grouping::{Member, have_scales, member_places};
use super::scales::median;
use crate::sorting::Sort;

/// An error this many times the spread of the better rows may switch its row off.
const SWITCHED_OFF: f64 = 10.0;
const FEWEST_CLEAR: usize = 5;
const MOST_CUTS: usize = 3;

/// The readings, from the most rows switched off to none. Each has a weight for each row: 1, or if the
/// row is off, the spread of the others over its error.
pub(crate) fn weightings(values: &[f64], errors: Option<&[f64]>) -> Vec<Vec<f64>> {
    let errors = errors.unwrap_or_default();
    let mut order: Vec<usize> = (0..errors.len()).collect();
    order.lowest_first(|&row| errors[row]);
    let mut found = Vec::new();
    let (mut low, mut high, mut spread) = (f64::INFINITY, f64::NEG_INFINITY, 0.0);
    for (taken, &row) in order.iter().enumerate() {
        let is_cut = taken >= FEWEST_CLEAR && high > low && errors[row] > SWITCHED_OFF * spread;
        if is_cut && found.len() < MOST_CUTS {
            let weight = |&error: &f64| if error < errors[row] { 1.0 } else { spread / error };
            found.push(errors.iter().map(weight).collect());
        }
        low = low.min(values[row]);
        high = high.max(values[row]);
        // A quarter of the range is about a standard deviation.
        spread = errors[row].max(0.25 * (high - low));
    }
    found.push(vec![1.0; values.len()]);
    found
}

/// The [`weightings`] of observed rows. An offset is no spread, and groups with scales may be in
/// different units, so each of those is judged by itself.
pub(crate) fn readings(series: &Series, members: &[Member]) -> Vec<Vec<f64>> {
    let (values, errors) = (series.sorted_values(), series.sorted_errors());
    if members.is_empty() || errors.is_none() {
        return weightings(values, errors);
    }
    let mut rows = vec![Vec::new(); members.len()];
    let places = member_places(series, members);
    places.into_iter().enumerate().for_each(|(row, place)| rows[place].push(row));
    rows.retain(|own| !own.is_empty());
    let pick =
        |column: &[f64], own: &[usize]| own.iter().map(|&row| column[row]).collect::<Vec<_>>();

    if !have_scales(members) {
        let mut levelled = values.to_vec();
        for own in &rows {
            let level = median(&mut pick(values, own));
            own.iter().for_each(|&row| levelled[row] -= level);
        }
        return weightings(&levelled, errors);
    }
    let of_group = |own: &Vec<usize>| {
        weightings(&pick(values, own), errors.map(|errors| pick(errors, own)).as_deref())
    };
    let apart: Vec<Vec<Vec<f64>>> = rows.iter().map(of_group).collect();
    let joined = |reading: usize| {
        let mut weights = vec![1.0; values.len()];
        for (own, readings) in rows.iter().zip(&apart) {
            own.iter()
                .zip(&readings[reading.min(readings.len() - 1)])
                .for_each(|(&row, &weight)| weights[row] = weight);
        }
        weights
    };
    (0..apart.iter().map(Vec::len).max().unwrap_or(1)).map(joined).collect()
}

/// For each member, what brings its values to the size of the largest group's. That is 1 unless the groups
/// have scales, and so may be in different units.
pub(crate) fn magnifications(values: &[f64], places: &[usize], members: &[Member]) -> Vec<f64> {
    if !have_scales(members) {
        return vec![1.0; members.len()];
    }
    let size = |group: usize| {
        let own = values.iter().zip(places).filter(|(_, place)| **place == group);
        let mut sizes: Vec<f64> = own.map(|(value, _)| value.abs()).collect();
        if sizes.is_empty() { 0.0 } else { median(&mut sizes) }
    };
    let sizes: Vec<f64> = (0..members.len()).map(size).collect();
    let largest = sizes.iter().copied().fold(0.0, f64::max);
    sizes
        .into_iter()
        .map(|size| if size > 0.0 { (largest / size).min(1e100) } else { 1.0 })
        .collect()
}
