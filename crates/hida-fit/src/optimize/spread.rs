/// Point `index` of a low-discrepancy sequence in the unit cube, for starts that need no seed.
pub(crate) fn spread_evenly(index: usize, dimensions: usize) -> Vec<f64> {
    // The generalised golden ratio: the root of x^(d+1) = x + 1.
    let ratio = (0..40).fold(2.0_f64, |x, _| (1.0 + x).powf(1.0 / (dimensions as f64 + 1.0)));
    (1..=dimensions).map(|k| (0.5 + (index + 1) as f64 * ratio.powi(-(k as i32))).fract()).collect()
}
