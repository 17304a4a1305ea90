//! The complex Schur form of a drift matrix, and what it solves.

use hida_kernel::Complex64;
use nalgebra::{DMatrix, DVector};

use crate::Error;

/// F = D U T Uᴴ D⁻¹, with D diagonal, U unitary and T upper triangular.
#[derive(Clone, Debug)]
pub(super) struct Triangular {
    pub scales: DVector<f64>,
    /// D⁻¹ F D, whose rows and columns are alike in size. A companion matrix is useless without that.
    pub balanced: DMatrix<f64>,
    unitary: DMatrix<Complex64>,
    triangle: DMatrix<Complex64>,
}

impl Triangular {
    pub fn new(drift: &DMatrix<f64>) -> Result<Self, Error> {
        let (scales, balanced) = balance(drift);
        let size = balanced.amax().max(f64::MIN_POSITIVE);
        let found = schur((&balanced / size).map(Complex64::from));
        let (unitary, triangle) = found.ok_or(Error::NoEquivalent {
            reason: "the eigenvalues of F could not be found".into(),
        })?;
        let triangle = triangle.scale(size);
        match triangle.diagonal().iter().max_by(|left, right| left.re.total_cmp(&right.re)) {
            Some(&eigenvalue) if eigenvalue.re >= -4.0 * f64::EPSILON * size => {
                Err(Error::Unstable { eigenvalue })
            }
            _ => Ok(Self { scales, balanced, unitary, triangle }),
        }
    }

    pub fn eigenvalues(&self) -> DVector<Complex64> {
        self.triangle.diagonal()
    }

    /// The P with F P + P Fᵀ + L Lᵀ = 0 (Bartels and Stewart), refined once.
    pub fn lyapunov(&self, noise_input: &DMatrix<f64>) -> DMatrix<f64> {
        let input = noise_input.map_with_location(|i, _, entry| entry / self.scales[i]);
        let diffusion = &input * input.transpose();
        let d = input.nrows();
        let t = &self.triangle;
        let mut covariance = DMatrix::zeros(d, d);
        for _ in 0..2 {
            let residual =
                &self.balanced * &covariance + &covariance * self.balanced.transpose() + &diffusion;
            let mut x = -(self.unitary.adjoint() * residual.map(Complex64::from) * &self.unitary);
            for (i, j) in (0..d).rev().flat_map(|i| (0..d).rev().map(move |j| (i, j))) {
                let known: Complex64 = (i + 1..d)
                    .map(|k| t[(i, k)] * x[(k, j)])
                    .chain((j + 1..d).map(|k| x[(i, k)] * t[(j, k)].conj()))
                    .sum();
                x[(i, j)] = (x[(i, j)] - known).fdiv(t[(i, i)] + t[(j, j)].conj());
            }
            covariance += (&self.unitary * x * self.unitary.adjoint()).map(|entry| entry.re);
        }
        covariance.map_with_location(|i, j, entry| {
            0.5 * (entry + covariance[(j, i)]) * self.scales[i] * self.scales[j]
        })
    }

    /// At lag τ, the part of leftᵀ exp(Fτ) right that belongs to the eigenvalues `members` is
    /// e^(centre τ) Σ m_j (aτ)^j / j!, with a = −Re centre. Returns the first `count` of the m_j.
    /// The vectors are balanced.
    pub fn moments(
        &self,
        members: &[usize],
        centre: Complex64,
        (left, right): (&DVector<f64>, &DVector<f64>),
        count: usize,
    ) -> Vec<Complex64> {
        let d = left.len();
        let size = members.len();
        let mut unitary = self.unitary.clone();
        let mut t = self.triangle.clone();
        // Rotations bring the members to the top left.
        for (place, &member) in members.iter().enumerate() {
            for k in (place..member).rev() {
                let eigenvector = (t[(k, k + 1)], t[(k + 1, k + 1)] - t[(k, k)]);
                rotate(&mut unitary, &mut t, k, eigenvector);
            }
        }
        let left = left.map(Complex64::from).transpose() * &unitary;
        let right = unitary.ad_mul(&right.map(Complex64::from));
        // T₁₁ X − X T₂₂ = T₁₂ parts them from the others.
        let mut x = t.view((0, size), (size, d - size)).into_owned();
        for (j, i) in (0..d - size).flat_map(|j| (0..size).rev().map(move |i| (j, i))) {
            let known: Complex64 = (i + 1..size)
                .map(|k| t[(i, k)] * x[(k, j)])
                .chain((0..j).map(|k| -x[(i, k)] * t[(size + k, size + j)]))
                .sum();
            x[(i, j)] = (x[(i, j)] - known).fdiv(t[(i, i)] - t[(size + j, size + j)]);
        }
        let step = (t.view((0, 0), (size, size)).upper_triangle()
            - DMatrix::identity(size, size) * centre)
            .unscale(-centre.re);
        let own = right.rows(0, size) + x * right.rows(size, d - size);
        std::iter::successors(Some(own), |vector| Some(&step * vector))
            .take(count)
            .map(|vector| (left.columns(0, size) * vector)[0])
            .collect()
    }
}

