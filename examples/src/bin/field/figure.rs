//! Scattered points in the plane: the exact posterior, the paper's recipe, and the sweep with a front.

use hida_examples::{Result, linspace, save};
use hida_field::{Field, Scatter};
use hida_filter::{DMatrix, DVector};
use hida_plot::{Figure, Layer, Panel};
use hida_ssm::nalgebra::{Matrix3, Vector2, Vector3};
use rand::{RngExt, SeedableRng};

const POINTS: usize = 500;
const SIDE: usize = 60;
const NOISE: f64 = 0.01;

/// The covariance of (f, ∇f) at two points `offset` apart, for order 1 and length scale 1.
fn with_gradient(offset: Vector2<f64>) -> Matrix3<f64> {
    let x = 3.0_f64.sqrt() * offset.norm();
    let direction = offset.try_normalize(0.0).unwrap_or_default();
    let entry = |i: usize, j: usize| match (i, j) {
        (0, 0) => 1.0 + x,
        (0, _) => 3.0 * offset[j - 1],
        (_, 0) => -3.0 * offset[i - 1],
        _ => 3.0 * (f64::from(i == j) - x * direction[i - 1] * direction[j - 1]),
    };
    Matrix3::from_fn(entry) * (-x).exp()
}

/// Sorts by radius, and filters and smooths (f, ∇f) from each point to the next. Queries have no value.
fn papers_recipe(points: &[Vector2<f64>], value: &[f64]) -> Option<Vec<f64>> {
    let mut order: Vec<usize> = (0..points.len()).collect();
    order.sort_by(|&i, &j| points[i].norm().total_cmp(&points[j].norm()));
    let prior = with_gradient(Vector2::zeros());
    let (mut mean, mut covariance, mut steps) = (Vector3::zeros(), prior, Vec::new());
    for (place, &index) in order.iter().enumerate() {
        let transition = with_gradient(points[index] - points[order[place.saturating_sub(1)]])
            * prior.try_inverse()?;
        let before = mean;
        let predicted = transition * (covariance - prior) * transition.transpose() + prior;
        steps.push((
            before,
            covariance * transition.transpose() * predicted.try_inverse()?,
            transition * before,
        ));
        (mean, covariance) = (transition * before, predicted);
        if let Some(value) = value.get(index) {
            let gain = predicted.column(0) / (predicted[(0, 0)] + NOISE);
            (mean, covariance) =
                (mean + gain * (value - mean[0]), predicted - gain * predicted.row(0));
        }
    }
    let mut smoothed = vec![0.0; points.len()];
    for (&index, (before, gain, predicted)) in order.iter().zip(steps).rev() {
        smoothed[index] = mean[0];
        mean = before + gain * (mean - predicted);
    }
    Some(smoothed.split_off(value.len()))
}

pub fn draw() -> Result {
    let field = Field::new(1, 1.0, &[1.0], NOISE)?;
    let rng = &mut rand::rngs::Xoshiro256PlusPlus::seed_from_u64(1);
    let points: Vec<f64> = (0..2 * POINTS).map(|_| rng.random_range(-5.0..5.0)).collect();
    let axis = linspace(-5.0, 5.0, SIDE);
    let grid: Vec<f64> =
        axis.iter().flat_map(|&y| axis.iter().flat_map(move |&x| [x, y])).collect();
    let between = |rows: &[f64]| {
        DMatrix::from_fn(rows.len() / 2, POINTS, |i, j| {
            field.covariance(&rows[2 * i..][..2], &points[2 * j..][..2])
        })
    };
    let factor = (between(&points) + DMatrix::identity(POINTS, POINTS) * NOISE)
        .cholesky()
        .ok_or("singular")?;
    let value = factor.l()
        * DVector::from_fn(POINTS, |_, _| rng.sample::<f64, _>(rand_distr::StandardNormal));

    let exact = between(&grid) * factor.solve(&value);
    let all: Vec<Vector2<f64>> =
        points.chunks(2).chain(grid.chunks(2)).map(Vector2::from_column_slice).collect();
    let recipe = papers_recipe(&all, value.as_slice()).ok_or("singular")?;
    let swept = field.condition(&Scatter::new(&points, value.as_slice(), 2)?)?.predict(&grid)?.mean;

    let map = |title: &str, values: &[f64], range, label: &str| {
        Panel::new("x", "y")
            .title(title)
            .with(Layer::map((-5.0, 5.0), (-5.0, 5.0), SIDE, values, range).label(label))
    };
    let (x, y): (Vec<f64>, Vec<f64>) = points.chunks(2).map(|point| (point[0], point[1])).unzip();
    let mut means = vec![map("Exact posterior", exact.as_slice(), (-3.0, 3.0), "mean")];
    let mut errors = vec![
        Panel::new("x", "y").title(format!("The {POINTS} points")).with(Layer::points(&x, &y)),
    ];
    for (name, found) in [("The paper's recipe", recipe), ("Sweep with a front of 48", swept)] {
        let miss = DVector::from_column_slice(&found) - &exact;
        let title = format!("Relative error {:.1e}", miss.norm() / exact.norm());
        println!("{name}: {title}");
        means.push(map(name, &found, (-3.0, 3.0), "mean"));
        errors.push(map(
            &title,
            miss.map(|miss| miss.abs().log10()).as_slice(),
            (-6.0, 0.5),
            "log₁₀ |error|",
        ));
    }
    save(&Figure::new(3, means.into_iter().chain(errors)).panel_size(380, 335), "field")
}
