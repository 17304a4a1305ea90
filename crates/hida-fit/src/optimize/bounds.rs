//! Bounds for an optimiser that has none.
//!
//! The real line is folded onto the interval: the identity inside, a parabola near each end, and
//! mirrored beyond. Unlike a sigmoid this reaches the ends, where an optimum is then a smooth minimum.

#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    pub lower: f64,
    pub upper: f64,
}

impl Bounds {
    pub fn around(centre: f64, reach: f64) -> Self {
        Self { lower: centre - reach, upper: centre + reach }
    }

    pub fn of_logarithm(lower: f64, upper: f64) -> Self {
        Self { lower: lower.ln(), upper: upper.ln() }
    }

    fn margin(self) -> f64 {
        (0.1 * (self.upper - self.lower)).min(0.05)
    }

    pub fn clamp(self, x: f64) -> f64 {
        x.clamp(self.lower, self.upper)
    }

    /// Whether `x` is at an end, and a cost with this slope would fall beyond it.
    pub fn blocks(self, x: f64, slope: f64) -> bool {
        let near = 0.02 * self.margin();
        (x <= self.lower + near && slope > 0.0) || (x >= self.upper - near && slope < 0.0)
    }

    /// The point inside, and its derivative.
    pub fn fold(self, free: f64) -> (f64, f64) {
        let margin = self.margin();
        let first = self.lower - margin;
        let width = self.upper - self.lower + 2.0 * margin;
        let phase = (free - first).rem_euclid(2.0 * width);
        let (along, sign) = if phase <= width { (phase, 1.0) } else { (2.0 * width - phase, -1.0) };
        if along < 2.0 * margin {
            (self.lower + along * along / (4.0 * margin), sign * along / (2.0 * margin))
        } else if width - along < 2.0 * margin {
            (
                self.upper - (width - along).powi(2) / (4.0 * margin),
                sign * (width - along) / (2.0 * margin),
            )
        } else if (self.lower..self.upper).contains(&free) {
            (free, 1.0)
        } else {
            (first + along, sign)
        }
    }

    /// A point that folds to `x`, or to just inside if `x` is at an end, where the fold has no slope.
    pub fn unfold(self, x: f64) -> f64 {
        let margin = self.margin();
        let depth = |distance: f64| 2.0 * (margin * distance.max(1e-6 * margin)).sqrt() - margin;
        if x < self.lower + margin {
            self.lower + depth(x - self.lower)
        } else if x > self.upper - margin {
            self.upper - depth(self.upper - x)
        } else {
            x
        }
    }
}
