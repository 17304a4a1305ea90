//! One parameter as a smooth, one-to-one function of a coordinate that may be any real number. The
//! tuner's fold at bounds is neither.

use hida_kernel::Transform;

/// A transform, a change of unit, and then a squeeze between the bounds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Axis {
    transform: Transform,
    unit: f64,
    /// After the transform, in units. Either may be infinite.
    lower: f64,
    upper: f64,
}

/// A parameter at some coordinate.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mapped {
    pub value: f64,
    /// The derivative of the value for the coordinate.
    pub slope: f64,
    /// The logarithm of that slope's size, up to a constant, and its own derivative.
    pub log_jacobian: f64,
    pub jacobian_slope: f64,
}

fn sigmoid(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

/// ln(1 + eˣ).
fn softplus(x: f64) -> f64 {
    x.max(0.0) + (-x.abs()).exp().ln_1p()
}

impl Axis {
    /// For values between `lower` and `upper`. `unit` is a notable change of a value without a transform.
    /// `None` if the transform allows none of those values.
    pub fn new(transform: Transform, unit: f64, (lower, upper): (f64, f64)) -> Option<Self> {
        let is_positive = (lower, upper) == (0.0, f64::INFINITY);
        let (transform, unit, lower, upper) = match transform {
            Transform::Identity if !is_positive => (transform, unit, lower / unit, upper / unit),
            Transform::NegatedLogarithm => (transform, 1.0, (-upper).max(0.0).ln(), (-lower).ln()),
            _ => (Transform::Logarithm, 1.0, lower.max(0.0).ln(), upper.ln()),
        };
        (lower < upper).then_some(Self { transform, unit, lower, upper })
    }

    pub fn at(self, x: f64) -> Mapped {
        let (rise, fall) = (sigmoid(x), sigmoid(-x));
        let Self { lower, upper, .. } = self;
        let (inner, slope, mut log_jacobian, mut jacobian_slope) =
            match (lower.is_finite(), upper.is_finite()) {
                (false, false) => (x, 1.0, 0.0, 0.0),
                (true, false) => (lower + softplus(x), rise, -softplus(-x), fall),
                (false, true) => (upper - softplus(-x), fall, -softplus(x), -rise),
                (true, true) => {
                    let width = upper - lower;
                    (
                        lower + width * rise,
                        width * rise * fall,
                        -softplus(x) - softplus(-x),
                        fall - rise,
                    )
                }
            };
        if self.transform != Transform::Identity {
            log_jacobian += inner;
            jacobian_slope += slope;
        }
        let value = self.transform.value(inner * self.unit);
        let slope = slope * self.unit * self.transform.slope(value);
        Mapped { value, slope, log_jacobian, jacobian_slope }
    }

    /// The coordinate of a value, or of one a little inside if it is at a bound. `None` beyond.
    pub fn coordinate(self, value: f64) -> Option<f64> {
        let inner = self.transform.coordinate(value) / self.unit;
        let margin = 1e-3 * (self.upper - self.lower).min(1.0);
        if !(inner.is_finite() && (self.lower - margin..=self.upper + margin).contains(&inner)) {
            return None;
        }
        let (above, below) = ((inner - self.lower).max(margin), (self.upper - inner).max(margin));
        let unsoftened = |distance: f64| distance + (-(-distance).exp_m1()).ln();
        Some(match (self.lower.is_finite(), self.upper.is_finite()) {
            (false, false) => inner,
            (true, false) => unsoftened(above),
            (false, true) => -unsoftened(below),
            (true, true) => (above / below).ln(),
        })
    }

    /// The change of the coordinate at `x` that changes the transformed value by one unit, or 1 if that is less.
    pub fn stride(self, x: f64) -> f64 {
        let Mapped { value, slope, .. } = self.at(x);
        (self.unit * self.transform.slope(value) / slope).abs().min(1.0)
    }
}
