//! One pass of the smoother over some sites.

use crate::Backend;
use crate::engine::backward::Harvest;
use crate::engine::inference::{Inference, totals};
use crate::engine::model::Model;
use crate::engine::rows::Failure;
use crate::engine::rows::Rows;
use crate::error::Error;
use crate::regression::Regression;

/// From the best coefficients to those that are used, with their log prior density.
pub(crate) type Choose<'a> = dyn Fn(&Regression) -> Option<(Vec<f64>, f64)> + 'a;

/// Each row's site as an observation of the process. A negative error stands for a negative variance.
#[derive(Clone)]
pub(crate) struct Sites {
    pub value: Vec<f64>,
    pub error: Vec<f64>,
}

/// Columns whose best multiples are found along with the sites, and count as a part of the process.
#[derive(Clone, Copy)]
pub(crate) struct Regressors<'a> {
    pub columns: &'a [&'a [f64]],
    pub choose: &'a Choose<'a>,
    /// One pass moves no row further than this.
    pub stride: f64,
}

/// What stays the same from pass to pass.
#[derive(Clone, Copy)]
pub(crate) struct Ground<'a> {
    pub backend: Backend,
    /// Without noise.
    pub model: &'a Model,
    pub time: &'a [f64],
    pub exposure: Option<&'a [f64]>,
    pub has_signs: bool,
    pub regressors: Option<Regressors<'a>>,
}

/// Why a pass gave no posterior.
pub(crate) enum Fault {
    Filter(Failure),
    Other(Error),
    /// The sites' negative precisions outweigh the prior.
    Improper,
}

/// The posterior under some sites.
pub(crate) struct Smoothed {
    /// Less the regressors' share.
    pub sites: Sites,
    pub smoother: Inference,
    /// With that share.
    pub mean: Vec<f64>,
    pub variance: Vec<f64>,
    /// Each site's slope at the mean.
    pub slope: Vec<f64>,
    pub fitted: Option<Fitted>,
}

pub(crate) struct Fitted {
    pub regression: Regression,
    pub log_prior: f64,
    /// The regressors' share in each row.
    pub share: Vec<f64>,
    /// Whether the stride kept the coefficients from those that were chosen.
    pub is_short: bool,
}

impl Ground<'_> {
    pub fn rows<'r>(&'r self, sites: &'r Sites) -> Rows<'r> {
        Rows {
            error: Some(&sites.error),
            exposure: self.exposure,
            has_signs: self.has_signs,
            ..Rows::new(self.time, &sites.value)
        }
    }

    /// `before` has the coefficients of the pass before.
    pub fn smooth(&self, mut sites: Sites, before: Option<&Fitted>) -> Result<Smoothed, Fault> {
        let fitted = self.regressors.map(|own| self.fit(own, &sites, before)).transpose()?;
        let share = fitted.as_ref().map_or(&[][..], |fitted| &fitted.share);
        sites.value.iter_mut().zip(share).for_each(|(value, share)| *value -= share);

        let rows = &self.rows(&sites);
        let smoother = Inference::new(self.backend, self.model, rows).map_err(Fault::Filter)?;
        let mut columns =
            smoother.columns(self.model, rows, Harvest::Sites { with_signs: self.has_signs });
        if self.has_signs {
            // By Sylvester's law of inertia, the posterior is proper if these are equally many.
            let negatives = |column: &[f64]| column.iter().filter(|&&entry| entry < 0.0).count();
            if columns.pop().is_some_and(|pivots| negatives(&pivots) != negatives(&sites.error)) {
                return Err(Fault::Improper);
            }
        }
        let [mut mean, variance, slope] = columns.try_into().expect("there are three columns");
        mean.iter_mut().zip(share).for_each(|(mean, share)| *mean += share);
        Ok(Smoothed { sites, smoother, mean, variance, slope, fitted })
    }

    fn fit(
        &self,
        regressors: Regressors,
        sites: &Sites,
        before: Option<&Fitted>,
    ) -> Result<Fitted, Fault> {
        let Regressors { columns, choose, stride } = regressors;
        let rows = Rows { regressors: columns, ..self.rows(sites) };
        let found = totals(self.backend, self.model, &rows).map_err(Fault::Filter)?;
        let regression = Regression::from_totals(&found).map_err(Fault::Other)?;
        let (coefficients, log_prior) = choose(&regression).ok_or(Fault::Improper)?;

        let mut share = vec![0.0; self.time.len()];
        for (column, coefficient) in columns.iter().zip(&coefficients) {
            share.iter_mut().zip(*column).for_each(|(sum, entry)| *sum += coefficient * entry);
        }
        let earlier = |row: usize| before.map_or(0.0, |before| before.share[row]);
        let farthest =
            (0..share.len()).map(|row| (share[row] - earlier(row)).abs()).fold(0.0, f64::max);
        let is_short = farthest > stride;
        if is_short {
            for (row, share) in share.iter_mut().enumerate() {
                *share = earlier(row) + (*share - earlier(row)) * stride / farthest;
            }
        }
        Ok(Fitted { regression, log_prior, share, is_short })
    }
}

impl Smoothed {
    /// The logarithm of the prior's density at the mean, up to a constant.
    pub fn log_prior(&self) -> f64 {
        let products = |left: &[f64]| -> f64 {
            // The share of a missing row may be NaN.
            let pairs = left.iter().zip(&self.slope);
            pairs.map(|(entry, &slope)| if slope == 0.0 { 0.0 } else { entry * slope }).sum()
        };
        -0.5 * (products(&self.mean) - self.fitted.as_ref().map_or(0.0, |own| products(&own.share)))
    }
}
