//! A first model for several outputs. Principal components span the latents, and the rotation that
//! makes their lagged covariance diagonal tells those apart (the AMUSE separation).

use hida_filter::{MultiOutput, MultiSeries, Noise, Series};
use nalgebra::{DMatrix, DVector};

use crate::sorting::Sort;
use crate::{Component, Error, Tuner};

/// Each output's mean and standard deviation.
pub(super) fn moments(series: &MultiSeries) -> Result<(Vec<f64>, Vec<f64>), Error> {
    let of = |output: usize| {
        let seen = DVector::from_vec(
            series.sorted_rows().map(|row| row[output]).filter(|value| !value.is_nan()).collect(),
        );
        match (seen.len(), seen.variance().sqrt()) {
            (found @ 0..2, _) => Err(Error::TooFewObservations { found, needed: 2 }),
            (_, spread) if spread <= 4.0 * f64::EPSILON * seen.amax() => Err(Error::NoVariation),
            (_, spread) if !(1e-140..1e140).contains(&spread) => {
                Err(Error::ExtremeUnits { name: "values", spread })
            }
            (_, spread) => Ok((seen.mean(), spread)),
        }
    };
    (0..series.outputs()).map(of).collect()
}

pub(super) fn from_data(
    latents: &[Vec<Component>],
    series: &MultiSeries,
) -> Result<MultiOutput, Error> {
    crate::error::require(!latents.is_empty(), "the number of latents", 0.0, "at least 1")?;
    let (outputs, (means, spreads)) = (series.outputs(), moments(series)?);
    let standard = DMatrix::from_row_iterator(
        series.sorted_times().len(),
        outputs,
        series.sorted_rows().flatten().copied(),
    );
    let standard = standard.map_with_location(|_, j, value| (value - means[j]) / spreads[j]);
    let loadings = separate(&standard, latents.len().min(outputs));
    let sources = sources(&standard, &loadings);

    let mut fits: Vec<Vec<_>> = Vec::new();
    for (latent, components) in latents.iter().enumerate() {
        let fit = |source: usize| {
            Tuner::new(components.clone())
                .fit(&Series::new(series.sorted_times(), sources.column(source).as_slice())?)
        };
        let twin = latents[..latent].iter().position(|other| other == components);
        fits.push(twin.map_or_else(
            || (0..loadings.ncols()).map(fit).collect(),
            |twin| Ok(fits[twin].clone()),
        )?);
    }
    // Each source goes to the kernel that has the largest lead on it.
    let lead = |latent: usize, source: usize| {
        fits.iter()
            .map(|other| fits[latent][source].log_likelihood - other[source].log_likelihood)
            .sum::<f64>()
    };
    let mut pairs: Vec<(usize, usize)> = (0..latents.len())
        .flat_map(|latent| (0..loadings.ncols()).map(move |source| (latent, source)))
        .collect();
    pairs.highest_first(|pair| lead(pair.0, pair.1));
    let mut chosen = vec![None; latents.len()];
    for (latent, source) in pairs {
        if chosen[latent].is_none() && !chosen.contains(&Some(source)) {
            chosen[latent] = Some(source);
        }
    }

    // Latents beyond the number of outputs start weak, and apart from each other.
    let source = |latent: usize| chosen[latent].unwrap_or(latent % loadings.ncols());
    let weight =
        |latent: usize| if chosen[latent].is_some() { 1.0 } else { 1.0 / (2.0 + latent as f64) };
    let mixing = DMatrix::from_fn(outputs, latents.len(), |output, latent| {
        spreads[output] * loadings[(output, source(latent))] * weight(latent)
    });
    let kernels = (0..latents.len())
        .map(|latent| fits[latent][source(latent)].process.kernel().clone())
        .collect();
    let noise = Noise::independent(
        &spreads.iter().map(|spread| 0.1 * spread * spread).collect::<Vec<_>>(),
    )?;
    Ok(MultiOutput::new(kernels, mixing, noise)?.with_mean(&means)?)
}

/// The loadings of `count` sources of unit variance.
fn separate(standard: &DMatrix<f64>, count: usize) -> DMatrix<f64> {
    let present = standard.map(|value| f64::from(!value.is_nan()));
    let filled = standard.map(|value| if value.is_nan() { 0.0 } else { value });
    let lagged = |lag: usize| {
        let products = |matrix: &DMatrix<f64>| {
            matrix.rows_range(lag..).tr_mul(&matrix.rows_range(..matrix.nrows() - lag))
        };
        let covariance =
            products(&filled).component_div(&products(&present).map(|pairs| pairs.max(1.0)));
        (covariance.transpose() + covariance) * 0.5
    };
    let principal = lagged(0).symmetric_eigen();
    let mut order: Vec<usize> = (0..standard.ncols()).collect();
    order.highest_first(|&i| principal.eigenvalues[i]);
    let scaled = |power: f64| {
        DMatrix::from_fn(standard.ncols(), count, |i, k| {
            principal.eigenvectors[(i, order[k])]
                * principal.eigenvalues[order[k]].max(1e-3).powf(power)
        })
    };

    let least_gap = |values: &DVector<f64>| {
        (0..count)
            .flat_map(|i| (0..i).map(move |j| (values[i] - values[j]).abs()))
            .fold(f64::INFINITY, f64::min)
    };
    let lags =
        (0..12).map(|power| 1 << power).filter(|&lag| lag == 1 || lag < standard.nrows() / 20);
    let rotations =
        lags.map(|lag| (scaled(-0.5).tr_mul(&lagged(lag)) * scaled(-0.5)).symmetric_eigen());
    let clearest = rotations.max_by(|left, right| {
        least_gap(&left.eigenvalues).total_cmp(&least_gap(&right.eigenvalues))
    });
    let mut loadings = scaled(0.5)
        * clearest.map_or(DMatrix::identity(count, count), |rotation| rotation.eigenvectors);
    loadings.column_iter_mut().for_each(|mut column| column *= column[column.iamax()].signum());
    loadings
}

/// The sources at each time, by ridge regression on the outputs that are present; NaN if none is.
fn sources(standard: &DMatrix<f64>, loadings: &DMatrix<f64>) -> DMatrix<f64> {
    let count = loadings.ncols();
    let at = |row: usize| {
        let present: Vec<usize> =
            (0..standard.ncols()).filter(|&output| !standard[(row, output)].is_nan()).collect();
        let design = loadings.select_rows(&present);
        let values = standard.row(row).select_columns(&present).transpose();
        let normal = (design.tr_mul(&design) + DMatrix::identity(count, count) * 0.02)
            .cholesky()
            .filter(|_| !present.is_empty());
        normal
            .map_or(DVector::repeat(count, f64::NAN), |normal| {
                normal.solve(&design.tr_mul(&values))
            })
            .transpose()
    };
    DMatrix::from_rows(&(0..standard.nrows()).map(at).collect::<Vec<_>>())
}
