//! 2 (x/2)^ν K_ν(x) = ∫ u^(ν−1) exp(−u − x²/4u) du, over a gamma function.
//!
//! The factors overflow apart long before their product does, so the integral is summed directly. In
//! ln u it is smooth and falls off doubly exponentially, and the trapezoid rule is exact to rounding.

/// 2 (x/2)^ν K_ν(x) / Γ(`shape`), for x ≥ 0.
pub(crate) fn over_gamma(nu: f64, x: f64, shape: f64) -> f64 {
    match x {
        0.0 if nu <= 0.0 => f64::INFINITY,
        0.0 => (log_gamma(nu) - log_gamma(shape)).exp(),
        1e100.. => 0.0,
        _ => (log_integral(nu, x) - log_gamma(shape)).exp(),
    }
}

fn log_gamma(shape: f64) -> f64 {
    log_integral(shape + 1.0, 0.0) - shape.ln()
}

fn log_integral(nu: f64, x: f64) -> f64 {
    let curvature = nu.hypot(x);
    // At the peak, u − x²/4u = ν. These are the logarithms of its two sides, without cancellation.
    let larger = (0.5 * (curvature + nu.abs())).ln();
    let smaller = 2.0 * (0.5 * x).ln() - larger;
    let (rising, falling) = if nu >= 0.0 { (larger, smaller) } else { (smaller, larger) };
    let side = |log_size: f64, s: f64| {
        if s < 1.0 { log_size.exp() * s.exp_m1() } else { (log_size + s).exp() - log_size.exp() }
    };
    let step = (0.4 / curvature.sqrt()).min(0.2);
    let mut sum = 1.0;
    for direction in [step, -step] {
        let drops = (1..)
            .map(|k| f64::from(k) * direction)
            .map(|s| nu * s - side(rising, s) - side(falling, -s));
        sum += drops.take_while(|&drop| drop > -40.0).map(f64::exp).sum::<f64>();
    }
    nu * rising - curvature + (step * sum).ln()
}
