//! What exposures hide of a process, and the doubts that follow.

use std::f64::consts::PI;

use hida_filter::Error::TooManyExposures;
use hida_filter::{GaussianProcess, Inputs, Kernel, Series, Term};

use super::data::Prepared;
use super::scales::{median, widths_of};
use crate::sorting::Sort;
use crate::{Error, Warning};

/// So many of one group's exposures are open at once, on average, before their unit is doubted.
const CROWDED: f64 = 5.0;
/// A component is hidden if even the shorter exposures see less than this share of its variance.
const HIDDEN: f64 = 0.05;
/// That many rows are enough to show a component.
const FEW_ROWS: usize = 10;

/// The amplitude that a mean over `width` keeps of a wave.
pub(crate) fn kept_amplitude(frequency: f64, width: f64) -> f64 {
    let angle = PI * frequency * width;
    if angle == 0.0 { 1.0 } else { angle.sin() / angle }
}

/// The median width; 0 for instants.
pub(crate) fn typical_width(series: &Series) -> f64 {
    series
        .sorted_exposure()
        .filter(|own| !own.is_empty())
        .map_or(0.0, |own| median(&mut own.to_vec()))
}

/// The prior variance of the mean of some terms over `width`. Their own, if they are no process by themselves.
pub(crate) fn seen_variance(terms: &[Term], width: f64) -> f64 {
    let averaged = || {
        let prior = GaussianProcess::new(Kernel::new(terms.to_vec())?, 0.0)?
            .condition(&Series::new(&[], &[])?)?;
        prior.predict_at(&Inputs::new(&[0.0])?.with_exposure(&[width])?)
    };
    let found = (width > 0.0).then(averaged).and_then(Result::ok);
    found.map_or_else(|| terms.iter().map(Term::variance).sum(), |found| found.variance[0])
}

/// Refuses too many open exposures. In a search that would only look like one bad point after another.
/// Groups that `may_lag` count each by itself.
pub(super) fn check(series: &Series, may_lag: bool) -> Result<(), Error> {
    let Some(widths) = series.sorted_exposure() else { return Ok(()) };
    let labels = series.sorted_labels().filter(|_| may_lag);
    let code = |row: usize| labels.map_or(0, |labels| labels.code(row));
    let mut rows: Vec<usize> = (0..series.len()).collect();
    rows.order_by_key(|&row| code(row));
    let any_process = GaussianProcess::new(Kernel::matern(0, 1.0, 1.0)?, 1.0)?;
    for rows in rows.chunk_by(|&left, &right| code(left) == code(right)) {
        let (time, widths): (Vec<f64>, Vec<f64>) =
            rows.iter().map(|&row| (series.sorted_times()[row], widths[row])).unzip();
        let missing = vec![f64::NAN; rows.len()];
        let bare = Series::new(&time, &missing)?.with_exposure(&widths)?;
        if let Err(TooManyExposures { index }) = any_process.log_likelihood(&bare) {
            return Err(TooManyExposures { index: series.original_index(rows[index]) }.into());
        }
    }
    Ok(())
}

pub(super) fn warnings(kernel: &Kernel, data: &[Prepared]) -> Vec<Warning> {
    if data.iter().all(|one| one.series.sorted_exposure().is_none()) {
        return Vec::new();
    }
    let open = data.iter().map(|one| open_at_once(&one.series)).fold(0.0, f64::max);
    let mut warnings = Vec::from_iter((open > CROWDED).then_some(Warning::LongExposures { open }));

    let mut widths: Vec<f64> = data.iter().flat_map(|one| widths_of(&one.series)).collect();
    let place = FEW_ROWS.min(widths.len() / 2);
    let short = *widths.select_nth_unstable_by(place, f64::total_cmp).1;
    for (component, summand) in kernel.summands().iter().enumerate() {
        let terms = &kernel.terms()[summand.terms()];
        let share = seen_variance(terms, short) / seen_variance(terms, 0.0);
        warnings.extend((share < HIDDEN).then_some(Warning::AveragedAway { component, share }));
    }
    warnings
}

/// The sum of the widths over the time that they cover, within groups.
fn open_at_once(series: &Series) -> f64 {
    let Some(widths) = series.sorted_exposure() else { return 0.0 };
    let labels = series.sorted_labels();
    let window = |(row, (time, width)): (usize, (&f64, &f64))| {
        (labels.map_or(0, |labels| labels.code(row)), time - 0.5 * width, time + 0.5 * width)
    };
    let mut windows: Vec<_> =
        series.sorted_times().iter().zip(widths).enumerate().map(window).collect();
    windows.order_by(|left, right| left.0.cmp(&right.0).then(left.1.total_cmp(&right.1)));
    let (mut total, mut covered) = (0.0, 0.0);
    for group in windows.chunk_by(|left, right| left.0 == right.0) {
        let mut reached = f64::NEG_INFINITY;
        for &(_, start, end) in group {
            total += end - start;
            covered += (end - start.max(reached)).max(0.0);
            reached = reached.max(end);
        }
    }
    total / covered
}
