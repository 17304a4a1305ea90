//! Numbers for people to read.

/// `value` to this many significant figures.
pub fn figures(value: f64, count: i32) -> String {
    let magnitude = if value == 0.0 { 0 } else { value.abs().log10().floor() as i32 };
    if (-4..7).contains(&magnitude) {
        format!("{value:.*}", (count - 1 - magnitude).max(0) as usize)
    } else {
        format!("{value:.*e}", count as usize - 1)
    }
}
