//! Bands that are observed together, as one series.
//!
//! Whatever a model misses at a visit, it misses in every band. A search for periods would count that
//! once for each, and take an alias or a multiple of the period that happens to fit it. So periods are
//! sought in the mean of each visit, which holds nearly all that the bands say about them.

use std::ops::Range;

use hida_filter::{PerGroup, Series};

use super::data::Prepared;
use super::grouping::{Member, have_scales, member_places};
use super::peaks::MOST_ROWS_FOR_ALIASES;
use super::scales::Scales;

/// A visit lasts at most this share of the usual step within a group.
const BRIEF: f64 = 0.02;
/// Visits matter if they hold at least this many rows on average.
const FEWEST_ROWS: f64 = 1.5;
const FEWEST_VISITS: usize = 10;
/// The share of the variance by which bands may differ beyond their errors.
const UNLIKENESS: f64 = 0.01;

/// The mean of each visit. `None` unless the rows of one irregular series come in visits, and nothing lags.
pub(crate) fn merged(
    data: &[Prepared],
    members: &[Member],
    scales: &Scales,
) -> Option<Series<'static>> {
    let [only] = data else { return None };
    let may_lag = members.iter().any(|member| member.setting(PerGroup::Lag).is_some());
    if members.len() < 2 || may_lag || scales.is_regular {
        return None;
    }
    let series = only.clear();
    let places = member_places(series, members);
    let visits = visits(series.sorted_times(), &places, BRIEF * scales.step);
    let is_worthwhile = series.len() as f64 >= FEWEST_ROWS * visits.len() as f64;
    if !is_worthwhile || !(FEWEST_VISITS..=MOST_ROWS_FOR_ALIASES).contains(&visits.len()) {
        return None;
    }

    let signs = signs(series.sorted_values(), &places, &visits, members);
    let error_of = |row: usize| series.sorted_errors().map_or(0.0, |errors| errors[row]);
    let (mut time, mut value, mut error) = (Vec::new(), Vec::new(), Vec::new());
    let width_of = |row: usize| series.sorted_exposure().map_or(0.0, |widths| widths[row]);
    let mut width: Vec<f64> = Vec::new();
    for rows in visits {
        let weight = |row: usize| 1.0 / (error_of(row).powi(2) + UNLIKENESS * scales.variance);
        let total: f64 = rows.clone().map(weight).sum();
        let shares = rows.clone().map(|row| (row, weight(row) / total));
        let first = series.sorted_times()[rows.start];
        time.push(
            first
                + shares
                    .clone()
                    .map(|(row, share)| share * (series.sorted_times()[row] - first))
                    .sum::<f64>(),
        );
        value.push(
            shares
                .clone()
                .map(|(row, share)| share * signs[places[row]] * series.sorted_values()[row])
                .sum(),
        );
        width.push(shares.clone().map(|(row, share)| share * width_of(row)).sum());
        error.push(shares.map(|(row, share)| (share * error_of(row)).powi(2)).sum::<f64>().sqrt());
    }
    let merged = Series::new(&time, &value)
        .and_then(|merged| merged.with_errors(&error)?.with_exposure(&width));
    merged.ok().map(Series::into_owned)
}

/// Runs of rows that last at most `brief`, and have no group twice.
fn visits(time: &[f64], places: &[usize], brief: f64) -> Vec<Range<usize>> {
    let mut visits: Vec<Range<usize>> = Vec::new();
    for row in 0..time.len() {
        match visits.last_mut() {
            Some(open)
                if time[row] - time[open.start] <= brief
                    && !places[open.clone()].contains(&places[row]) =>
            {
                open.end = row + 1;
            }
            _ => visits.push(row..row + 1),
        }
    }
    visits
}

/// −1 for a group with a scale that falls when the largest group rises, and else 1.
fn signs(
    values: &[f64],
    places: &[usize],
    visits: &[Range<usize>],
    members: &[Member],
) -> Vec<f64> {
    let rows_in = |group: &usize| places.iter().filter(|place| *place == group).count();
    let largest = (0..members.len()).max_by_key(rows_in);
    let mut products = vec![0.0; members.len()];
    for rows in visits {
        if let Some(leader) = rows.clone().find(|&row| Some(places[row]) == largest) {
            rows.clone().for_each(|row| products[places[row]] += values[row] * values[leader]);
        }
    }
    let has_scales = have_scales(members);
    products
        .into_iter()
        .map(|product| if has_scales && product < 0.0 { -1.0 } else { 1.0 })
        .collect()
}
