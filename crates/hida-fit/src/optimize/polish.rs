//! Finishing a likelihood fit: L-BFGS preconditioned by the Hessian, until a Newton step has nothing
//! left to gain. The same Hessian shows a saddle, and gives the standard errors.

use nalgebra::{DMatrix, DVector, Dyn, SymmetricEigen};

use super::{ABREAST, Evaluated, Objective, descend, spread_evenly};

/// Converged means that a Newton step would gain less log-likelihood than this.
const GAIN: f64 = 1e-5;
/// Directions with less curvature than this, in units of the scales, count as flat.
const FLAT: f64 = 1e-3;
const DIFFERENCE: f64 = 1e-4;
const ROUNDS: usize = 8;
const ROUND_BUDGET: usize = 200;

/// For [`polish_quickly`]: the gain that counts as converged, a seventh of a standard error away.
const ROUGH_GAIN: f64 = 0.01;
const QUICK_ROUNDS: usize = 3;
/// The weakest of the automatic fit's priors curves by more than this.
const LEAST_CURVATURE: f64 = 0.05;

pub(crate) struct Polished {
    pub best: Evaluated,
    pub converged: bool,
    /// Whether each coordinate is stopped by a bound.
    pub blocked: Vec<bool>,
    /// Each coordinate's standard error, where the cost curves upwards enough to give one.
    pub standard_errors: Vec<Option<f64>>,
    /// A factor of the coordinates' covariance, where the Hessian is known.
    pub spread: Option<DMatrix<f64>>,
}

impl Polished {
    fn unchecked(best: Evaluated) -> Self {
        let size = best.point.len();
        let (blocked, standard_errors) = (vec![false; size], vec![None; size]);
        Self { best, converged: size == 0, blocked, standard_errors, spread: None }
    }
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
    // Each coordinate may have a saddle of its own to leave.
    let (mut rounds, mut saddles) = (0, 0);
    loop {
        let before = best.cost;
        best = descend(objective, best, steps, ROUND_BUDGET, 0.01 * GAIN);
        let Some(curvature) = curvature(objective, &best) else { return Polished::unchecked(best) };
        let newton = curvature.steps(1.0, FLAT);
        let gain = curvature.newton_gain(&best);
        rounds += 1;
        if gain >= GAIN && rounds < ROUNDS && (rounds == 1 || before - best.cost >= GAIN) {
            steps = Some(newton);
            continue;
        }
        match curvature.below_saddle(objective, &best) {
            Some(lower) if saddles < best.point.len() => (best, steps) = (lower, None),
            Some(_) => return curvature.finish(best, false),
            None => return curvature.finish(best, gain < GAIN && !objective.is_interrupted()),
        }
        saddles += 1;
        rounds = 0;
    }
}

/// For a cost that has priors and is dear to evaluate, from near its minimum. The Hessian takes one-sided differences,
/// and serves until the steps that it suggests stop gaining.
pub(crate) fn polish_quickly(objective: &dyn Objective, mut best: Evaluated) -> Polished {
    let mut round = 0;
    loop {
        let Some(mut curvature) = differenced(objective, &best, 0.0) else {
            return Polished::unchecked(best);
        };
        // Away from the minimum a flat direction may curve downwards, which would spoil every error.
        curvature.eigen.eigenvalues.apply(|value| *value = value.abs().max(LEAST_CURVATURE));
        let budget = 10 + best.point.len();
        if curvature.newton_gain(&best) >= ROUGH_GAIN {
            best =
                descend(objective, best, Some(curvature.steps(1.0, 1.0)), budget, 0.1 * ROUGH_GAIN);
        }
        let converged = curvature.newton_gain(&best) < ROUGH_GAIN;
        round += 1;
        if converged || round == QUICK_ROUNDS {
            return curvature.finish(best, converged && !objective.is_interrupted());
        }
    }
}

/// For too many parameters for a Hessian: converged means that a fresh descent gains next to nothing.
/// It starts a little aside, so that it falls off a saddle.
pub(crate) fn settle(objective: &dyn Objective, mut best: Evaluated) -> Polished {
    let (size, bounds) = (best.point.len(), objective.bounds());
    let mut converged = false;
    for round in 0..ROUNDS {
        let scales = objective.scales(&best.point);
        let shares = spread_evenly(1000 + round, size);
        let aside = |i: usize| bounds[i].clamp(best.point[i] + 0.1 * (shares[i] - 0.5) * scales[i]);
        let start =
            Evaluated::start(objective, (0..size).map(aside).collect()).unwrap_or(best.clone());
        let found = descend(objective, start, None, ROUNDS * ROUND_BUDGET, 0.01 * GAIN);
        let gain = best.cost - found.cost;
        if gain > 0.0 {
            best = found;
        }
        converged = gain < 1e3 * GAIN && !objective.is_interrupted();
        if converged {
            break;
        }
    }
    Polished { converged, blocked: blocked(objective, &best), ..Polished::unchecked(best) }
}

fn blocked(objective: &dyn Objective, at: &Evaluated) -> Vec<bool> {
    (0..at.point.len()).map(|i| objective.bounds()[i].blocks(at.point[i], at.gradient[i])).collect()
}

/// Differences of the exact gradient: central, or one-sided beside a bound or a bad point.
pub(crate) fn curvature(objective: &dyn Objective, at: &Evaluated) -> Option<Curvature> {
    differenced(objective, at, -DIFFERENCE)
}

