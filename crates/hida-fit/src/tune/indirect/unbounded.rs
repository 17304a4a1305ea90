//! Parts of the mean that the likelihood would send to infinity, as it does the logarithm of a rate without events.
//!
//! The process has a proper prior, so whether that happens does not depend on the kernel. A regression without
//! one, under a very wide prior, shows which entries the data leave to that prior.

use hida_filter::{GaussianProcess, Group, Kernel, Likelihood, Regression, Series};
use nalgebra::{DMatrix, DVector};

use super::actual::Actual;
use crate::tune::data::Prepared;
use crate::tune::grouping::{Member, parse_name};
use crate::tune::profile::BestMean;
use crate::{Error, Prior};

/// The deviations of the prior in that regression, and of the one that such an entry gets. They are latent
/// values for counts, and in the data's spread for limits. The latter is that of Gelman and others, "A weakly
/// informative default prior distribution for logistic and other regression models" (2008).
const WIDE: f64 = 100.0;
const WEAK: f64 = 2.5;
/// An entry is unbounded if it keeps this share of the wide prior's deviation.
const LEFT: f64 = 0.1;

/// A prior for each such entry that has none. `variance` is that of the latent values.
pub(super) fn priors(
    prepared: &Prepared,
    observed: &Series,
    members: &[Member],
    likelihood: Likelihood,
    variance: f64,
) -> Result<Vec<(String, Prior)>, Error> {
    if prepared.basis.is_empty() || matches!(likelihood, Likelihood::StudentT { .. }) {
        return Ok(Vec::new());
    }
    let noise = if likelihood.is_for_counts() { 0.0 } else { variance };
    let unit = if likelihood.is_for_counts() { 1.0 } else { variance.sqrt() };
    let groups = members.iter().map(|member| Group::new(&member.label));
    let flat = GaussianProcess::new(Kernel::matern(0, 0.0, 1.0)?, noise)?.with_groups(groups)?;
    // The basis is orthonormal, so this moves a typical row by one unit.
    let stride = unit * (observed.len() as f64).sqrt();
    let actual = Actual::new(prepared, observed, &flat)?;
    let start = prepared.best_mean(&flat)?.coefficients;
    let believe = |found| under_ridge(found, &start, WIDE * stride);
    // If even this fails, the fit will say why.
    let Ok((best, _)) = actual.at_best(&flat.with_likelihood(likelihood)?, believe) else {
        return Ok(Vec::new());
    };

    let (factor, centres) =
        (&prepared.to_natural * best.factor, &prepared.ordinary + &prepared.to_natural * start);
    let mut priors = Vec::new();
    for (entry, name) in prepared.names.iter().enumerate() {
        let own_stride = stride * prepared.to_natural.row(entry).norm();
        let has_prior = prepared.priors.iter().any(|&(own, _)| own == entry);
        if !has_prior && factor.row(entry).norm() > LEFT * WIDE * own_stride {
            let deviation = WEAK * if parse_name(name).is_some() { unit } else { own_stride };
            priors.push((name.clone(), Prior::normal(centres[entry], deviation)?));
        }
    }
    Ok(priors)
}

/// With independent normal priors of one `deviation` around `centre`.
fn under_ridge(
    found: Regression,
    centre: &DVector<f64>,
    deviation: f64,
) -> Result<BestMean, Error> {
    let (best, factor) = (DVector::from_vec(found.coefficients), found.covariance_factor);
    let relative = &factor / deviation;
    let precision = DMatrix::identity(best.len(), best.len()) + relative.tr_mul(&relative);
    let root = precision.cholesky().ok_or(Error::NoVariation)?;
    let shift = root.solve(&relative.tr_mul(&((centre - &best) / deviation)));
    let mut spread = DMatrix::identity(best.len(), best.len());
    root.l().tr_solve_lower_triangular_mut(&mut spread);
    Ok(BestMean {
        coefficients: best + &factor * shift,
        factor: factor * spread,
        log_likelihood: 0.0,
        log_prior: 0.0,
    })
}
