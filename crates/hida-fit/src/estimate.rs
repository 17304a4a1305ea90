/// One parameter of a fit, in the caller's units.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The parameter's name.
    pub name: String,
    /// Its value.
    pub value: f64,
    /// From the curvature of the log-likelihood. Absent if the parameter is held, is at a bound, or
    /// is not determined by the data.
    pub standard_error: Option<f64>,
    /// Whether the caller held it.
    pub held: bool,
    /// Whether the likelihood would rise further beyond a bound.
    pub at_bound: bool,
}

impl Estimate {
    pub(crate) fn held(name: impl Into<String>, value: f64) -> Self {
        Self { held: true, ..Self::fitted(name, value, None) }
    }

    pub(crate) fn fitted(name: impl Into<String>, value: f64, standard_error: Option<f64>) -> Self {
        Self { name: name.into(), value, standard_error, held: false, at_bound: false }
    }

    pub(crate) fn renamed(&self, name: impl Into<String>) -> Self {
        Self { name: name.into(), ..self.clone() }
    }
}