/// The similarity by the rotation of coordinates k and k + 1 whose first column points along (x, y).
fn rotate(
    unitary: &mut DMatrix<Complex64>,
    t: &mut DMatrix<Complex64>,
    k: usize,
    (x, y): (Complex64, Complex64),
) {
    let length = x.norm().hypot(y.norm());
    if length > 0.0 {
        let rotation = nalgebra::Matrix2::new(x, -y.conj(), y, x.conj()).unscale(length);
        let rows = rotation.adjoint() * t.fixed_rows::<2>(k);
        t.fixed_rows_mut::<2>(k).copy_from(&rows);
        for matrix in [t, unitary] {
            let columns = matrix.fixed_columns::<2>(k) * rotation;
            matrix.fixed_columns_mut::<2>(k).copy_from(&columns);
        }
    }
}

/// The QR algorithm with Wilkinson's shift, for a matrix with entries of about 1. nalgebra's has no
/// exceptional shifts, and does not converge on some nearly repeated eigenvalues.
fn schur(matrix: DMatrix<Complex64>) -> Option<(DMatrix<Complex64>, DMatrix<Complex64>)> {
    let (mut unitary, mut t) = matrix.hessenberg().unpack();
    for last in (1..t.nrows()).rev() {
        for sweep in 1.. {
            let is_split = |k: usize| {
                t[(k, k - 1)].norm()
                    <= f64::EPSILON
                        * (t[(k, k)].norm() + t[(k - 1, k - 1)].norm())
                            .max(1e-30 * 10_f64.powi(sweep / 10))
            };
            let first = (1..=last).rfind(|&k| is_split(k)).unwrap_or(0);
            if first == last {
                break;
            } else if sweep > 400 {
                return None;
            }
            let half = 0.5 * (t[(last - 1, last - 1)] - t[(last, last)]);
            let product = t[(last - 1, last)] * t[(last, last - 1)];
            let root = (half * half + product).sqrt();
            let nearer =
                if (half + root).norm() < (half - root).norm() { half + root } else { half - root };
            let shift = t[(last, last)]
                + if sweep % 10 == 0 {
                    0.75 * t[(last, last - 1)].norm() * Complex64::cis(sweep.into())
                } else {
                    nearer
                };
            for k in first..last {
                let bulge = if k == first {
                    (t[(k, k)] - shift, t[(k + 1, k)])
                } else {
                    (t[(k, k - 1)], t[(k + 1, k - 1)])
                };
                rotate(&mut unitary, &mut t, k, bulge);
                if k > 0 {
                    t[(k + 1, k - 1)] = Complex64::ZERO;
                }
            }
        }
    }
    Some((unitary, t.upper_triangle()))
}

/// Parlett and Reinsch's scaling by powers of two. Counting the diagonal also tames triangular matrices.
fn balance(drift: &DMatrix<f64>) -> (DVector<f64>, DMatrix<f64>) {
    let mut scales = DVector::repeat(drift.nrows(), 1.0);
    let mut balanced = drift.clone();
    for i in (0..drift.nrows()).cycle().take(200 * drift.nrows()) {
        let factor = (0.5 * (balanced.row(i).abs().sum() / balanced.column(i).abs().sum()).log2())
            .trunc()
            .exp2();
        if factor.is_normal() && factor != 1.0 {
            scales[i] *= factor;
            balanced.column_mut(i).scale_mut(factor);
            balanced.row_mut(i).unscale_mut(factor);
        }
    }
    (scales, balanced)
}
