//! The data of a fit, prepared for solving the mean's coefficients out of the likelihood.

use hida_filter::{PerGroup, Series};
use nalgebra::{DMatrix, DVector};

use super::basis::{largest_magnitude, orthonormalise, project_out, subtract};
use super::grouping::{Member, member_places};
use super::mean::{Entry, Mean, MeanForm, SLOPE, indicator};
use super::weights::{magnifications, readings};
use crate::Prior;
use crate::error::{Error, require};
use crate::optimize::space::NOT_FREE;
use crate::optimize::spread_evenly;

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

    /// The number of its [`readings`].
    pub(crate) fn readings(&self, members: &[Member]) -> usize {
        if self.series.sorted_errors().is_none() {
            return 1;
        }
        let observed = self.series.filtered(|row| !self.series.sorted_values()[row].is_nan());
        readings(&observed, members).len()
    }

    pub(crate) fn joined(&self) -> Result<Series<'a>, hida_filter::Error> {
        self.regressors.iter().copied().try_fold(self.series.clone(), Series::with_regressor)
    }
}

/// The observed rows of one series, less their ordinary least-squares mean. Together with orthonormal
/// regressors that keeps large offsets out of the filter's sums.
#[derive(Clone, Debug)]
pub(crate) struct Prepared {
    pub series: Series<'static>,
    /// The rows that are not switched off by huge errors, in the units of the process. Absent if that is
    /// the series itself.
    clear: Option<Series<'static>>,
    /// The caller's index of each row.
    pub indices: Vec<usize>,
    /// Each row's place among the fit's members; empty without groups.
    places: Vec<usize>,
    /// The members that have rows here, each with whether it has an offset.
    pub present: Vec<(usize, bool)>,
    pub basis: Vec<Vec<f64>>,
    pub mean: Mean,
    /// The middle of the times.
    pub origin: f64,
    /// The constant, any slope, the coefficients and the offsets: as held, or else by ordinary least squares.
    pub ordinary: DVector<f64>,
    /// Their names.
    pub names: Vec<String>,
    /// What they come to in each row.
    ordinary_column: Vec<f64>,
    /// Takes coefficients of the basis to changes of those.
    pub to_natural: DMatrix<f64>,
    /// With the index of each one's entry among those.
    pub priors: Vec<(usize, Prior)>,
    /// Whether the likelihood is averaged over the mean, and not taken at the best one.
    pub integrates: bool,
    fits_offsets: bool,
}

