//! The hidden side of a multi-output model: its dynamics, and the *features* of the state that the
//! outputs mix. Features are latents, their derivatives, or coordinates of a transformed state.

use std::sync::Arc;

use hida_kernel::{Kernel, Term};
use hida_ssm::{Basis, StateSpace};
use nalgebra::{DMatrix, RowDVector};

use super::matrix::entries;
use crate::engine::backward::Gradient;
use crate::engine::model::{DenseDynamics, Model, Readouts};
use crate::{Error, parameter};

/// One coordinate of a term's state in the paper's basis.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Coordinate {
    term: usize,
    derivative: usize,
    /// 1 for the second of an oscillating pair.
    part: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Latents {
    /// Each feature is its row of `selection` times the coordinates.
    Kernels { kernels: Vec<Kernel>, coordinates: Vec<Coordinate>, selection: DMatrix<f64> },
    /// The features are the state itself.
    Leg { n: DMatrix<f64>, r: DMatrix<f64> },
}

pub(super) fn terms(kernels: &[Kernel]) -> Vec<Term> {
    kernels.iter().flat_map(Kernel::terms).copied().collect()
}

impl Latents {
    /// The features are the latents, then their first derivatives, and so on up to `highest`. A
    /// derivative that a latent cannot show is zero.
    pub fn derivatives(kernels: Vec<Kernel>, highest: usize) -> Self {
        let owners: Vec<usize> = kernels
            .iter()
            .enumerate()
            .flat_map(|(latent, kernel)| vec![latent; kernel.terms().len()])
            .collect();
        let all = (0..=highest).flat_map(|derivative| {
            (0..owners.len()).map(move |term| Coordinate { term, derivative, part: 0 })
        });
        let coordinates: Vec<Coordinate> = all
            .filter(|coordinate| {
                coordinate.derivative <= observable_derivatives(&kernels[owners[coordinate.term]])
            })
            .collect();
        let is_in = |feature: usize, column: usize| {
            feature
                == coordinates[column].derivative * kernels.len() + owners[coordinates[column].term]
        };
        let selection = DMatrix::from_fn(
            (highest + 1) * kernels.len(),
            coordinates.len(),
            |feature, column| f64::from(is_in(feature, column)),
        );
        Self::Kernels { kernels, coordinates, selection }
    }

    /// The features are `transform` times the kernel's whole state in the paper's basis.
    pub fn transformed(kernel: Kernel, transform: DMatrix<f64>) -> Self {
        let of_term = |(term, own): (usize, &Term)| {
            let width = own.state_size() / (own.order() + 1);
            (0..own.state_size()).map(move |index| Coordinate {
                term,
                derivative: index / width,
                part: index % width,
            })
        };
        Self::Kernels {
            coordinates: kernel.terms().iter().enumerate().flat_map(of_term).collect(),
            kernels: vec![kernel],
            selection: transform,
        }
    }

    pub fn model(&self, readouts: Readouts) -> Model {
        match self {
            Self::Kernels { kernels, .. } => {
                Model { readouts: Some(readouts), ..Model::cascade(&terms(kernels), 0.0) }
            }
            Self::Leg { n, r } => Model::dense(
                Arc::new(UnitVariance((n * n.transpose() + r - r.transpose()) * -0.5)),
                DMatrix::identity(n.nrows(), n.nrows()),
                readouts,
            ),
        }
    }

    /// The matrix that reads the features from the filter's state.
    pub fn features(&self) -> Result<DMatrix<f64>, Error> {
        match self {
            Self::Kernels { kernels, coordinates, selection } => {
                Ok(selection * &coordinate_rows(kernels, coordinates)?[0])
            }
            Self::Leg { n, .. } => Ok(DMatrix::identity(n.nrows(), n.nrows())),
        }
    }

