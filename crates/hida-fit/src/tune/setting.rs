use crate::Prior;
use crate::error::{Error, require};
use crate::optimize::Bounds;
use crate::optimize::space::{NOT_FREE, OTHER_SIGN};

/// How one parameter is treated. By default it is free, and started from the data.
///
/// A free parameter without bounds is kept within a very wide range around the data's own scales;
/// [`Estimate::at_bound`](crate::Estimate::at_bound) tells when it ends at an edge.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Setting {
    pub(crate) value: Option<f64>,
    pub(crate) is_held: bool,
    pub(crate) range: Option<(f64, f64)>,
    pub(crate) prior: Option<Prior>,
}

impl Setting {
    /// Fitted, from starts found in the data.
    pub fn free() -> Self {
        Self::default()
    }

    /// Fitted, from this start.
    pub fn start(value: f64) -> Self {
        Self { value: Some(value), ..Self::default() }
    }

    pub(crate) fn start_if_positive(value: f64) -> Self {
        if value > 0.0 { Self::start(value) } else { Self::free() }
    }

    /// Held at this value.
    pub fn held(value: f64) -> Self {
        Self { is_held: true, ..Self::start(value) }
    }

    /// Kept between two bounds. 0 and ∞ leave a side open.
    pub fn within(self, lower: f64, upper: f64) -> Self {
        Self { range: Some((lower, upper)), ..self }
    }

    /// With a prior, and within what that allows. A start outside of that moves in.
    pub(crate) fn with_prior(self, name: &str, prior: Prior) -> Result<Self, Error> {
        let refuse = |reason| Err(Error::CannotSet { name: name.to_owned(), reason });
        let (own, allowed) = (self.range.unwrap_or((0.0, f64::INFINITY)), prior.support());
        let (lower, upper) = (own.0.max(allowed.0), own.1.min(allowed.1));
        if self.is_held {
            return refuse(NOT_FREE);
        } else if lower >= upper {
            return refuse(OTHER_SIGN);
        }
        Ok(Self {
            value: self
                .value
                .map(|value| {
                    if (lower..=upper).contains(&value) {
                        value
                    } else {
                        prior.centre().clamp(lower, upper)
                    }
                })
                .filter(|&value| value > 0.0),
            range: Some((lower, upper)).filter(|&range| range != (0.0, f64::INFINITY)),
            prior: Some(prior),
            is_held: false,
        })
    }

    pub(crate) fn checked(self, name: &'static str, may_be_zero: bool) -> Result<Self, Error> {
        let (lower, upper) = self.range.unwrap_or((0.0, f64::INFINITY));
        require(lower >= 0.0 && lower < upper, name, lower, "bounded by 0 ≤ lower < upper")?;
        if let Some(value) = self.value {
            let is_allowed =
                (1e-300..=1e300).contains(&value) || (value == 0.0 && may_be_zero && self.is_held);
            require(is_allowed, name, value, "positive and finite")?;
            require((lower..=upper).contains(&value), name, value, "within its bounds")?;
        }
        Ok(self)
    }

    /// Whether `value` is at a bound that the caller set.
    pub(crate) fn bounds_value(self, value: f64) -> bool {
        self.range.is_some_and(|(lower, upper)| value < 1.01 * lower || value > upper / 1.01)
    }

    /// Bounds on the logarithm: the caller's, else the usual ones widened to include the caller's values.
    pub(crate) fn bounds(self, (usual_lower, usual_upper): (f64, f64)) -> Bounds {
        let (lower, upper) = self.range.unwrap_or((0.0, f64::INFINITY));
        let believed = self.prior.map(Prior::centre).filter(|&centre| centre > 0.0);
        let named = || {
            [lower, upper].into_iter().chain(self.value).chain(believed).filter(|x| x.is_normal())
        };
        let outside = |x: &f64| !(usual_lower * 1.001..usual_upper / 1.001).contains(x);
        let lower = if lower > 0.0 {
            lower
        } else {
            named().filter(outside).fold(usual_lower, |low, x| low.min(x / 100.0))
        };
        let upper = if upper.is_finite() {
            upper
        } else {
            named().filter(outside).fold(usual_upper, |high, x| high.max(x * 100.0))
        };
        Bounds::of_logarithm(lower, upper)
    }
}
