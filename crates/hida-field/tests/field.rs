//! Fields against dense algebra.

use hida_field::{Error, Field, Scatter, Sweep};
use nalgebra::{DMatrix, DVector};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

fn points(count: usize, dimensions: usize, seed: u64) -> Vec<f64> {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
    (0..count * dimensions).map(|_| rng.random_range(-5.0..5.0)).collect()
}

/// Values drawn from the field, and the errors of the likelihood, the mean and the variance at `at`.
/// The last two are relative, in the Euclidean norm.
fn errors(field: &Field, points: &[f64], at: &[f64], dimensions: usize, error: &[f64]) -> [f64; 3] {
    let between = |rows: &[f64], columns: &[f64]| {
        let (rows, columns): (Vec<_>, Vec<_>) =
            (rows.chunks(dimensions).collect(), columns.chunks(dimensions).collect());
        DMatrix::from_fn(rows.len(), columns.len(), |i, j| field.covariance(rows[i], columns[j]))
    };
    let noise = DVector::from_fn(error.len(), |i, _| field.noise_variance() + error[i] * error[i]);
    let factor = (between(points, points) + DMatrix::from_diagonal(&noise)).cholesky().unwrap();
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(99);
    let white =
        DVector::from_fn(error.len(), |_, _| rng.sample::<f64, _>(rand_distr::StandardNormal));
    let (value, cross) = (
        (factor.l() * &white).add_scalar(field.mean()),
        factor.l().solve_lower_triangular(&between(points, at)).unwrap(),
    );
    let likelihood = -0.5
        * (white.norm_squared()
            + factor.ln_determinant()
            + error.len() as f64 * std::f64::consts::TAU.ln());
    let (mean, variance) = (
        cross.tr_mul(&white),
        DVector::from_fn(cross.ncols(), |j, _| field.variance() - cross.column(j).norm_squared()),
    );

    let posterior = field
        .condition(
            &Scatter::new(points, value.as_slice(), dimensions)
                .unwrap()
                .with_errors(error)
                .unwrap(),
        )
        .unwrap();
    let found = posterior.predict(at).unwrap();
    let relative =
        |found: DVector<f64>, exact: DVector<f64>| (found - &exact).norm() / exact.norm();
    [
        (posterior.log_likelihood() - likelihood).abs(),
        relative(DVector::from_vec(found.mean).add_scalar(-field.mean()), mean),
        relative(DVector::from_vec(found.variance), variance),
    ]
}

#[test]
fn the_default_meets_its_accuracy_on_the_papers_setup() {
    for (seed, count) in [500, 750, 1000].into_iter().enumerate() {
        let [likelihood, mean, variance] = errors(
            &Field::new(1, 1.0, &[1.0], 0.01).unwrap(),
            &points(count, 2, seed as u64),
            &points(400, 2, 9),
            2,
            &vec![0.0; count],
        );
        println!(
            "{count} points: likelihood {likelihood:.1e}, mean {mean:.1e}, variance {variance:.1e}"
        );
        assert!(
            mean <= 1e-3 && variance <= 1e-2 && likelihood < 0.5,
            "{likelihood:e} {mean:e} {variance:e}"
        );
    }
}

#[test]
fn more_neighbours_converge_to_the_exact_answer() {
    let waving = Field::new(2, 3.0, &[4.0, 1.5], 0.05)
        .unwrap()
        .with_wave_vector(&[1.0, -0.5])
        .unwrap()
        .with_mean(7.0)
        .unwrap();
    for (field, dimensions) in [
        (waving, 2),
        (Field::new(0, 1.0, &[3.0, 5.0, 2.0], 0.0).unwrap(), 3),
        (Field::new(1, 1.0, &[1.0], 0.1).unwrap(), 1),
    ] {
        let error: Vec<f64> = (0..150).map(|i| 0.1 * f64::from(i % 3)).collect();
        let with = |neighbours| {
            errors(
                &field.clone().with_neighbours(neighbours).unwrap(),
                &points(150, dimensions, 1),
                &points(200, dimensions, 2),
                dimensions,
                &error,
            )
        };
        let [coarse, fine, whole] = [4, 40, usize::MAX].map(with);
        assert!(
            fine[1] < 0.1 * coarse[1] && whole.iter().all(|&error| error < 1e-7),
            "{coarse:?} {fine:?} {whole:?}"
        );
    }
}

