//! The noise of several outputs, and the independent rows that it leaves for the filter.
//!
//! Correlated noise is whitened. Which matrix does that depends on which outputs are present, and on
//! their errors, so each such pattern has readouts of its own.

use std::collections::HashMap;

use nalgebra::{DMatrix, DVector};

use super::MultiSeries;
use super::matrix::{check_matrix, entries, is_symmetric};
use crate::Parameter;
use crate::engine::model::Readouts;
use crate::engine::rows::Rows;
use crate::error::{Error, check_variance};

const NOT_DEFINITE: Error = Error::NotACovariance {
    name: "the noise covariance",
    expected: "positive definite; use independent noise for exact outputs",
};

/// The noise on the outputs. It is independent from one time to the next.
#[derive(Clone, Debug, PartialEq)]
pub struct Noise(Form);

#[derive(Clone, Debug, PartialEq)]
enum Form {
    Independent(Vec<f64>),
    Factor { factor: DMatrix<f64>, is_triangular: bool },
}

impl Noise {
    /// One variance for each output, which may be zero. Cost is then linear in the number of outputs.
    ///
    /// # Errors
    /// A variance that is negative or not finite.
    pub fn independent(variances: &[f64]) -> Result<Self, Error> {
        Ok(Self(Form::Independent(
            variances
                .iter()
                .map(|&variance| check_variance("noise_variance", variance))
                .collect::<Result<_, _>>()?,
        )))
    }

    /// A full covariance between the outputs. Its parameters are the entries of its Cholesky factor.
    /// Cost is quadratic in the number of outputs, and cubic for each pattern of missing ones.
    ///
    /// # Errors
    /// A matrix that is not symmetric and positive definite.
    pub fn correlated(covariance: &DMatrix<f64>) -> Result<Self, Error> {
        check_matrix(
            [
                "the noise covariance",
                "a column of the noise covariance",
                "a row of the noise covariance",
            ],
            covariance,
            (covariance.nrows(), covariance.nrows()),
        )?;
        let factor = covariance
            .clone()
            .cholesky()
            .filter(|_| is_symmetric(covariance))
            .ok_or(NOT_DEFINITE)?;
        Self::from_factor(factor.unpack(), true)
    }

    pub(super) fn from_factor(factor: DMatrix<f64>, is_triangular: bool) -> Result<Self, Error> {
        check_matrix(["the noise factor"; 3], &factor, factor.shape())?;
        let noise = Self(Form::Factor { factor, is_triangular });
        whitener(noise.covariance()).map(|_| noise)
    }

    /// The covariance between the outputs.
    pub fn covariance(&self) -> DMatrix<f64> {
        match &self.0 {
            Form::Independent(variances) => {
                DMatrix::from_diagonal(&DVector::from_column_slice(variances))
            }
            Form::Factor { factor, .. } => factor * factor.transpose(),
        }
    }

    /// R⁻¹ `right`, where R is the covariance of these `outputs`. Not finite where one has no noise.
    pub(super) fn solve(&self, outputs: &[usize], right: DMatrix<f64>) -> Option<DMatrix<f64>> {
        if let Form::Independent(variances) = &self.0 {
            return Some(right.map_with_location(|i, _, entry| entry / variances[outputs[i]]));
        }
        let covariance = self.covariance().select_rows(outputs).select_columns(outputs);
        Some(covariance.cholesky()?.solve(&right))
    }

    pub(super) fn outputs(&self) -> usize {
        match &self.0 {
            Form::Independent(variances) => variances.len(),
            Form::Factor { factor, .. } => factor.nrows(),
        }
    }

    pub(super) fn parameters(&self) -> Vec<(Parameter, f64)> {
        match &self.0 {
            Form::Independent(variances) => {
                (0..).map(Parameter::OutputNoiseVariance).zip(variances.iter().copied()).collect()
            }
            Form::Factor { factor, is_triangular } => entries(factor)
                .filter(|(i, j)| j <= i || !is_triangular)
                .map(|(i, j)| (Parameter::NoiseFactor(i, j), factor[(i, j)]))
                .collect(),
        }
    }

    pub(super) fn rebuilt(&self, values: &mut impl Iterator<Item = f64>) -> Result<Self, Error> {
        match &self.0 {
            Form::Independent(variances) => {
                Self::independent(&values.take(variances.len()).collect::<Vec<_>>())
            }
            Form::Factor { factor, is_triangular } => {
                let mut factor = factor.clone();
                entries(&factor)
                    .filter(|(i, j)| j <= i || !is_triangular)
                    .zip(values)
                    .for_each(|(at, value)| factor[at] = value);
                Self::from_factor(factor, *is_triangular)
            }
        }
    }
}