impl Prepared {
    /// `reading` picks one of the [`readings`], or else the last. The caller's rows `left_out` count as missing.
    pub fn new(
        dataset: &Dataset,
        form: &MeanForm,
        members: &[Member],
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
        let readings = readings(&observed, members);
        let places = member_places(&observed, members);
        let magnifications = magnifications(&value, &places, members);
        let magnification =
            |row: usize| places.get(row).map_or(1.0, |&group| magnifications[group]);
        let weights =
            &Vec::from_iter((0..value.len()).map(|row| readings[0][row] * magnification(row)));
        let largest = value.iter().zip(weights).fold(0.0, |top, (y, w)| (y * w).abs().max(top));
        let middle = time.first().zip(time.last()).map_or(0.0, |(a, b)| 0.5 * a + 0.5 * b);
        let origin = observed.origin() + middle;

        let present: Vec<usize> =
            (0..members.len()).filter(|group| places.contains(group)).collect();
        let mut entries = Entry::of_line(&observed, form, origin);
        let first_regressor = entries.len();
        entries.extend(Entry::of_regressors(&observed, coefficients));
        let first_offset = entries.len();
        entries.extend(Entry::of_offsets(members, &present, &places, &magnifications, mean)?);

        let mut ordinary = DVector::zeros(entries.len());
        let (mut free, mut basis, mut priors) = (Vec::new(), Vec::new(), Vec::new());
        let names: Vec<String> = entries.iter().map(|entry| entry.name.clone()).collect();
        for (entry, Entry { column, held, prior, .. }) in entries.into_iter().enumerate() {
            if let Some(held) = held {
                let name = match entry {
                    _ if entry >= first_offset => "offset",
                    _ if entry >= first_regressor => "coefficient",
                    _ => "mean",
                };
                ordinary[entry] = require(held.is_finite(), name, held, "finite")?;
                subtract(&mut value, held, &column);
            } else {
                free.push(entry);
                basis.push(column);
                priors.extend(prior.map(|prior| (entry, prior)));
            }
        }
        if time.len() <= basis.len() {
            return Err(Error::TooFewObservations { found: time.len(), needed: basis.len() + 1 });
        }
        for (name, prior) in &form.priors {
            let entry = free.iter().find(|&&entry| names[entry] == *name);
            priors.push((
                *entry.ok_or(Error::CannotSet { name: name.clone(), reason: NOT_FREE })?,
                *prior,
            ));
        }
        let dependent = |column: usize| match free[column] {
            entry if entry >= first_offset => {
                let reason =
                    "is undetermined: the trend or the regressors already set this group apart";
                Error::CannotSet { name: names[entry].clone(), reason }
            }
            entry if entry >= first_regressor => {
                hida_filter::Error::CollinearRegressor { index: entry - first_regressor }.into()
            }
            _ => Error::NoTimeSpan,
        };
        let to_natural = DMatrix::<f64>::identity(ordinary.len(), ordinary.len())
            .select_columns(&free)
            * orthonormalise(&mut basis, weights).map_err(dependent)?;
        ordinary += &to_natural * project_out(&basis, &mut value, weights);
        let ordinary_column =
            observed.sorted_values().iter().zip(&value).map(|(y, residual)| y - residual).collect();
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
            places,
            present: present
                .into_iter()
                .map(|group| (group, members[group].setting(PerGroup::Offset).is_some()))
                .collect(),
            basis,
            mean,
            origin,
            ordinary,
            names,
            ordinary_column,
            to_natural,
            priors,
            integrates: false,
            fits_offsets: free.iter().any(|&entry| entry >= first_offset),
        })
    }

    /// The mean in each row, with these `coefficients` of the basis.
    pub fn mean_column(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut mean = self.ordinary_column.clone();
        for (column, &coefficient) in self.basis.iter().zip(coefficients) {
            subtract(&mut mean, -coefficient, column);
        }
        mean
    }

    pub fn named_priors(&self) -> Vec<(&str, Prior)> {
        self.priors.iter().map(|&(entry, prior)| (&*self.names[entry], prior)).collect()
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

    /// Divides those rows by their groups' usual scales.
    pub fn clear_in_units_of_process(&mut self, members: &[Member]) -> Result<(), Error> {
        let clear = self.clear();
        let places = member_places(clear, members);
        let divided = |column: &[f64]| -> Vec<f64> {
            column
                .iter()
                .zip(&places)
                .map(|(entry, &place)| entry / members[place].usual_scale)
                .collect()
        };
        let (value, error) = (divided(clear.sorted_values()), clear.sorted_errors().map(divided));
        let series = clear.with_sorted_values(&value)?;
        let series = error.iter().try_fold(series, |series, error| series.with_errors(error))?;
        self.clear = Some(series.into_owned());
        Ok(())
    }

    /// The positions of a member's rows.
    pub fn rows_of(&self, group: usize) -> impl Iterator<Item = usize> {
        (0..self.places.len()).filter(move |&row| self.places[row] == group)
    }

    /// Whether its rows can say anything of a kernel.
    pub fn has_span(&self) -> bool {
        let time = self.series.sorted_times();
        time.len() > 2 && time[0] < time[time.len() - 1]
    }

    /// The [`part`](Self::part) in some of the groups, unless that is empty.
    pub fn of_groups(&self, is_kept: impl Fn(usize) -> bool) -> Option<Self> {
        let is_kept_row: Vec<bool> = self.places.iter().map(|&place| is_kept(place)).collect();
        let mut part = is_kept_row.contains(&true).then(|| self.part(&is_kept_row))?;
        let labels = self.clear().sorted_labels()?;
        let is_named = |code: usize| {
            let own = part.series.sorted_labels().expect("it has groups");
            (0..part.series.len()).any(|row| own.code(row) == code)
        };
        let is_named: Vec<bool> = (0..labels.names().len()).map(is_named).collect();
        let clear =
            self.clear.as_ref().map(|clear| clear.filtered(|row| is_named[labels.code(row)]));
        part.clear = clear.filter(|clear| !clear.is_empty());
        Some(part)
    }

    /// About `count` rows that show every time scale: a few unbroken runs, and rows spread over the rest.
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
        self.part(&is_kept)
    }

    /// Some of the rows. They serve for likelihoods, but not for the mean: the ordinary one is already
    /// out, and only a level for each group is sure to stay determined.
    fn part(&self, is_kept: &[bool]) -> Self {
        let series = self.series.filtered(|row| is_kept[row]);
        let kept = |column: &[usize]| -> Vec<usize> {
            column
                .iter()
                .zip(is_kept)
                .filter(|(_, is_kept)| **is_kept)
                .map(|(&entry, _)| entry)
                .collect()
        };
        let places = kept(&self.places);
        let mut present = self.present.clone();
        present.retain(|(group, _)| places.contains(group));
        let basis = if self.fits_offsets {
            present.iter().map(|&(group, _)| indicator(&places, group)).collect()
        } else {
            let constant = self.basis.first().filter(|_| self.fits_constant());
            constant.map(|column| column[..series.len()].to_vec()).into_iter().collect()
        };
        Self {
            basis,
            indices: kept(&self.indices),
            places,
            present,
            series,
            clear: None,
            ordinary: DVector::zeros(0),
            names: Vec::new(),
            ordinary_column: Vec::new(),
            to_natural: DMatrix::zeros(0, 0),
            priors: Vec::new(),
            ..*self
        }
    }

    pub fn fits_constant(&self) -> bool {
        !matches!(self.mean, Mean::Held(_))
    }
}

/// The number of a member's rows in all the series.
pub(crate) fn rows_in(data: &[Prepared], group: usize) -> usize {
    data.iter().map(|one| one.rows_of(group).count()).sum()
}
