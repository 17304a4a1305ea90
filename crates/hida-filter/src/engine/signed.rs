//! Posterior draws where some rows have a negative noise variance, and so no noise to draw.
//!
//! Let A be the posterior's precision without those rows, and B what they take from it. If x is a draw of
//! covariance A⁻¹, then (I − A⁻¹B)^(−½) x is one of covariance (A − B)⁻¹. Each term of that root's binomial
//! series is one pass of the smoother, and the terms shrink since A − B is positive.

use rand::Rng;

use super::harvest::Harvest;
use super::inference::Inference;
use super::model::Model;
use super::rows::{Failure, Rows};
use super::sampler::draw_posterior;
use crate::Backend;

/// The series ends with a term that is this share of the first.
const NEGLIGIBLE: f64 = 1e-4;
/// A row with this many times the prior's variance as its noise pulls without narrowing.
const VAGUE: f64 = 1e14;

/// As [`draw_posterior`].
pub(crate) fn draw<R: Rng + ?Sized>(
    backend: Backend,
    model: &Model,
    rows: &Rows,
    queries: &Rows,
    draws: usize,
    rng: &mut R,
) -> Result<Vec<Vec<f64>>, Failure> {
    let suspects = 0..if rows.has_signs { rows.len() } else { 0 };
    let negative: Vec<usize> = suspects.filter(|&row| rows.error_variance(row) < 0.0).collect();
    if negative.is_empty() {
        return draw_posterior(backend, model, rows, queries, draws, rng);
    }
    let means = |rows: &Rows, at: &Rows| {
        let smoother = Inference::new(backend, model, rows)?.for_means();
        Ok(smoother.at_queries(backend, model, rows, at, Harvest::Marginal(None))?.swap_remove(0))
    };
    let centre = means(rows, queries)?;

    let vague = VAGUE * model.magnitude(0).max(f64::MIN_POSITIVE);
    let mut error = rows.error.unwrap_or_default().to_vec();
    negative.iter().for_each(|&row| error[row] = vague.sqrt());
    let mut value: Vec<f64> = rows.value.iter().map(|value| value * 0.0).collect();
    let asked = (0..queries.len()).map(|query| (queries.time[query], queries.width(query)));
    let points =
        Points::new(asked.chain(negative.iter().map(|&row| (rows.time[row], rows.width(row)))));
    let exposure = rows.exposure.or(queries.exposure).map(|_| &points.width[..]);
    let at = &Rows { exposure, ..Rows::new(&points.time, &[]) };
    let positive =
        Rows { error: Some(&error), exposure: rows.exposure, ..Rows::new(rows.time, &[]) };
    let mut paths =
        draw_posterior(backend, model, &Rows { value: &value, ..positive }, at, draws, rng)?;

    let (of_queries, of_negative) = points.places.split_at(queries.len());
    for path in &mut paths {
        let (mut term, mut weight, mut first_size) = (path.clone(), 1.0, None);
        for order in 1.. {
            let mut size = 0.0;
            for (&row, &place) in negative.iter().zip(of_negative) {
                let pull = -term[place] / rows.error_variance(row);
                value[row] = pull * vague;
                size += pull * term[place];
            }
            let is_notable =
                weight * size.sqrt() > NEGLIGIBLE * *first_size.get_or_insert(size.sqrt());
            if !is_notable {
                break;
            }
            term = means(&Rows { value: &value, ..positive }, at)?;
            weight *= 1.0 - 0.5 / f64::from(order);
            path.iter_mut().zip(&term).for_each(|(sum, entry)| *sum += weight * entry);
        }
        *path = of_queries.iter().zip(&centre).map(|(&place, mean)| path[place] + mean).collect();
    }
    Ok(paths)
}

/// Times with their exposures, sorted.
struct Points {
    time: Vec<f64>,
    width: Vec<f64>,
    /// Where each went.
    places: Vec<usize>,
}

impl Points {
    fn new(given: impl Iterator<Item = (f64, f64)>) -> Self {
        let given: Vec<(f64, f64)> = given.collect();
        let mut sorted = given.clone();
        sorted.sort_by(|left, right| left.partial_cmp(right).expect("they are finite"));
        let places = given.iter().map(|own| sorted.partition_point(|other| other < own)).collect();
        let (time, width) = sorted.into_iter().unzip();
        Self { time, width, places }
    }
}