/// The inverse Cholesky factor.
fn whitener(covariance: DMatrix<f64>) -> Result<DMatrix<f64>, Error> {
    let (size, variances) = (covariance.nrows(), covariance.diagonal());
    let factor = covariance.cholesky().ok_or(NOT_DEFINITE)?.unpack();
    let is_resolved = (0..size).all(|i| factor[(i, i)].powi(2) > 1e-14 * variances[i]);
    factor
        .solve_lower_triangular(&DMatrix::identity(size, size))
        .filter(|_| is_resolved)
        .ok_or(NOT_DEFINITE)
}

/// The outputs that are present together at some times.
#[derive(Clone, Debug)]
struct Pattern {
    outputs: Vec<usize>,
    whitener: DMatrix<f64>,
    first_readout: usize,
    times: usize,
}

/// A series as rows of the scalar filter.
#[derive(Clone, Debug, Default)]
pub(super) struct Flattened {
    time: Vec<f64>,
    value: Vec<f64>,
    /// Empty unless the series has errors and the noise is independent.
    error: Vec<f64>,
    readout: Vec<u32>,
    rows_per_time: usize,
    /// Empty for independent noise, where readout j is output j.
    patterns: Vec<Pattern>,
}

/// Derivatives of the log-likelihood in terms of the outputs.
pub(super) struct ByOutput {
    /// For the matrix that reads the outputs from the state.
    pub loadings: DMatrix<f64>,
    /// For the noise's parameters and then the means.
    pub rest: Vec<f64>,
}

impl Flattened {
    /// `loadings` has one row for each output.
    pub fn new(
        series: &MultiSeries,
        noise: &Noise,
        mean: &[f64],
        loadings: &DMatrix<f64>,
    ) -> Result<(Self, Readouts), Error> {
        let outputs = series.outputs();
        let entries = series.outputs() * series.sorted_times().len();
        // Keeping the missing rows keeps the lanes in step, which pays unless most are missing.
        let keeps_missing =
            4 * series.sorted_rows().flatten().filter(|value| !value.is_nan()).count() >= entries;
        let mut flat =
            Self { rows_per_time: if keeps_missing { outputs } else { 1 }, ..Self::default() };
        let covariance = matches!(noise.0, Form::Factor { .. }).then(|| noise.covariance());
        let (mut known, mut present) = (HashMap::new(), Vec::new());
        // The present outputs and their errors.
        let mut key = (Vec::new(), Vec::new());
        let rows = series.sorted_times().iter().zip(series.sorted_rows());
        for (position, (&time, row)) in rows.enumerate() {
            present.clear();
            present.extend((0..outputs).filter(|&output| !row[output].is_nan()));
            let centred = |output: &usize| row[*output] - mean[*output];
            let all_errors = series.errors_at(position);
            let errors = present.iter().filter_map(|&output| all_errors.get(output).copied());
            match &covariance {
                Some(covariance) if !present.is_empty() => {
                    key.0.clone_from(&present);
                    key.1.splice(.., errors.clone().map(f64::to_bits));
                    let index = match known.get(&key) {
                        Some(&index) => index,
                        None => *known
                            .entry(key.clone())
                            .or_insert(flat.add_pattern(&present, covariance, errors)?),
                    };
                    let pattern = &mut flat.patterns[index];
                    pattern.times += 1;
                    flat.value.extend(pattern.whitener.row_iter().map(|weights| {
                        weights
                            .iter()
                            .zip(&present)
                            .map(|(weight, output)| weight * centred(output))
                            .sum::<f64>()
                    }));
                    flat.readout.extend((pattern.first_readout as u32..).take(present.len()));
                }
                _ => {
                    flat.value.extend(present.iter().map(centred));
                    flat.error.extend(errors);
                    flat.readout.extend(present.iter().map(|&output| output as u32));
                }
            }
            flat.time.resize(
                flat.time.len() + if keeps_missing { outputs } else { present.len() },
                time,
            );
            flat.value.resize(flat.time.len(), f64::NAN);
            flat.readout.resize(flat.time.len(), 0);
            if series.has_errors() && covariance.is_none() {
                flat.error.resize(flat.time.len(), 0.0);
            }
        }
        let readouts = flat.readouts(noise, loadings);
        Ok((flat, readouts))
    }

    fn add_pattern(
        &mut self,
        outputs: &[usize],
        covariance: &DMatrix<f64>,
        errors: impl Iterator<Item = f64>,
    ) -> Result<usize, Error> {
        let first_readout =
            self.patterns.last().map_or(0, |last| last.first_readout + last.outputs.len());
        let mut own = covariance.select_rows(outputs).select_columns(outputs);
        errors.enumerate().for_each(|(i, error)| own[(i, i)] += error * error);
        let whitener = whitener(own)?;
        self.patterns.push(Pattern {
            outputs: outputs.to_vec(),
            whitener,
            first_readout,
            times: 0,
        });
        Ok(self.patterns.len() - 1)
    }

