//! The data of a fit, prepared for solving the mean's coefficients out of the likelihood.

use hida_filter::{Parameter, Series};
use nalgebra::{DMatrix, DVector};

use super::basis::{largest_magnitude, orthonormalise, project_out, subtract};
use super::weights::weightings;
use crate::Prior;
use crate::error::{Error, require};
use crate::optimize::space::NOT_FREE;
use crate::optimize::spread_evenly;

/// Where a slope is among the entries of a mean.
pub(crate) const SLOPE: usize = 1;

/// The mean of each series. Its coefficients, and those of any regressors, are solved in closed form.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Mean {
    /// A known constant.
    Held(f64),
    /// A fitted constant.
    #[default]
    Constant,
    /// A fitted constant and slope.
    Linear,
}

/// The mean as a fit is to treat it.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct MeanForm {
    pub line: Mean,
    /// For each coefficient of the starting process, its value if it is held.
    pub coefficients: Vec<Option<f64>>,
    /// By the names `mean`, `slope` and `coefficient[i]`.
    pub priors: Vec<(String, Prior)>,
}

/// One of several series that share a kernel.
#[derive(Clone, Debug)]
pub struct Dataset<'a> {
    pub(crate) series: &'a Series<'a>,
    regressors: Vec<&'a [f64]>,
}

impl<'a> Dataset<'a> {
    /// A series, with any regressors of its own.
    pub fn new(series: &'a Series<'a>) -> Self {
        Self { series, regressors: Vec::new() }
    }

    /// Adds a column, in the order of the caller's rows, whose multiple is added to the mean. Unless the
    /// series has [regressors of its own](Series::with_regressor), the coefficient is only reported and
    /// stays out of the fitted process: subtract its share from the values before conditioning.
    pub fn with_regressor(mut self, column: &'a [f64]) -> Self {
        self.regressors.push(column);
        self
    }

    /// The number of its [`weightings`].
    pub(crate) fn readings(&self) -> usize {
        if self.series.sorted_errors().is_none() {
            return 1;
        }
        let observed = self.series.filtered(|row| !self.series.sorted_values()[row].is_nan());
        weightings(observed.sorted_values(), observed.sorted_errors()).len()
    }

    fn joined(&self) -> Result<Series<'a>, hida_filter::Error> {
        self.regressors.iter().copied().try_fold(self.series.clone(), Series::with_regressor)
    }
}

/// The observed rows of one series, less their ordinary least-squares mean. Together with orthonormal
/// regressors that keeps large offsets out of the filter's sums.
#[derive(Clone, Debug)]
pub(crate) struct Prepared {
    pub series: Series<'static>,
    /// The rows that are not switched off by huge errors, if some are.
    clear: Option<Series<'static>>,
    /// The caller's index of each row.
    pub indices: Vec<usize>,
    pub basis: Vec<Vec<f64>>,
    pub mean: Mean,
    /// The middle of the times.
    pub origin: f64,
    /// The constant, any slope and the coefficients: as held, or else by ordinary least squares.
    pub ordinary: DVector<f64>,
    /// Takes coefficients of the basis to changes of those.
    pub to_natural: DMatrix<f64>,
    /// With the index of each one's entry among those.
    pub priors: Vec<(usize, Prior)>,
    /// Whether the likelihood is averaged over the mean, and not taken at the best one.
    pub integrates: bool,
}

impl Prepared {
    /// `reading` picks one of the [`weightings`], or else the last. The caller's rows `left_out` count as missing.
    pub fn new(
        dataset: &Dataset,
        form: &MeanForm,
        reading: usize,
        left_out: &[usize],
    ) -> Result<Self, Error> {
        let MeanForm { line: mean, ref coefficients, .. } = *form;
        let (found, expected) = (dataset.series.sorted_regressors().len(), coefficients.len());
        if expected > 0 && found != expected {
            return Err(hida_filter::Error::RegressorCount { found, expected }.into());
        }
        let whole = dataset.joined()?;
        let is_observed = |row: usize| {
            !whole.sorted_values()[row].is_nan() && !left_out.contains(&whole.original_index(row))
        };
        let observed = whole.filtered(is_observed);
        let time = observed.sorted_times();
        let mut value = observed.sorted_values().to_vec();
        let spread = largest_magnitude(&value);
        if spread > 1e150 {
            return Err(Error::ExtremeUnits { name: "values", spread });
        }
        // Only the first reading is sure to keep garbage out of the mean that is subtracted here.
        let readings = weightings(&value, observed.sorted_errors());
        let weights = &readings[0];
        let largest = value.iter().zip(weights).fold(0.0, |top, (y, w)| (y * w).abs().max(top));
        let middle = time.first().zip(time.last()).map_or(0.0, |(a, b)| 0.5 * a + 0.5 * b);
        let origin = observed.origin() + middle;

        // Each entry of the mean: its column, and its value if it is held.
        let held_mean = if let Mean::Held(constant) = mean { Some(constant) } else { None };
        let mut entries = vec![(vec![1.0; time.len()], held_mean)];
        if mean == Mean::Linear {
            entries.push((time.iter().map(|t| t - (origin - observed.origin())).collect(), None));
        }
        let first_regressor = entries.len();
        for (index, column) in observed.sorted_regressors().enumerate() {
            entries.push((column.to_vec(), coefficients.get(index).copied().flatten()));
        }
        let mut ordinary = DVector::zeros(entries.len());
        let (mut free, mut basis) = (Vec::new(), Vec::new());
        for (entry, (column, held)) in entries.into_iter().enumerate() {
            if let Some(held) = held {
                let name = if entry == 0 { "mean" } else { "coefficient" };
                ordinary[entry] = require(held.is_finite(), name, held, "finite")?;
                subtract(&mut value, held, &column);
            } else {
                free.push(entry);
                basis.push(column);
            }
        }
        if time.len() <= basis.len() {
            return Err(Error::TooFewObservations { found: time.len(), needed: basis.len() + 1 });
        }
        let priors = entries_of_priors(&form.priors, &free, first_regressor)?;
        let dependent = |column: usize| match free[column].checked_sub(first_regressor) {
            Some(index) => hida_filter::Error::CollinearRegressor { index }.into(),
            None => Error::NoTimeSpan,
        };
        let to_natural = DMatrix::<f64>::identity(ordinary.len(), ordinary.len())
            .select_columns(&free)
            * orthonormalise(&mut basis, weights).map_err(dependent)?;
        ordinary += &to_natural * project_out(&basis, &mut value, weights);
        if value.iter().all(|residual| residual.abs() <= 4.0 * f64::EPSILON * largest) {
            value.fill(0.0);
        }

        let series = observed.with_sorted_values(&value)?.without_regressors().into_owned();
        let is_clear = |row: usize| readings[reading.min(readings.len() - 1)][row] == 1.0;
        let clear = (!(0..series.len()).all(is_clear)).then(|| series.filtered(is_clear));
        let rows = (0..whole.len()).filter(|&row| is_observed(row));
        let indices = rows.map(|row| whole.original_index(row)).collect();
        Ok(Self {
            series,
            clear,
            indices,
            basis,
            mean,
            origin,
            ordinary,
            to_natural,
            priors,
            integrates: false,
        })
    }

