//! What the posteriors of a fit under another likelihood say against it.

use std::f64::consts::TAU;

use hida_filter::{Likelihood, Posterior};
use nalgebra::DVector;

use crate::sorting::Sort;
use crate::tune::residuals::{
    Residuals, by_chance, correlation_of_any, ordinary_deviation, worst_first,
};
use crate::{Error, Outlier, Warning};

/// Counts scatter too much if the mean square of their residuals is this high, and so many errors above 1.
const OVERDISPERSED: f64 = 1.25;
const SIGNIFICANT: f64 = 3.5;
/// A long tail has more mass at the same density, so a wild count must be this much further out.
const SKEW: f64 = 0.5;
/// With this variance, log odds are mostly those of certainty.
const SEPARATING: f64 = 400.0;

/// `indices` has the caller's index of each row of each posterior. Correlation is only looked for in a fit
/// that `is_finished`.
pub(super) fn of(
    posteriors: &[Posterior],
    indices: &[&[usize]],
    is_finished: bool,
) -> Result<Vec<Warning>, Error> {
    let mut rows = Vec::new();
    for (series, (posterior, indices)) in posteriors.iter().zip(indices).enumerate() {
        let residuals = indices.iter().zip(posterior.residuals()?);
        rows.extend(residuals.map(|(&row, deviations)| Outlier { series, row, deviations }));
    }
    let process = posteriors[0].process();
    let wild = match process.likelihood().is_for_counts() {
        true => wild_counts(posteriors, &rows)?,
        false => None,
    };
    let warning = match process.likelihood() {
        Likelihood::StudentT { .. } => down_weighted(rows),
        Likelihood::Binomial { .. } if process.kernel().variance() > SEPARATING => {
            Some(Warning::Separable)
        }
        Likelihood::Poisson | Likelihood::Binomial { .. } => overdispersed(&rows),
        Likelihood::Gaussian => beside_limits(rows),
        _ => None,
    };
    let innovations: Vec<Vec<f64>> =
        posteriors.iter().map(Posterior::innovations).collect::<Result<_, _>>()?;
    let is_telling = is_finished && !matches!(warning, Some(Warning::Separable));
    let correlation = is_telling.then(|| correlation_of_any(&innovations)).flatten();
    Ok([wild, warning, correlation].into_iter().flatten().collect())
}

/// Residuals of counts are far from normal, so each counts as the normal deviate of the same density.
fn wild_counts(posteriors: &[Posterior], rows: &[Outlier]) -> Result<Option<Warning>, Error> {
    let mut squares = Vec::new();
    for posterior in posteriors {
        let variances = posterior.leave_one_out()?.variance;
        let densities = posterior.leave_one_out_log_density()?;
        // No probability is above 1, however small the variance.
        let square =
            |(density, variance): (f64, f64)| -2.0 * density - (TAU * variance).ln().max(0.0);
        squares.extend(densities.into_iter().zip(variances).map(square));
    }
    let least = by_chance(rows.len()) + SKEW;
    let wild = |(row, square): (&Outlier, f64)| {
        (square > least * least)
            .then(|| Outlier { deviations: square.sqrt().copysign(row.deviations), ..*row })
    };
    let mut outliers: Vec<Outlier> = rows.iter().zip(squares).filter_map(wild).collect();
    outliers.order_by(worst_first);
    Ok((!outliers.is_empty()).then_some(Warning::WildCounts { outliers }))
}

/// The outliers among the rows that were measured.
fn beside_limits(mut rows: Vec<Outlier>) -> Option<Warning> {
    rows.retain(|row| !row.deviations.is_nan());
    (!rows.is_empty()).then(|| Residuals::of_rows(rows).warnings(false).pop()).flatten()
}

/// The rows that Gaussian noise would hardly give.
fn down_weighted(mut rows: Vec<Outlier>) -> Option<Warning> {
    let ordinary = ordinary_deviation(rows.iter().map(|row| row.deviations)).max(1.0);
    rows.iter_mut().for_each(|row| row.deviations /= ordinary);
    let least = by_chance(rows.len());
    rows.retain(|row| row.deviations.abs() > least);
    rows.order_by(worst_first);
    (!rows.is_empty()).then_some(Warning::DownWeighted { outliers: rows })
}

fn overdispersed(rows: &[Outlier]) -> Option<Warning> {
    let squares = rows.iter().map(|row| row.deviations.powi(2)).filter(|square| square.is_finite());
    let squares = DVector::from_vec(squares.collect());
    let (ratio, error) = (squares.mean(), (squares.variance() / squares.len() as f64).sqrt());
    (ratio > OVERDISPERSED.max(1.0 + SIGNIFICANT * error))
        .then_some(Warning::Overdispersed { ratio })
}
