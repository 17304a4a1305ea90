//! Telling a result that has lost its digits from one that has not.
//!
//! When an innovation variance is tiny beside the prior's, the filter is run again with every
//! subtracted variance raised by its rounding error. Raising a covariance can only raise later
//! innovation variances, so the two runs bracket the error instead of agreeing by chance. The probe
//! never enters a result.

use super::model::Model;
use super::rows::{Failure, Rows};
use super::stepper::Stepper;
use super::summary::{State, Totals};

/// Above this share of the prior variance, rounding cannot matter to an innovation variance.
const SAFE: f64 = 1e-10;

/// The relative uncertainty of an innovation variance beyond which the data are refused.
const TOLERATED: f64 = 1e-3;

pub(crate) fn is_suspect(model: &Model, totals: &Totals) -> bool {
    (0..model.readout_count()).any(|index| {
        totals.least_variance.max(model.noise_of(index)) < SAFE * model.magnitude(index)
    })
}

pub(crate) fn agree(plain: &Totals, probed: &Totals) -> bool {
    (probed.log_determinant - plain.log_determinant).abs() <= TOLERATED
}

/// The first row at which the filter breaks down or the probe departs from it.
pub(crate) fn locate(model: &Model, rows: &Rows, start: &State) -> Option<Failure> {
    let mut plain = Stepper::new(model, start);
    let mut probed = Stepper::new(model, start).probing();
    let mut squares = 0.0;
    for row in 0..rows.len() {
        let take_row = |stepper: &mut Stepper| {
            stepper.advance_to(model, rows, row);
            stepper.update(model, rows.readout_of(row), rows.centred(row), rows.error_variance(row))
        };
        let (surprise, variance) = take_row(&mut plain);
        let (_, raised) = take_row(&mut probed);
        let size = if rows.has_signs { variance.abs() } else { variance };
        if size.is_finite()
            && (size < f64::MIN_POSITIVE || (raised - variance).abs() > TOLERATED * size)
        {
            return Some(Failure::Singular { row, variance });
        }
        squares += surprise / variance * surprise;
        if !(squares + variance).is_finite() {
            return Some(Failure::Overflow { row });
        }
    }
    None
}
