//! What a stretch reduces to. [`super::join`] corrects it for having started from the wrong state.
//!
//! Each row has an innovation v with variance s. Moving the mean of the start by u moves the mean of
//! the end by Φu, and a row's innovation by Vu.

use nalgebra::DMatrix;

/// A Gaussian state with one mean for each data column, or an adjoint (r, N).
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct State {
    pub means: DMatrix<f64>,
    pub covariance: DMatrix<f64>,
}

impl State {
    pub fn centred(covariance: DMatrix<f64>, columns: usize) -> Self {
        Self { means: DMatrix::zeros(covariance.nrows(), columns), covariance }
    }

    pub fn zero(size: usize) -> Self {
        Self::centred(DMatrix::zeros(size, size), 1)
    }

    /// The first mean, then the rows of the lower triangle.
    pub fn packed(&self) -> Vec<f64> {
        let d = self.covariance.nrows();
        let mut packed = Vec::with_capacity(d * (d + 3) / 2);
        packed.extend_from_slice(&self.means.as_slice()[..d]);
        for i in 0..d {
            packed.extend((0..i + 1).map(|j| self.covariance[(i, j)]));
        }
        packed
    }
}

/// Sums over observed rows.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Totals {
    /// Σ v vᵀ / s, over the innovations v of the data columns.
    pub products: DMatrix<f64>,
    /// Σ ln s.
    pub log_determinant: f64,
    pub count: usize,
    /// The least s; NaN if the recursion broke down.
    pub least_variance: f64,
}

impl Totals {
    pub fn zero(columns: usize) -> Self {
        Self {
            products: DMatrix::zeros(columns, columns),
            log_determinant: 0.0,
            count: 0,
            least_variance: f64::MAX,
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.products += &other.products;
        self.log_determinant += other.log_determinant;
        self.count += other.count;
        if other.least_variance < self.least_variance || other.least_variance.is_nan() {
            self.least_variance = other.least_variance;
        }
    }

    pub fn is_sound(&self) -> bool {
        self.least_variance >= f64::MIN_POSITIVE
            && self.log_determinant.is_finite()
            && self.products.iter().all(|x| x.is_finite())
    }

    pub fn log_likelihood(&self) -> f64 {
        -0.5 * (self.products[(0, 0)]
            + self.log_determinant
            + self.count as f64 * std::f64::consts::TAU.ln())
    }
}

/// How the results of a run of rows depend on the mean of its start.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Response {
    /// Φ; absent once it has died out.
    pub flow: Option<DMatrix<f64>>,
    /// The adjoint (r, N) at the start from these rows alone: −Σ Vᵀv/s and Σ VᵀV/s.
    pub adjoint: State,
}

impl Response {
    /// The response of these rows and then those of `later`.
    pub fn then(&self, later: &Response) -> Response {
        Response {
            flow: later.flow.as_ref().zip(self.flow.as_ref()).map(|(later, own)| later * own),
            adjoint: self.pull_back(&later.adjoint),
        }
    }

    /// The adjoint at the start, given the one at the end.
    pub fn pull_back(&self, end: &State) -> State {
        let mut start = self.adjoint.clone();
        if let Some(flow) = &self.flow {
            start.means += flow.tr_mul(&end.means);
            start.covariance += flow.tr_mul(&end.covariance) * flow;
        }
        start
    }
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Summary {
    /// The state that the rows were filtered from.
    pub start: State,
    pub end: State,
    pub response: Response,
    /// The number of leading rows that depend on the start.
    pub head_len: usize,
    /// The sums over those rows.
    pub head: Totals,
    /// The sums over the rest.
    pub tail: Totals,
}

impl Summary {
    /// Replaces the head by a new run of the same rows.
    pub fn replace_head(&mut self, mut run: Summary) {
        if self.response.flow.is_none() {
            run.response.flow = None;
            run.end = self.end.clone();
        }
        run.head.add(&run.tail);
        *self = Summary { head_len: self.head_len, tail: self.tail.clone(), ..run };
    }
}
