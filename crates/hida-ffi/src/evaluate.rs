//! The log-likelihood and its gradient, from plain arrays of floats to one.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, PoisonError, RwLock};

use hida_filter::{Error, FEWEST_ROWS_FOR_THREADS, GaussianProcess, Labels, Series};

use crate::pool::pool;

/// What stays the same from call to call.
#[derive(Debug)]
pub struct Form {
    /// Calls replace the values of its named parameters.
    pub process: GaussianProcess,
    /// The labels that the rows' codes stand for.
    pub labels: Arc<[String]>,
    /// What the times count from.
    pub origin: f64,
}

/// Compiled code may be called at any time, so a form is never forgotten.
static FORMS: RwLock<BTreeMap<u64, Arc<Form>>> = RwLock::new(BTreeMap::new());

/// Makes a form known under a `key` below 2⁵³. Compiled code is cached, so the key must be a hash of the form.
pub fn register(key: u64, form: Form) {
    FORMS.write().unwrap_or_else(PoisonError::into_inner).entry(key).or_insert_with(|| form.into());
}

/// The arguments of one call.
#[derive(Clone, Copy, Debug)]
pub struct Operands<'a> {
    /// The form's key, and then the value of each of its parameters.
    pub head: &'a [f64],
    /// The times.
    pub time: &'a [f64],
    /// The values, with NaN where one is missing.
    pub value: &'a [f64],
    /// Their standard deviations, or nothing.
    pub error: &'a [f64],
    /// Each row's place among the form's labels, or nothing if it has none.
    pub codes: &'a [f64],
    /// The widths of the exposures, or nothing.
    pub exposure: &'a [f64],
}

/// A call that no values could make right.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Misuse {
    /// The key is not known.
    #[error("this likelihood was compiled in another process; trace it again here")]
    UnknownForm = 1,
    /// The operands do not fit each other.
    #[error("t, y, error, group and exposure must have one length")]
    Lengths,
    /// A panic, or no threads.
    #[error("the likelihood failed inside hida")]
    Internal,
}

/// Writes the log-likelihood to `out[0]`. If `out` is longer, the derivatives for the head follow, and if it
/// is longer again, those for each time, value and error.
///
/// Any operand may depend on a sampler's position. So whatever the model refuses is an invalid point, which
/// gives −∞ and zeros. So do values that are all missing, as a mean model that has failed leaves them.
///
/// # Errors
/// An unknown key, or lengths that do not fit.
pub fn evaluate(operands: Operands, out: &mut [f64]) -> Result<(), Misuse> {
    let Operands { head, time, value, error, codes, exposure } = operands;
    let key = *head.first().ok_or(Misuse::UnknownForm)? as u64;
    let form = FORMS.read().unwrap_or_else(PoisonError::into_inner).get(&key).cloned();
    let form = form.ok_or(Misuse::UnknownForm)?;
    let rows = time.len();
    let fits = value.len() == rows
        && (error.is_empty() || error.len() == rows)
        && (exposure.is_empty() || exposure.len() == rows)
        && codes.len() == if form.labels.is_empty() { 0 } else { rows }
        && [1, 1 + head.len(), 1 + head.len() + 3 * rows].contains(&out.len());
    if !fits {
        return Err(Misuse::Lengths);
    }

    let has_failed = rows > 0 && value.iter().all(|value| value.is_nan());
    let mut job = || {
        if has_failed || fill(&form, operands, out).is_err() {
            out.fill(0.0);
            out[0] = f64::NEG_INFINITY;
        }
    };
    // A panic must not unwind into foreign code.
    let finished = catch_unwind(AssertUnwindSafe(|| {
        if rows >= FEWEST_ROWS_FOR_THREADS {
            return pool().map(|pool| pool.install(job)).is_ok();
        }
        job();
        true
    }));
    finished.unwrap_or(false).then_some(()).ok_or(Misuse::Internal)
}

fn fill(form: &Form, operands: Operands, out: &mut [f64]) -> Result<(), Error> {
    let Operands { head, time, value, error, codes, exposure } = operands;
    let process = form.process.with_values(&head[1..])?;
    let labels;
    let mut series = Series::new(time, value)?.counted_from(form.origin)?;
    if !error.is_empty() {
        series = series.with_errors(error)?;
    }
    if !exposure.is_empty() {
        series = series.with_exposure(exposure)?;
    }
    if !form.labels.is_empty() {
        labels = Labels::from_codes(form.labels.clone(), codes.iter().map(|&code| code as usize))?;
        series = series.with_group(&labels)?;
    }

    let [log_likelihood, by_key, slopes @ ..] = out else {
        out[0] = process.log_likelihood(&series)?;
        return Ok(());
    };
    *by_key = 0.0;
    let (by_parameters, by_rows) = slopes.split_at_mut(head.len() - 1);
    if by_rows.is_empty() {
        let (value, gradient) = process.named_gradient(&series)?;
        *log_likelihood = value;
        by_parameters.copy_from_slice(&gradient);
        return Ok(());
    }
    let found = process.gradients(&series)?;
    *log_likelihood = found.log_likelihood;
    by_parameters.copy_from_slice(&found.parameters);
    let (by_time, rest) = by_rows.split_at_mut(time.len());
    let (by_value, by_error) = rest.split_at_mut(time.len());
    by_time.copy_from_slice(&found.time);
    by_value.copy_from_slice(&found.value);
    by_error.fill(0.0);
    for ((slope, error), by_variance) in by_error.iter_mut().zip(error).zip(found.variance) {
        // The error of a missing value may be NaN.
        *slope = 2.0 * error.max(0.0) * by_variance;
    }
    Ok(())
}