    fn readouts(&self, noise: &Noise, loadings: &DMatrix<f64>) -> Readouts {
        if let Form::Independent(variances) = &noise.0 {
            return Readouts { vectors: loadings.transpose(), noise: variances.clone() };
        }
        let mut vectors: Vec<f64> = self
            .patterns
            .iter()
            .flat_map(|pattern| {
                (&pattern.whitener * loadings.select_rows(&pattern.outputs))
                    .transpose()
                    .as_slice()
                    .to_vec()
            })
            .collect();
        // Missing rows need a readout even if nothing is observed.
        vectors.resize(vectors.len().max(loadings.ncols()), 0.0);
        let count = vectors.len() / loadings.ncols();
        Readouts {
            vectors: DMatrix::from_vec(loadings.ncols(), count, vectors),
            noise: vec![1.0; count],
        }
    }

    pub fn rows(&self) -> Rows<'_> {
        Rows {
            error: Some(&self.error[..]).filter(|error| !error.is_empty()),
            readout: Some(&self.readout),
            rows_per_time: self.rows_per_time,
            ..Rows::new(&self.time, &self.value)
        }
    }

    /// What whitening adds to the log-likelihood.
    pub fn log_jacobian(&self) -> f64 {
        self.patterns
            .iter()
            .map(|pattern| pattern.times as f64 * pattern.whitener.diagonal().map(f64::ln).sum())
            .sum()
    }

    /// The position in order of time, and the output, of a row that is not missing.
    pub fn entry(&self, series: &MultiSeries, row: usize) -> (usize, usize) {
        let present = series.sorted_rows().enumerate().flat_map(|(position, values)| {
            (0..values.len())
                .filter(|&output| !values[output].is_nan())
                .map(move |output| (position, output))
        });
        present
            .into_iter()
            .nth(self.value[..row].iter().filter(|value| !value.is_nan()).count())
            .unwrap_or((0, 0))
    }

    /// `by_readout` and `weights` are from the backward pass over these rows with these `readouts`.
    pub fn pull_back(
        &self,
        noise: &Noise,
        readouts: &Readouts,
        by_readout: &DMatrix<f64>,
        weights: &[f64],
    ) -> ByOutput {
        let (d, outputs) = (readouts.vectors.nrows(), noise.outputs());
        let mut by_value = DVector::zeros(by_readout.ncols());
        self.readout
            .iter()
            .zip(weights)
            .for_each(|(&readout, weight)| by_value[readout as usize] += weight);
        let Form::Factor { factor, is_triangular } = &noise.0 else {
            return ByOutput {
                loadings: by_readout.rows(0, d).transpose(),
                rest: by_readout.row(d).iter().chain(&by_value).copied().collect(),
            };
        };

        // Scaling the whitened data, readouts and noise together changes nothing but the Jacobian.
        // That ties the derivative for the whitened noise to those for the data and the readouts.
        let mut moments: Vec<DMatrix<f64>> = self
            .patterns
            .iter()
            .map(|pattern| {
                DMatrix::identity(pattern.outputs.len(), pattern.outputs.len())
                    * pattern.times as f64
            })
            .collect();
        let mut row = 0;
        while let Some(first) = (row..self.value.len()).find(|&row| !self.value[row].is_nan()) {
            let moment = &mut moments[self
                .patterns
                .partition_point(|pattern| pattern.first_readout < self.readout[first] as usize)];
            row = first + moment.nrows();
            entries(moment)
                .for_each(|(i, j)| moment[(i, j)] -= weights[first + i] * self.value[first + j]);
        }
        let mut loadings = DMatrix::zeros(outputs, d);
        let mut by_covariance = DMatrix::zeros(outputs, outputs);
        let mut by_mean = vec![0.0; outputs];
        for (Pattern { outputs, whitener, first_readout, .. }, moment) in
            self.patterns.iter().zip(moments)
        {
            let own = by_readout.view((0, *first_readout), (d, outputs.len()));
            let of_covariance = whitener.tr_mul(
                &(moment + own.tr_mul(&readouts.vectors.columns(*first_readout, outputs.len()))),
            ) * whitener
                * -0.5;
            let of_loadings = (own * whitener).transpose();
            let of_mean = whitener.tr_mul(&by_value.rows(*first_readout, outputs.len()));
            entries(&of_covariance).for_each(|(i, j)| {
                by_covariance[(outputs[i], outputs[j])] += of_covariance[(i, j)]
            });
            entries(&of_loadings)
                .for_each(|(i, j)| loadings[(outputs[i], j)] += of_loadings[(i, j)]);
            outputs.iter().zip(&of_mean).for_each(|(&output, slope)| by_mean[output] += slope);
        }
        let by_factor = (by_covariance.transpose() + by_covariance) * factor;
        ByOutput {
            loadings,
            rest: entries(factor)
                .filter(|(i, j)| j <= i || !is_triangular)
                .map(|at| by_factor[at])
                .chain(by_mean)
                .collect(),
        }
    }
}
