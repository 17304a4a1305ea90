/// A line that adds to a process's mean: `slope` · (t − `origin`).
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(deny_unknown_fields)
)]
#[non_exhaustive]
pub struct Trend {
    /// In value per unit of time.
    pub slope: f64,
    /// The time at which the line is zero.
    pub origin: f64,
}

/// The part of a mean that depends on time alone.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct MeanLine {
    pub constant: f64,
    pub trend: Option<Trend>,
}

impl MeanLine {
    pub fn at(self, time: f64) -> f64 {
        self.trend
            .map_or(self.constant, |trend| self.constant + trend.slope * (time - trend.origin))
    }

    pub fn derivative(self) -> Self {
        Self { constant: self.trend.map_or(0.0, |trend| trend.slope), trend: None }
    }

    /// The same line, for times that count from `origin`.
    pub fn counted_from(self, origin: f64) -> Self {
        let trend = self.trend.map(|trend| Trend { origin: trend.origin - origin, ..trend });
        Self { trend, ..self }
    }
}
