//! Noticing numbers such as −999.99 that stand for a missing value.

use super::wording;

/// A notice for each value that looks like a marker: it has a marker's digits and lies apart from the
/// other values, or it lies very far from them and repeats.
pub(super) fn notices(name: &str, values: &[f64], line: impl Fn(usize) -> usize) -> Vec<String> {
    let range = |is_kept: &dyn Fn(f64) -> bool| {
        values
            .iter()
            .filter(|&&value| is_kept(value))
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &value| {
                (low.min(value), high.max(value))
            })
    };
    let mut suspects: Vec<f64> = Vec::new();
    for &value in values.iter().filter(|&&value| has_marker_digits(value)) {
        if suspects.len() < 8 && !suspects.contains(&value) {
            suspects.push(value);
        }
    }
    let (low, high) = range(&|value| !suspects.contains(&value));
    let count = |marker: f64| values.iter().filter(|&&value| value == marker).count();
    let is_beyond = |value: f64, (low, high): (f64, f64), ranges: f64| {
        (low - value).max(value - high) > ranges * (high - low)
    };
    // Three nines or more, as a whole negative number or repeated, are suspect even among the data.
    suspects.retain(|&value| {
        low > high || is_beyond(value, (low, high), 0.2) || (value <= -999.0 && count(value) > 1)
    });
    for extreme in [low, high] {
        let (least, most) = range(&|value| value != extreme && (low..=high).contains(&value));
        if least < most && is_beyond(extreme, (least, most), 3.0) && count(extreme) > 1 {
            suspects.push(extreme);
        }
    }
    let notice = |marker: f64| {
        let rows = wording::rows(count(marker));
        let first = values.iter().position(|&value| value == marker).map_or(0, &line);
        format!(
            "the {name} {marker:?} in {rows} (first on line {first}) looks like a missing-value marker but was used as data; to skip it, pass --missing {marker:?}"
        )
    };
    suspects.into_iter().map(notice).collect()
}

fn has_marker_digits(value: f64) -> bool {
    const WHOLE: [f64; 9] = [
        -32_768.0,
        -32_767.0,
        32_767.0,
        65_535.0,
        -8888.0,
        -7777.0,
        -6999.0,
        -2_147_483_648.0,
        2_147_483_647.0,
    ];
    // Nines are just below a power of ten, which spares most values the formatting.
    let size = value.abs();
    let is_near_power = (9.0..1e19).contains(&size) && size.log10().fract() > 0.9956;
    size >= 1e19
        && [1e20, 1e30, 1e31, 1e32, 1e35, 1e36, 1e37, 1e38, 1e99, 9.96921e36, 3.402823e38]
            .iter()
            .any(|fill| (size / fill - 1.0).abs() < 1e-3)
        || WHOLE.contains(&value)
        || (is_near_power
            && size
                .to_string()
                .trim_end_matches('0')
                .bytes()
                .all(|digit| digit == b'9' || digit == b'.'))
}
