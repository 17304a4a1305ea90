use nalgebra::DMatrix;

/// One step of a state: x ← A x + N(0, Q).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Transition<T = f64> {
    /// A.
    pub matrix: DMatrix<T>,
    /// Q.
    pub noise: DMatrix<T>,
}