    /// `found` is from the backward pass, and `by_features` the derivative for [`features`](Self::features).
    pub fn gradient(
        &self,
        mut found: Gradient,
        by_features: &DMatrix<f64>,
    ) -> Result<Vec<f64>, Error> {
        match self {
            Self::Kernels { kernels, coordinates, selection } => {
                let by_rows = selection.tr_mul(by_features);
                let [_, by_decay, by_frequency] = coordinate_rows(kernels, coordinates)?;
                for (row, coordinate) in coordinates.iter().enumerate() {
                    found.terms[coordinate.term].decay += by_rows.row(row).dot(&by_decay.row(row));
                    found.terms[coordinate.term].frequency +=
                        by_rows.row(row).dot(&by_frequency.row(row));
                }
                Ok(parameter::term_gradient(&terms(kernels), &found.terms))
            }
            Self::Leg { n, r } => {
                let by_g = found.drift * -0.5;
                let by_n = (&by_g + by_g.transpose()) * n;
                let by_r = &by_g - by_g.transpose();
                Ok(entries(n).map(|at| by_n[at]).chain(entries(r).map(|at| by_r[at])).collect())
            }
        }
    }
}

/// An output can see a derivative only if every term has it as a state.
pub(super) fn observable_derivatives(kernel: &Kernel) -> usize {
    kernel
        .terms()
        .iter()
        .map(|term| if term.sine() == 0.0 { term.order() } else { 0 })
        .min()
        .unwrap_or(0)
}

/// The rows eᵀFᵏ that read each coordinate from the cascade state, then their derivatives for the
/// term's decay and for its frequency. F = a F_a + b F_b, and the two parts commute.
fn coordinate_rows(
    kernels: &[Kernel],
    coordinates: &[Coordinate],
) -> Result<[DMatrix<f64>; 3], Error> {
    let space = StateSpace::new(
        &kernels[1..].iter().fold(kernels[0].clone(), |sum, kernel| &sum + kernel),
        Basis::Cascade,
    )?;
    let (drift, blocks) = (space.drift(), space.blocks());
    let mut rows = std::array::from_fn(|_| DMatrix::zeros(coordinates.len(), drift.nrows()));
    for (index, &Coordinate { term, derivative, part }) in coordinates.iter().enumerate() {
        let (block, term) = (&blocks[term], space.kernel().terms()[term]);
        let own = drift.view_range(block.clone(), block.clone());
        let width = block.len() / (term.order() + 1);
        let by_frequency = own.map_with_location(|i, j, _| {
            if width == 2 && i / 2 == j / 2 { j as f64 - i as f64 } else { 0.0 }
        });
        let by_decay = (own - &by_frequency * term.frequency()) / term.decay();
        let mut row =
            RowDVector::from_fn(block.len(), |_, j| f64::from(j == block.len() - width + part));
        let mut lower = RowDVector::zeros(block.len());
        for _ in 0..derivative {
            (lower, row) = (&row * derivative as f64, &row * own);
        }
        for (matrix, values) in rows.iter_mut().zip([row, &lower * by_decay, lower * by_frequency])
        {
            matrix.view_range_mut(index, block.clone()).copy_from(&values);
        }
    }
    Ok(rows)
}

/// A drift F under which the state keeps the covariance I.
#[derive(Debug)]
struct UnitVariance(DMatrix<f64>);

impl UnitVariance {
    /// Fτ, unless the step is so long that not even a phase survives rounding.
    fn exponent(&self, step: f64) -> Option<DMatrix<f64>> {
        (step * self.0.amax() < 1e15).then(|| &self.0 * step)
    }
}

impl DenseDynamics for UnitVariance {
    fn matrices(&self, step: f64) -> (DMatrix<f64>, DMatrix<f64>) {
        let d = self.0.nrows();
        let transition =
            self.exponent(step).map_or_else(|| DMatrix::zeros(d, d), |exponent| exponent.exp());
        let noise = DMatrix::identity(d, d) - &transition * transition.transpose();
        (transition, noise)
    }

    /// The Fréchet derivative of exp is a block of the exponential of a block-triangular matrix.
    fn pull_back(&self, step: f64, by_transition: &DMatrix<f64>) -> Option<DMatrix<f64>> {
        let d = self.0.nrows();
        let size = Some(by_transition.amax()).filter(|size| size.is_normal())?;
        let mut block = DMatrix::<f64>::identity(2, 2).kronecker(&self.exponent(step)?.transpose());
        block.view_mut((0, d), (d, d)).copy_from(&(by_transition / size));
        block
            .iter()
            .all(|entry| entry.is_finite())
            .then(|| block.exp().view((0, d), (d, d)) * (size * step))
    }
}
