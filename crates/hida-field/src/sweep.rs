//! The sweep gives the prior precision U Uᵀ of the field at the locations. With σ the noise's standard
//! deviations, the posterior of z = (f − y) / σ has the precision I + σ U Uᵀ σ, also where σ is zero.

use std::f64::consts::TAU;
use std::fmt;

use rayon::prelude::*;

use crate::front::Locations;
use crate::sparse::Pattern;
use crate::{Error, Field, Scatter};

/// Up to this share of the variance is moved from the noise into the swept field. The model is the
/// same, but points that nearly coincide no longer make a front singular.
const MOVED_NOISE: f64 = 1e-7;

/// A conditional variance below this share of the variance has too few digits left.
const RESOLVED: f64 = 1e-12;

/// The order of the points, their fronts and the sparse pattern, for scoring many similar fields.
///
/// While it is kept the likelihood is smooth in the parameters, as an optimiser or sampler needs.
/// Build it anew if the ratios of the length scales change much.
pub struct Sweep {
    pub(crate) locations: Locations,
    /// For each location, the caller's index, the value and the squared error of its observations.
    observations: Vec<Vec<(usize, f64, f64)>>,
    /// Each location, and then its front.
    columns: Vec<Vec<u32>>,
    pub(crate) pattern: Pattern,
}

/// A field's factor over a sweep.
pub(crate) struct Factored {
    /// The weighted mean of each location's values.
    values: Vec<f64>,
    pub nuggets: Vec<f64>,
    pub deviations: Vec<f64>,
    /// The columns of U.
    whitener: Vec<Vec<f64>>,
    pub factor: Vec<f64>,
    /// The log-likelihood, but for its quadratic form in `values`.
    constant: f64,
}

impl Sweep {
    /// The sweep for the length scales and the number of neighbours of `field`.
    ///
    /// # Errors
    /// As [`Field::log_likelihood`], here and in the other methods.
    pub fn new(field: &Field, scatter: &Scatter) -> Result<Self, Error> {
        field.check_dimensions(scatter.dimensions())?;
        if scatter.values().len().saturating_mul(field.neighbours().min(scatter.values().len()))
            > 1 << 30
        {
            return Err(Error::TooLarge);
        }
        let (locations, groups) = Locations::new(field, scatter);
        let observations = groups
            .iter()
            .map(|group| {
                group
                    .iter()
                    .map(|&index| (index, scatter.values()[index], scatter.error_variance(index)))
                    .collect()
            })
            .collect();
        let column = |own: u32| {
            [vec![own], locations.nearest(locations.point(own), field.neighbours(), own)].concat()
        };
        let columns: Vec<Vec<u32>> =
            (0..locations.len() as u32).into_par_iter().map(column).collect();
        Ok(Self { pattern: Pattern::new(&columns)?, locations, observations, columns })
    }

    /// The log marginal likelihood under `field`, whose number of neighbours is ignored.
    ///
    /// # Errors
    /// As [`Field::log_likelihood`].
    pub fn log_likelihood(&self, field: &Field) -> Result<f64, Error> {
        Ok(self.smooth(&self.factor(field)?, field.mean())?.1)
    }

    /// The constant mean of greatest likelihood under `field`, its standard error, and that log-likelihood.
    ///
    /// # Errors
    /// As [`Field::log_likelihood`].
    pub fn best_mean(&self, field: &Field) -> Result<(f64, f64, f64), Error> {
        let factored = self.factor(field)?;
        let rough =
            factored.values.iter().map(|value| value / factored.values.len() as f64).sum::<f64>();
        let whitened = |values: Vec<f64>| self.residuals(&factored, values).1;
        let ones = whitened(vec![1.0; self.columns.len()]);
        let data = whitened(factored.values.iter().map(|value| value - rough).collect());
        let precision: f64 = ones.iter().map(|one| one * one).sum();
        let mean =
            rough + ones.iter().zip(data).map(|(one, datum)| one * datum).sum::<f64>() / precision;
        Ok((mean, precision.sqrt().recip(), self.smooth(&factored, mean)?.1))
    }

