//! Rows that say little by themselves, taken together so that a figure shows something.

use std::collections::BTreeMap;

use hida_filter::Likelihood;

use crate::sorting::Sort;

/// A point holds about this many events, unless that leaves fewer than so many points.
const EVENTS: f64 = 5.0;
const FEWEST_POINTS: f64 = 60.0;
const MOST_POINTS: f64 = 400.0;

/// One observed row of counts.
pub(crate) struct Counted {
    pub time: f64,
    pub group: usize,
    pub count: f64,
    pub size: f64,
    /// The posterior's latent value there, with and without its group's part and its regressors'.
    pub own_latent: f64,
    pub plain_latent: f64,
}

/// Dots along an axis.
#[derive(Default)]
pub(crate) struct Points {
    pub at: Vec<f64>,
    pub value: Vec<f64>,
    pub group: Vec<usize>,
    /// The width of the narrowest bins, if rows were pooled.
    pub width: Option<f64>,
}

#[derive(Clone, Copy, Default)]
struct Tally {
    events: f64,
    rows: f64,
}

/// A row's part in a weighted mean.
#[derive(Clone, Copy)]
pub(crate) struct Share {
    pub at: f64,
    pub group: usize,
    pub value: f64,
    pub weight: f64,
}

/// The observed rate or proportion, as the process itself would show it. The rows are in order of time.
pub(crate) fn rates(rows: &[Counted], likelihood: Likelihood) -> Points {
    let is_binomial = matches!(likelihood, Likelihood::Binomial { .. });
    let share = |row: &Counted| {
        let gain = likelihood.response(row.own_latent) / likelihood.response(row.plain_latent);
        let weight = row.size * if gain.is_normal() { gain } else { 1.0 };
        Share { at: row.time, group: row.group, value: row.count / weight, weight }
    };
    let mut groups =
        vec![Tally::default(); rows.iter().map(|row| row.group + 1).max().unwrap_or(1)];
    for row in rows {
        groups[row.group].events += row.count;
        groups[row.group].rows += 1.0;
    }
    let busiest = groups.iter().map(|group| group.events).fold(1.0, f64::max);
    let span = rows[rows.len() - 1].time - rows[0].time;
    let width = |group: usize| {
        let Tally { events, rows } = groups[group];
        let fewest = if groups.len() == 1 {
            FEWEST_POINTS
        } else {
            (FEWEST_POINTS * events / busiest).max(3.0)
        };
        let points = (events / EVENTS).clamp(fewest, MOST_POINTS);
        (events < 0.5 * EVENTS * rows && 2.0 * points <= rows).then(|| span / points)
    };
    let mut found = pooled(rows.iter().map(share), width);
    found.width = (0..groups.len()).filter_map(width).reduce(f64::min);
    if is_binomial {
        found.value.iter_mut().for_each(|proportion| *proportion = proportion.min(1.0));
    }
    found
}

/// The weighted means in bins of each group's `width`; without a width, each row by itself.
pub(crate) fn pooled(
    shares: impl Iterator<Item = Share>,
    width: impl Fn(usize) -> Option<f64>,
) -> Points {
    let mut bins: BTreeMap<(i64, usize), Share> = BTreeMap::new();
    for (row, share) in (0..).zip(shares) {
        let bin = width(share.group).map_or(row, |width| (share.at / width).floor() as i64);
        let sum = bins.entry((bin, share.group)).or_insert(Share { weight: 0.0, ..share });
        sum.weight += share.weight;
        sum.at += (share.at - sum.at) * share.weight / sum.weight;
        sum.value += (share.value - sum.value) * share.weight / sum.weight;
    }
    let mut points = Points::default();
    let mut means: Vec<Share> = bins.into_values().collect();
    means.lowest_first(|one| one.at);
    for Share { at, group, value, .. } in means {
        points.at.push(at);
        points.value.push(value);
        points.group.push(group);
    }
    points
}