#[test]
fn repeated_locations_large_offsets_and_grids() {
    let shift = |points: Vec<f64>| {
        points
            .chunks(2)
            .flat_map(|point| [181_000.0 + 100.0 * point[0], 5_333_000.0 + 100.0 * point[1]])
            .collect::<Vec<_>>()
    };
    let grid: Vec<f64> =
        (0..100).flat_map(|i| [f64::from(i % 10 - 5), f64::from(i / 10 - 5)]).collect();
    let nearly: Vec<f64> = grid[..40].iter().map(|x| x + 1e-11).collect();
    let all = shift([&grid[..], &grid[..60], &nearly, &[0.0; 140]].concat());
    let found = errors(
        &Field::new(2, 1e5, &[150.0], 500.0).unwrap(),
        &all,
        &shift(points(100, 2, 3)),
        2,
        &[3.0; 220],
    );
    assert!(found[0] < 0.05 && found[1] < 1e-3 && found[2] < 1e-3, "{found:?}");
}

#[test]
fn a_very_smooth_field_needs_no_jitter() {
    let found = errors(
        &Field::new(8, 1.0, &[30.0], 0.01).unwrap(),
        &points(300, 2, 1),
        &points(50, 2, 2),
        2,
        &[0.0; 300],
    );
    assert!(found[0] < 0.1 && found[1] < 1e-2, "{found:?}");
}

#[test]
fn a_handful_of_points_is_exact() {
    for count in 1..8 {
        let found = errors(
            &Field::new(1, 1.0, &[4.0], 0.1).unwrap(),
            &points(count, 2, 1),
            &points(9, 2, 2),
            2,
            &vec![0.0; count],
        );
        assert!(found.iter().all(|&error| error < 1e-12), "{count}: {found:?}");
    }
}

#[test]
fn the_covariance_follows_its_formula() {
    let field =
        Field::new(1, 2.0, &[3.0, 0.5], 0.0).unwrap().with_wave_vector(&[0.1, 0.2]).unwrap();
    let x = 3.0_f64.sqrt() * 5.0;
    assert!(
        (field.covariance(&[10.0, 3.0], &[1.0, 1.0])
            - 2.0 * (1.0 + x) * (-x).exp() * 1.3_f64.cos())
        .abs()
            < 1e-17
    );
}

#[test]
fn the_best_mean_is_the_top_of_the_likelihood() {
    let (field, points) = (Field::new(1, 1.0, &[2.0], 0.1).unwrap(), points(100, 2, 1));
    let value: Vec<f64> = points.chunks(2).map(|point| 1e6 + point[0].sin()).collect();
    let sweep = Sweep::new(&field, &Scatter::new(&points, &value, 2).unwrap()).unwrap();
    let (mean, error, top) = sweep.best_mean(&field).unwrap();
    for side in [-1.0, 1.0] {
        assert!(
            (sweep.log_likelihood(&field.clone().with_mean(mean + side * error).unwrap()).unwrap()
                - top
                + 0.5)
                .abs()
                < 1e-6
        );
    }
}

#[test]
fn few_points_and_bad_input() {
    let field = Field::new(1, 2.0, &[1.0], 2.0).unwrap();
    let at_origin = |value| {
        field
            .condition(&Scatter::new(&[0.0, 0.0], &[value], 2).unwrap())
            .unwrap()
            .predict(&[0.0, 0.0, 1e300, 0.0])
            .unwrap()
    };
    assert_eq!(
        (at_origin(f64::NAN).mean, at_origin(f64::NAN).variance),
        (vec![0.0; 2], vec![2.0; 2])
    );
    assert!(
        (at_origin(3.0).mean[0] - 1.5).abs() + (at_origin(3.0).variance[0] - 1.0).abs() < 1e-12
    );
    let twice = Scatter::new(&[1.0, 2.0, 0.0, 0.0, 1.0, 2.0], &[1.0, 2.0, 3.0], 2).unwrap();
    assert_eq!(
        Field::new(1, 1.0, &[1.0], 0.0).unwrap().log_likelihood(&twice),
        Err(Error::Singular { index: 2 })
    );
    assert!(matches!(
        Field::new(1, 1.0, &[1.0; 3], 1.0).unwrap().log_likelihood(&twice),
        Err(Error::LengthMismatch { .. })
    ));
    assert!(matches!(
        Scatter::new(&[0.0, 0.0, 1.0, f64::NAN], &[0.0; 2], 2),
        Err(Error::InvalidData { index: 1, .. })
    ));
    assert!(
        Field::new(1, 1.0, &[0.0], 1.0).is_err()
            && field.condition(&twice).unwrap().predict(&[0.0]).is_err()
    );
}
