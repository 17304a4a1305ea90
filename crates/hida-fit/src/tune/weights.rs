//! Telling the rows that a huge error has switched off. They still count in the likelihood, but must
//! not set the scales of a fit, nor its starts.

/// An error this many times the spread of the better rows switches its row off.
const SWITCHED_OFF: f64 = 10.0;

/// For each value 1, or if its row is switched off, the spread of the others over its error.
pub(crate) fn row_weights(values: &[f64], errors: Option<&[f64]>) -> Vec<f64> {
    let Some(errors) = errors else { return vec![1.0; values.len()] };
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_unstable_by(|&i, &j| errors[i].total_cmp(&errors[j]));
    // Rows are taken from the most precise on. The first tenth, or a handful, set a first spread.
    let surely_clear = (values.len() / 10).max(5);
    let (mut low, mut high, mut spread) = (f64::INFINITY, f64::NEG_INFINITY, 0.0);
    for (taken, &row) in order.iter().enumerate() {
        if taken >= surely_clear && high > low && errors[row] > SWITCHED_OFF * spread {
            let weight = |&error: &f64| if error < errors[row] { 1.0 } else { spread / error };
            return errors.iter().map(weight).collect();
        }
        low = low.min(values[row]);
        high = high.max(values[row]);
        // A quarter of the range is about a standard deviation.
        spread = errors[row].max(0.25 * (high - low));
    }
    vec![1.0; values.len()]
}
