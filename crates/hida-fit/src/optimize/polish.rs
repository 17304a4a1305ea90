//! Finishing a likelihood fit: L-BFGS preconditioned by the Hessian, until a Newton step has nothing
//! left to gain. The same Hessian gives the standard errors.

use nalgebra::{DMatrix, DVector, Dyn, SymmetricEigen};
use rayon::prelude::*;

use super::{Evaluated, Objective, descend};

/// Converged means that a Newton step would gain less log-likelihood than this.
const GAIN: f64 = 1e-5;
/// Directions with less curvature than this, in units of the scales, count as flat.
const FLAT: f64 = 1e-3;
const DIFFERENCE: f64 = 1e-4;
const ROUNDS: usize = 8;
const ROUND_BUDGET: usize = 200;

pub(crate) struct Polished {
    pub best: Evaluated,
    pub converged: bool,
    /// Whether each coordinate is stopped by a bound.
    pub blocked: Vec<bool>,
    /// Each coordinate's standard error, where the cost curves upwards enough to give one.
    pub standard_errors: Vec<Option<f64>>,
}

/// The Hessian in units of the objective's scales, with blocked coordinates set aside.
pub(crate) struct Curvature {
    eigen: SymmetricEigen<f64, Dyn>,
    scales: Vec<f64>,
    blocked: Vec<bool>,
}

/// `steps` is a first preconditioner, if one is known.
pub(crate) fn polish(
    objective: &dyn Objective,
    mut best: Evaluated,
    mut steps: Option<DMatrix<f64>>,
) -> Polished {
    let size = best.point.len();
    let mut polished = Polished {
        best: best.clone(),
        converged: size == 0,
        blocked: vec![false; size],
        standard_errors: vec![None; size],
    };
    for round in 0..ROUNDS {
        let before = best.cost;
        best = descend(objective, best, steps, ROUND_BUDGET, 0.01 * GAIN);
        polished.best = best.clone();
        let Some(curvature) = curvature(objective, &best) else { break };
        let newton = curvature.steps(1.0, FLAT);
        let free_slope =
            DVector::from_fn(
                size,
                |i, _| if curvature.blocked[i] { 0.0 } else { best.gradient[i] },
            );
        polished.converged = 0.5 * newton.tr_mul(&free_slope).norm_squared() < GAIN;
        (polished.standard_errors, polished.blocked) =
            (curvature.standard_errors(), curvature.blocked);
        if polished.converged || (round > 0 && before - best.cost < GAIN) {
            break;
        }
        steps = Some(newton);
    }
    polished
}

/// For too many parameters for a Hessian: converged means that a fresh descent gains next to nothing.
pub(crate) fn settle(objective: &dyn Objective, start: Evaluated) -> Polished {
    let before = start.cost;
    let best = descend(objective, start, None, ROUNDS * ROUND_BUDGET, 0.01 * GAIN);
    let blocked = objective
        .bounds()
        .iter()
        .zip(&best.point)
        .zip(&best.gradient)
        .map(|((bounds, &x), &slope)| bounds.blocks(x, slope))
        .collect();
    let converged = before - best.cost < 1e3 * GAIN && !objective.is_interrupted();
    Polished { converged, blocked, standard_errors: vec![None; best.point.len()], best }
}

/// Differences of the exact gradient: central, or one-sided beside a bound or a bad point.
pub(crate) fn curvature(objective: &dyn Objective, at: &Evaluated) -> Option<Curvature> {
    let (size, scales, bounds) = (at.point.len(), objective.scales(&at.point), objective.bounds());
    let blocked: Vec<bool> =
        (0..size).map(|i| bounds[i].blocks(at.point[i], at.gradient[i])).collect();
    let column = |j: usize| {
        if blocked[j] {
            return Some(DVector::from_fn(size, |i, _| f64::from(i == j)));
        }
        let [low, high] = [-DIFFERENCE, DIFFERENCE].map(|step| {
            let mut point = at.point.clone();
            point[j] = bounds[j].clamp(point[j] + step * scales[j]);
            (!objective.is_interrupted())
                .then(|| Evaluated::at(objective, point).ok())
                .flatten()
                .unwrap_or_else(|| at.clone())
        });
        let width = (high.point[j] - low.point[j]) / scales[j];
        let change = |i: usize| {
            if blocked[i] { 0.0 } else { (high.gradient[i] - low.gradient[i]) * scales[i] / width }
        };
        Some(DVector::from_fn(size, |i, _| change(i)))
            .filter(|column| column.iter().all(|x| x.is_finite()))
    };
    let columns: Vec<_> = (0..size).into_par_iter().map(column).collect::<Option<_>>()?;
    if size == 0 || objective.is_interrupted() {
        return None;
    }
    let hessian = DMatrix::from_columns(&columns);
    let eigen =
        ((hessian.transpose() + hessian) * 0.5).try_symmetric_eigen(f64::EPSILON, 10_000)?;
    Some(Curvature { eigen, scales, blocked })
}

impl Curvature {
    /// Steps of unit curvature, for a cost that is `weight` times this one and curves by at least `least`.
    pub fn steps(&self, weight: f64, least: f64) -> DMatrix<f64> {
        let root = |j: usize| (weight * self.eigen.eigenvalues[j].abs()).max(least).sqrt();
        self.eigen.eigenvectors.map_with_location(|i, j, entry| entry * self.scales[i] / root(j))
    }

    fn standard_errors(&self) -> Vec<Option<f64>> {
        let of = |i: usize| {
            let loadings = self.eigen.eigenvectors.row(i);
            let variance: f64 = loadings
                .iter()
                .zip(&self.eigen.eigenvalues)
                .map(|(loading, value)| loading * loading / value.max(1e-3 * FLAT))
                .sum();
            (!self.blocked[i] && variance * FLAT < 1.0).then(|| variance.sqrt() * self.scales[i])
        };
        (0..self.scales.len()).map(of).collect()
    }
}