/// Between the step `below` and the usual one above.
fn differenced(objective: &dyn Objective, at: &Evaluated, below: f64) -> Option<Curvature> {
    let size = at.point.len();
    let scales = objective.scales(&at.point);
    let bounds = objective.bounds();
    let blocked = blocked(objective, at);
    // Two for each coordinate; `None` stands for the point itself.
    let sides = |j: usize| {
        let has_room = at.point[j] + DIFFERENCE * scales[j] <= bounds[j].upper;
        [if has_room { below } else { -DIFFERENCE }, DIFFERENCE].map(|step| {
            let mut point = at.point.clone();
            point[j] = bounds[j].clamp(point[j] + step * scales[j]);
            (step != 0.0 && !blocked[j]).then_some(point)
        })
    };
    let sides: Vec<Option<Vec<f64>>> = (0..size).flat_map(sides).collect();
    let mut found = evaluated(objective, sides.iter().flatten().cloned().collect()).into_iter();
    let sides: Vec<Option<Evaluated>> =
        sides.into_iter().map(|side| side.and_then(|_| found.next()?)).collect();
    let column = |j: usize| {
        if blocked[j] {
            return Some(DVector::from_fn(size, |i, _| f64::from(i == j)));
        }
        let [low, high] = [2 * j, 2 * j + 1].map(|side| sides[side].as_ref().unwrap_or(at));
        let width = (high.point[j] - low.point[j]) / scales[j];
        let change = |i: usize| {
            if blocked[i] { 0.0 } else { (high.gradient[i] - low.gradient[i]) * scales[i] / width }
        };
        Some(DVector::from_fn(size, |i, _| change(i)))
            .filter(|column| column.iter().all(|x| x.is_finite()))
    };
    let columns: Vec<_> = (0..size).map(column).collect::<Option<_>>()?;
    if size == 0 || objective.is_interrupted() {
        return None;
    }
    let hessian = DMatrix::from_columns(&columns);
    let eigen =
        ((hessian.transpose() + hessian) * 0.5).try_symmetric_eigen(f64::EPSILON, 10_000)?;
    Some(Curvature { eigen, scales, blocked })
}

/// `None` for a bad point, and for any after an interruption.
fn evaluated(objective: &dyn Objective, points: Vec<Vec<f64>>) -> Vec<Option<Evaluated>> {
    let monitor = objective.monitor();
    let in_batches = objective.takes_batches() && monitor.has_room_for(points.len() + 1);
    let at_once = if in_batches { ABREAST } else { 1 };
    let of_batch = |points: &&[Vec<f64>]| {
        if objective.is_interrupted() {
            return vec![None; points.len()];
        }
        let found = points.iter().cloned().zip(objective.evaluate_each(points));
        found
            .map(|(point, found)| {
                found.ok().map(|(cost, gradient)| Evaluated { point, cost, gradient })
            })
            .collect()
    };
    monitor.run_all(&Vec::from_iter(points.chunks(at_once)), at_once, of_batch).concat()
}

impl Curvature {
    /// Steps of unit curvature, for a cost that is `weight` times this one and curves by at least `least`.
    pub fn steps(&self, weight: f64, least: f64) -> DMatrix<f64> {
        let root = |j: usize| (weight * self.eigen.eigenvalues[j].abs()).max(least).sqrt();
        self.eigen.eigenvectors.map_with_location(|i, j, entry| entry * self.scales[i] / root(j))
    }

    /// What a Newton step from `at` would gain.
    fn newton_gain(&self, at: &Evaluated) -> f64 {
        let free_slope = |i: usize, _| if self.blocked[i] { 0.0 } else { at.gradient[i] };
        0.5 * self
            .steps(1.0, FLAT)
            .tr_mul(&DVector::from_fn(at.point.len(), free_slope))
            .norm_squared()
    }

    /// A point that is clearly lower, along the direction in which the cost curves most downwards.
    fn below_saddle(&self, objective: &dyn Objective, at: &Evaluated) -> Option<Evaluated> {
        let (steepest, least) = self.eigen.eigenvalues.argmin();
        if least > -FLAT {
            return None;
        }
        let direction = self.eigen.eigenvectors.column(steepest);
        [1.0, -1.0, 0.3, -0.3, 0.1, -0.1, 0.02, -0.02].into_iter().find_map(|length: f64| {
            let moved = |i: usize| {
                objective.bounds()[i].clamp(at.point[i] + length * direction[i] * self.scales[i])
            };
            let found = Evaluated::start(objective, (0..at.point.len()).map(moved).collect());
            found.ok().filter(|found| found.cost < at.cost - GAIN)
        })
    }

    fn finish(self, best: Evaluated, converged: bool) -> Polished {
        let spread = self.eigen.eigenvectors.map_with_location(|i, j, entry| {
            entry * self.scales[i] / self.eigen.eigenvalues[j].max(1e-3 * FLAT).sqrt()
        });
        let standard_error = |i: usize| {
            let error = spread.row(i).norm();
            (!self.blocked[i] && (error / self.scales[i]).powi(2) * FLAT < 1.0).then_some(error)
        };
        let standard_errors = (0..self.scales.len()).map(standard_error).collect();
        Polished { best, converged, blocked: self.blocked, standard_errors, spread: Some(spread) }
    }
}
