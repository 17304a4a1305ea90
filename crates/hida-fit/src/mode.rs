//! The mode of a few numbers whose likelihood is Gaussian, as a mean's is, under priors of any kind.

use nalgebra::{DMatrix, DVector};

use crate::Prior;

const MOST_STEPS: usize = 100;

/// The numbers are `best + factor · z`, where the log-likelihood is its greatest less ½|z|².
pub(crate) struct Gaussian<'a> {
    pub best: &'a DVector<f64>,
    pub factor: &'a DMatrix<f64>,
}

pub(crate) struct Mode {
    /// z.
    pub shift: DVector<f64>,
    /// The factor of z's covariance there. It is triangular.
    pub factor: DMatrix<f64>,
    pub log_prior: f64,
}

impl Gaussian<'_> {
    /// `priors` has the index of each number that has one. `None` if those numbers are not independent.
    pub fn mode(&self, priors: &[(usize, Prior)]) -> Option<Mode> {
        let rows: Vec<usize> = priors.iter().map(|&(row, _)| row).collect();
        let mut factor = self.factor.select_rows(&rows);
        let deviations = DVector::from_fn(rows.len(), |i, _| factor.row(i).norm());
        factor.row_iter_mut().zip(&deviations).for_each(|(mut row, deviation)| row /= *deviation);
        let marginal = Marginal {
            best: self.best.select_rows(&rows),
            precision: (&factor * factor.transpose()).cholesky()?.inverse(),
            deviations,
            priors: priors.iter().map(|&(_, prior)| prior).collect(),
        };
        let values = marginal.climb()?;

        let size = factor.ncols();
        let of_priors = DMatrix::from_diagonal(&marginal.prior_precisions(&values));
        let precision = DMatrix::identity(size, size) + factor.tr_mul(&of_priors) * &factor;
        let mut spread = DMatrix::identity(size, size);
        precision.cholesky()?.l().tr_solve_lower_triangular_mut(&mut spread);
        Some(Mode {
            shift: factor.tr_mul(&(&marginal.precision * marginal.scores(&values))),
            factor: spread,
            log_prior: marginal.log_prior(&values),
        })
    }
}

/// The numbers that have priors. Slopes and precisions are in units of their deviations.
struct Marginal {
    best: DVector<f64>,
    deviations: DVector<f64>,
    precision: DMatrix<f64>,
    priors: Vec<Prior>,
}

impl Marginal {
    fn each(&self, entry: impl Fn(usize, Prior) -> f64) -> DVector<f64> {
        DVector::from_fn(self.priors.len(), |i, _| entry(i, self.priors[i]))
    }

    fn scores(&self, values: &DVector<f64>) -> DVector<f64> {
        (values - &self.best).component_div(&self.deviations)
    }

    fn log_prior(&self, values: &DVector<f64>) -> f64 {
        self.each(|i, prior| prior.at(values[i]).value).sum()
    }

    fn prior_precisions(&self, values: &DVector<f64>) -> DVector<f64> {
        self.each(|i, prior| prior.at(values[i]).precision * self.deviations[i].powi(2))
    }

    fn log_posterior(&self, values: &DVector<f64>) -> f64 {
        let scores = self.scores(values);
        self.log_prior(values) - 0.5 * scores.dot(&(&self.precision * &scores))
    }

    /// The support, short of a zero at which the density has no logarithm.
    fn range(&self, index: usize) -> (f64, f64) {
        let prior = self.priors[index];
        match prior.support() {
            (0.0, f64::INFINITY) => {
                (1e-12 * prior.centre().min(self.deviations[index]), f64::INFINITY)
            }
            support => support,
        }
    }

    /// Newton steps that are projected into the supports, and halved until they gain.
    fn climb(&self) -> Option<DVector<f64>> {
        let within = |i: usize, value: f64| value.clamp(self.range(i).0, self.range(i).1);
        let starts =
            [self.each(|i, _| within(i, self.best[i])), self.each(|_, prior| prior.centre())];
        let by_height = |a: &_, b: &_| self.log_posterior(a).total_cmp(&self.log_posterior(b));
        let mut values = starts.into_iter().max_by(by_height)?;
        for _ in 0..MOST_STEPS {
            let mut slope = self.each(|i, prior| prior.at(values[i]).slope * self.deviations[i])
                - &self.precision * self.scores(&values);
            let mut curvature =
                &self.precision + DMatrix::from_diagonal(&self.prior_precisions(&values));
            for i in 0..values.len() {
                let (lower, upper) = self.range(i);
                if (values[i] <= lower && slope[i] < 0.0) || (values[i] >= upper && slope[i] > 0.0)
                {
                    slope[i] = 0.0;
                    curvature.fill_row(i, 0.0);
                    curvature.fill_column(i, 0.0);
                    curvature[(i, i)] = 1.0;
                }
            }
            let step = curvature.cholesky()?.solve(&slope).component_mul(&self.deviations);
            let moved = |halvings: i32| {
                self.each(|i, _| within(i, values[i] + step[i] / 2_f64.powi(halvings)))
            };
            match (0..40).map(moved).find(|moved| by_height(moved, &values).is_gt()) {
                Some(higher) => values = higher,
                None => break,
            }
        }
        Some(values)
    }
}
