use hida_kernel::Kernel;

/// A mixture that stands in for another kernel.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Approximation {
    /// The mixture, which is always a valid kernel. Terms that would get no weight are left out.
    pub kernel: Kernel,
    /// The relative error in the objective that was minimised, measured on a finer rule than the fit's.
    pub error: f64,
    /// ‖k − k̂‖ / ‖k‖ on the lags from 0 to `max_lag`. It equals `error` unless the fit was noise-aware.
    pub l2_error: f64,
}
