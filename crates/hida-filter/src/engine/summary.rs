//! What a stretch reduces to, and the correction for having started it from the wrong state.
//!
//! A stretch is filtered from a *reference* state. Moving the start's mean by u moves the end's mean
//! by Φu and the innovations by Vu. Treating u as Gaussian, with the difference between the true start
//! and the reference as its mean δ and covariance Δ, gives the true results exactly. Δ need not be
//! positive, and since the reference is a proper prior, zero noise and indefinite P∞ need no care.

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
        let triangle = (0..d).flat_map(|i| (0..=i).map(move |j| self.covariance[(i, j)]));
        self.means.column(0).iter().copied().chain(triangle).collect()
    }

    pub fn unpacked(size: usize, packed: &[f64]) -> Self {
        let entry = |i: usize, j: usize| packed[size + i.max(j) * (i.max(j) + 1) / 2 + i.min(j)];
        Self {
            means: DMatrix::from_column_slice(size, 1, &packed[..size]),
            covariance: DMatrix::from_fn(size, size, entry),
        }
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
    pub start: State,
    pub end: State,
    pub response: Response,
    /// The number of leading rows that depend on the start.
    pub head_len: usize,
    pub head: Totals,
    pub tail: Totals,
}

impl Summary {
    /// Replaces the head by a new run of the same rows.
    pub fn replace_head(&mut self, mut run: Summary) {
        if self.response.flow.is_none() {
            (run.response.flow, run.end) = (None, self.end.clone());
        }
        run.head.add(&run.tail);
        *self = Summary { head_len: self.head_len, tail: self.tail.clone(), ..run };
    }

    /// The summary of the same rows from another start, and the factor by which rounding errors grew.
    /// The response is corrected only if `with_response`.
    pub fn rebased(&self, start: &State, with_response: bool) -> Option<(Summary, f64)> {
        let mut moved = self.clone();
        if *start == self.start {
            return Some((moved, 0.0));
        }
        moved.start = start.clone();
        let (shift, spread) =
            (&start.means - &self.start.means, &start.covariance - &self.start.covariance);
        let State { means: score, covariance: information } = &self.response.adjoint;
        let (gain, log_determinant, mut growth) = inverse_of_identity_plus(&spread, information)?;

        let left_over = score - information * &shift;
        let new_score = gain.tr_mul(&left_over);
        let pull = &spread * &new_score;
        moved.head.products -=
            score.tr_mul(&shift) + shift.tr_mul(&left_over) + left_over.tr_mul(&pull);
        moved.head.log_determinant += log_determinant;
        // Each column's cancellation counts against its own size, whatever its unit.
        for column in 0..shift.ncols() {
            let at = (column, column);
            let per_row = (moved.head.products[at] + self.tail.products[at])
                / (self.head.count + self.tail.count).max(1) as f64;
            growth += self.head.products[at]
                / (self.head.count.max(1) as f64 * per_row.abs()).max(f64::MIN_POSITIVE);
        }

        if let Some(flow) = &self.response.flow {
            let new_flow = flow * &gain;
            moved.end.means += flow * (shift + pull);
            moved.end.covariance += symmetric(&new_flow * spread * flow.transpose());
            moved.response.flow = Some(new_flow);
        }
        if with_response {
            moved.response.adjoint =
                State { means: new_score, covariance: symmetric(information * gain) };
        }
        growth.is_finite().then_some((moved, growth))
    }
}

/// (I + ΔJ)⁻¹, the log of the determinant, and that log's condition number.
fn inverse_of_identity_plus(
    spread: &DMatrix<f64>,
    information: &DMatrix<f64>,
) -> Option<(DMatrix<f64>, f64, f64)> {
    let d = spread.nrows();
    // Pivoting needs comparable rows, and states may differ by hundreds of orders of magnitude.
    let scales = information.map_diagonal(|entry| if entry > 0.0 { entry.sqrt() } else { 1.0 });
    let spread = spread.map_with_location(|i, j, entry| entry * scales[i] * scales[j]);
    let information = information.map_with_location(|i, j, entry| entry / scales[i] / scales[j]);
    let factors = (DMatrix::identity(d, d) + &spread * &information).lu();
    let inverse = factors.try_inverse()?;
    let pivots = factors.lu_internal().diagonal();
    if pivots.iter().map(|pivot| pivot.signum()).product::<f64>() * factors.p().determinant::<f64>()
        < 0.0
    {
        return None;
    }
    let condition = (spread.abs() * information.abs()).tr_dot(&inverse.abs());
    let log_determinant = pivots.iter().map(|pivot| pivot.abs().ln()).sum();
    Some((
        inverse.map_with_location(|i, j, entry| entry * scales[j] / scales[i]),
        log_determinant,
        condition,
    ))
}

fn symmetric(matrix: DMatrix<f64>) -> DMatrix<f64> {
    (matrix.transpose() + matrix) * 0.5
}
