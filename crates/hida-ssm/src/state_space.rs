use std::ops::Range;

use hida_kernel::{Kernel, Term};
use nalgebra::{DMatrix, DVector};

use crate::error::{Error, check_step};
use crate::{DerivativeForm, Transition, cascade};

/// The coordinates of the state. All describe the same process.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Basis {
    /// A chain of equal first-order lags. Nothing is inverted and nothing cancels. With x = aτ and
    /// j, k = 0 to p, and γ the regularised lower incomplete gamma function:
    ///
    /// ```text
    /// A_jk = e^(−x) x^(j−k) / (j−k)!     P∞_jk ∝ C(j+k, j) / 2^(j+k)     Q_jk = P∞_jk γ(j+k+1, 2x)
    /// ```
    #[default]
    Cascade,
    /// The paper's: the process and its derivatives. See [`DerivativeForm`].
    Derivative,
    /// The paper's, with each derivative scaled to unit variance.
    Correlation,
}

/// The state-space form of a mixture: one diagonal block for each term.
///
/// With sine parts or negative variances P∞ and Q may be indefinite. Kalman recursions stay exact
/// for the process itself, but these matrices have no Cholesky factor.
#[derive(Clone, Debug)]
pub struct StateSpace {
    kernel: Kernel,
    basis: Basis,
    /// One for each term in the paper's bases, none in the cascade basis.
    forms: Vec<DerivativeForm>,
}

impl StateSpace {
    /// The form of `kernel` in the given basis.
    ///
    /// # Errors
    /// In the paper's bases, [`Error::IllConditioned`]. The cascade basis cannot fail.
    pub fn new(kernel: &Kernel, basis: Basis) -> Result<Self, Error> {
        let terms = kernel.terms().iter();
        let forms = match basis {
            Basis::Cascade => Ok(Vec::new()),
            Basis::Derivative => terms.map(DerivativeForm::new).collect(),
            Basis::Correlation => terms.map(DerivativeForm::with_correlation_transform).collect(),
        }?;
        Ok(Self { kernel: kernel.clone(), basis, forms })
    }

    /// The kernel that this describes.
    pub fn kernel(&self) -> &Kernel {
        &self.kernel
    }

    /// The coordinates in use.
    pub fn basis(&self) -> Basis {
        self.basis
    }

    /// The coordinates that belong to each term.
    pub fn blocks(&self) -> Vec<Range<usize>> {
        let mut end = 0;
        let next = |term: &Term| {
            end += term.state_size();
            end - term.state_size()..end
        };
        self.kernel.terms().iter().map(next).collect()
    }

    /// The h in f = hᵀx.
    pub fn observation(&self) -> DVector<f64> {
        let parts = self.each_term(cascade::observation, DerivativeForm::observation);
        DVector::from_iterator(self.kernel.state_size(), parts.iter().flatten().copied())
    }

    /// P∞.
    pub fn stationary_covariance(&self) -> DMatrix<f64> {
        block_diagonal(
            &self.each_term(cascade::stationary_covariance, |form| {
                form.stationary_covariance().clone()
            }),
        )
    }

    /// K^S(τ) = cov(x(t + τ), x(t)) = A(τ) P∞.
    ///
    /// # Errors
    /// A negative or NaN lag.
    pub fn covariance(&self, lag: f64) -> Result<DMatrix<f64>, Error> {
        check_step(lag)?;
        let of_cascade = |term: &Term| {
            Ok(cascade::transition(term, lag).matrix * cascade::stationary_covariance(term))
        };
        let blocks = self.each_term(of_cascade, |form| form.covariance(lag));
        Ok(block_diagonal(&blocks.into_iter().collect::<Result<Vec<_>, _>>()?))
    }

    /// A(τ) = exp(Fτ) and Q(τ), in closed form. An infinite step gives 0 and P∞.
    ///
    /// # Errors
    /// A negative or NaN step.
    pub fn transition(&self, step: f64) -> Result<Transition, Error> {
        check_step(step)?;
        let (mut matrices, mut noises) = (Vec::new(), Vec::new());
        for block in
            self.each_term(|term| Ok(cascade::transition(term, step)), |form| form.transition(step))
        {
            let Transition { matrix, noise } = block?;
            matrices.push(matrix);
            noises.push(noise);
        }
        Ok(Transition { matrix: block_diagonal(&matrices), noise: block_diagonal(&noises) })
    }

    /// The F in dx = F x dt + L dW. In the derivative basis each block is a companion matrix.
    pub fn drift(&self) -> DMatrix<f64> {
        block_diagonal(&self.each_term(cascade::drift, DerivativeForm::companion))
    }

    /// L Lᵀ = −(F P∞ + P∞ Fᵀ), the rate at which noise enters the state.
    pub fn diffusion(&self) -> DMatrix<f64> {
        let change = self.change_from_cascade();
        let blocks: Vec<_> = self.kernel.terms().iter().map(cascade::diffusion).collect();
        &change * block_diagonal(&blocks) * change.transpose()
    }

    /// The matrix that takes a state in the cascade basis to this one.
    pub fn change_from_cascade(&self) -> DMatrix<f64> {
        let identity = |term: &Term| DMatrix::identity(term.state_size(), term.state_size());
        block_diagonal(&self.each_term(identity, DerivativeForm::change_from_cascade))
    }

    fn each_term<T>(
        &self,
        cascade: impl Fn(&Term) -> T,
        paper: impl Fn(&DerivativeForm) -> T,
    ) -> Vec<T> {
        match self.basis {
            Basis::Cascade => self.kernel.terms().iter().map(cascade).collect(),
            _ => self.forms.iter().map(paper).collect(),
        }
    }
}

fn block_diagonal(blocks: &[DMatrix<f64>]) -> DMatrix<f64> {
    let size = blocks.iter().map(DMatrix::nrows).sum();
    let mut matrix = DMatrix::zeros(size, size);
    let mut start = 0;
    for block in blocks {
        matrix.view_mut((start, start), block.shape()).copy_from(block);
        start += block.nrows();
    }
    matrix
}