    pub(crate) fn factor(&self, field: &Field) -> Result<Factored, Error> {
        field.check_dimensions(self.locations.dimensions)?;
        let (mut values, mut noises, mut constant) = (Vec::new(), Vec::new(), 0.0);
        for group in &self.observations {
            // Repeats at one location reduce exactly to their weighted mean.
            let mut mean = group[0].1;
            let mut noise = field.noise_variance() + group[0].2;
            for &(index, value, error) in &group[1..] {
                let spread = Some(noise + field.noise_variance() + error)
                    .filter(|&spread| spread > 0.0)
                    .ok_or(Error::Singular { index })?;
                constant -= 0.5 * ((value - mean).powi(2) / spread + (TAU * spread).ln());
                (mean, noise) = (
                    mean + (value - mean) * (noise / spread),
                    (field.noise_variance() + error) * (noise / spread),
                );
            }
            values.push(mean);
            noises.push(noise);
        }
        let moved = MOVED_NOISE * field.variance();
        let (nuggets, deviations): (Vec<f64>, Vec<f64>) = noises
            .iter()
            .map(|noise| (noise * (moved / (noise + moved)), noise / (noise + moved).sqrt()))
            .unzip();

        let column = |rows: &Vec<u32>| {
            let (weights, left) = self.locations.regress(
                field,
                &nuggets,
                self.locations.point(rows[0]),
                &rows[1..],
            )?;
            let scale = Some(left + nuggets[rows[0] as usize])
                .filter(|&left| left > RESOLVED * field.variance())?
                .sqrt()
                .recip();
            Some(
                std::iter::once(scale)
                    .chain(weights.iter().map(|weight| -weight * scale))
                    .collect::<Vec<f64>>(),
            )
        };
        let singular =
            |location: usize| Error::Singular { index: self.observations[location][0].0 };
        let whitener: Vec<Option<Vec<f64>>> = self.columns.par_iter().map(column).collect();
        let whitener: Vec<Vec<f64>> = whitener
            .into_iter()
            .enumerate()
            .map(|(location, column)| column.ok_or_else(|| singular(location)))
            .collect::<Result<_, _>>()?;
        let factor = self.pattern.factor(&self.columns, |column, place| {
            whitener[column][place] * deviations[self.columns[column][place] as usize]
        })?;
        let factor = factor.ok_or_else(|| {
            singular(
                (0..whitener.len())
                    .max_by(|&i, &j| whitener[i][0].total_cmp(&whitener[j][0]))
                    .unwrap_or(0),
            )
        })?;
        constant += whitener.iter().map(|column| column[0].ln() - 0.5 * TAU.ln()).sum::<f64>()
            - 0.5 * self.pattern.log_determinant(&factor);
        Ok(Factored { values, nuggets, deviations, whitener, factor, constant })
    }

    /// The swept field's posterior mean at the locations, less `mean`, and the log-likelihood.
    pub(crate) fn smooth(&self, factored: &Factored, mean: f64) -> Result<(Vec<f64>, f64), Error> {
        let (smoothed, residuals) =
            self.residuals(factored, factored.values.iter().map(|value| value - mean).collect());
        let log_likelihood = factored.constant
            - 0.5 * residuals.iter().map(|residual| residual * residual).sum::<f64>();
        if log_likelihood.is_finite() {
            Ok((smoothed, log_likelihood))
        } else {
            Err(Error::Overflow)
        }
    }

    /// The swept field's posterior mean at the locations, for data that are all one.
    pub(crate) fn smooth_ones(&self, factored: &Factored) -> Vec<f64> {
        self.residuals(factored, vec![1.0; self.columns.len()]).0
    }

    /// The smoothed values f, and (Uᵀf, z), whose squares sum to yᵀC⁻¹y without cancelling.
    fn residuals(
        &self,
        Factored { deviations, whitener, factor, .. }: &Factored,
        mut smoothed: Vec<f64>,
    ) -> (Vec<f64>, Vec<f64>) {
        let columns = || self.columns.iter().zip(whitener);
        let whiten = |field: &[f64]| {
            columns()
                .map(|(rows, weights)| {
                    rows.iter()
                        .zip(weights)
                        .map(|(&row, weight)| weight * field[row as usize])
                        .sum()
                })
                .collect::<Vec<f64>>()
        };
        let mut z = vec![0.0; smoothed.len()];
        // The second round refines the first, which cancels where the noise is far above the field's detail.
        for _ in 0..2 {
            let mut step: Vec<f64> = z.iter().map(|z| -z).collect();
            for ((rows, weights), white) in columns().zip(whiten(&smoothed)) {
                rows.iter().zip(weights).for_each(|(&row, weight)| {
                    step[row as usize] -= deviations[row as usize] * weight * white
                });
            }
            self.pattern.solve(factor, &mut step);
            for (row, step) in step.into_iter().enumerate() {
                z[row] += step;
                smoothed[row] += deviations[row] * step;
            }
        }
        let residuals = [whiten(&smoothed), z].concat();
        (smoothed, residuals)
    }

    pub(crate) fn first_index(&self, location: u32) -> usize {
        self.observations[location as usize][0].0
    }
}

impl fmt::Debug for Sweep {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter
            .debug_struct("Sweep")
            .field("locations", &self.locations.len())
            .finish_non_exhaustive()
    }
}