    /// The variance of the line that ordinary least squares took out of the values.
    pub fn variance_of_line(&self) -> f64 {
        let spread = || DVector::from_column_slice(self.clear().sorted_times()).variance().sqrt();
        if self.mean == Mean::Linear { (self.ordinary[SLOPE] * spread()).powi(2) } else { 0.0 }
    }

    /// The same for the line that fits the values as they are now, and the variance about it. The mean
    /// must be linear. An unfinished cycle tilts the ordinary line, so this differs once it is taken out.
    pub fn variances_on_and_off_line(&self) -> (f64, f64) {
        // The clear rows are those with the smaller errors, but their own copy may have older values.
        let most_error = self.clear().sorted_errors().map_or(0.0, largest_magnitude);
        let errors = self.series.sorted_errors();
        let clear =
            self.series.filtered(|row| errors.is_none_or(|errors| errors[row] <= most_error));
        let [time, value] =
            [clear.sorted_times(), clear.sorted_values()].map(DVector::from_column_slice);
        let time = time.add_scalar(-time.mean());
        let tilt = time.dot(&value) / time.norm_squared();
        ((self.ordinary[SLOPE] + tilt).powi(2) * time.variance(), (value - tilt * time).variance())
    }

    /// The rows from which scales and starts are taken.
    pub fn clear(&self) -> &Series<'static> {
        self.clear.as_ref().unwrap_or(&self.series)
    }

    /// About `count` rows that show every time scale: a few unbroken runs, and rows spread over the rest.
    /// They serve for likelihoods, but not for the mean.
    pub fn thinned(&self, count: usize) -> Self {
        const RUNS: usize = 4;
        let (n, run) = (self.series.len(), count / (2 * RUNS));
        if n <= count {
            return self.clone();
        }
        let runs = (0..RUNS)
            .flat_map(|k| (0..run).map(move |i| (2 * k + 1) * n / (2 * RUNS) - run / 2 + i));
        // Jittered, so that no period hides behind an alias.
        let spread = (0..count / 2).map(|k| {
            ((k as f64 + spread_evenly(k * k % 9973, 1)[0]) / (count / 2) as f64 * n as f64)
                as usize
        });
        let mut is_kept = vec![false; n];
        runs.chain(spread).filter(|&row| row < n).for_each(|row| is_kept[row] = true);
        let series = self.series.filtered(|row| is_kept[row]);
        // The ordinary mean is already out. Only a fitted constant is sure to stay determined.
        let constant = self.basis.first().filter(|_| self.fits_constant());
        Self {
            basis: constant.map(|column| column[..series.len()].to_vec()).into_iter().collect(),
            indices: (0..n).filter(|&row| is_kept[row]).map(|row| self.indices[row]).collect(),
            series,
            clear: None,
            ordinary: DVector::zeros(0),
            to_natural: DMatrix::zeros(0, 0),
            priors: Vec::new(),
            ..*self
        }
    }

    pub fn fits_constant(&self) -> bool {
        !matches!(self.mean, Mean::Held(_))
    }
}

/// `free` lists the entries that are fitted.
fn entries_of_priors(
    priors: &[(String, Prior)],
    free: &[usize],
    first_regressor: usize,
) -> Result<Vec<(usize, Prior)>, Error> {
    let name = |entry: usize| match entry.checked_sub(first_regressor) {
        Some(index) => Parameter::Coefficient(index).to_string(),
        None if entry == SLOPE => "slope".to_owned(),
        None => Parameter::Mean.to_string(),
    };
    let placed = |(given, prior): &(String, Prior)| {
        let entry = free.iter().find(|&&entry| name(entry) == *given);
        entry
            .map(|&entry| (entry, *prior))
            .ok_or(Error::CannotSet { name: given.clone(), reason: NOT_FREE })
    };
    priors.iter().map(placed).collect()
}
