//! Each baseline against the dense formula for what it claims to compute.

use hida_benches::baselines::{Marginals, Problem, banded, fourier, kiss, variational};
use hida_filter::{DMatrix, DVector};

const N: usize = 300;

fn problem() -> Problem {
    let time: Vec<f64> = (0..N).map(|i| (i as f64).powf(0.85)).collect();
    let value = time.iter().map(|t| t.sin() + 0.3 * (t * t).cos()).collect();
    Problem { gabors: vec![(2.0, 2.0, 0.1), (1.0, 1.5, 0.6)], noise: 0.1, time, value }
}

fn covariance(problem: &Problem, rows: &[f64], columns: &[f64]) -> DMatrix<f64> {
    DMatrix::from_fn(rows.len(), columns.len(), |i, j| problem.kernel(rows[i] - columns[j]))
}

/// `prior` is the covariance that the method gives the data, and `own` each point's prior variance.
fn check(problem: &Problem, found: Marginals, prior: DMatrix<f64>, own: DVector<f64>) {
    let smoother =
        &prior * (&prior + DMatrix::identity(N, N) * problem.noise).try_inverse().unwrap();
    assert!(
        (&smoother * DVector::from_column_slice(&problem.value) - DVector::from_vec(found.mean))
            .amax()
            < 1e-9
    );
    assert!(
        (own - (smoother * prior).diagonal() - DVector::from_vec(found.variance)).amax() < 1e-9
    );
}

#[test]
fn banded_is_exact() {
    let problem = problem();
    let prior = covariance(&problem, &problem.time, &problem.time);
    let factor = (&prior + DMatrix::identity(N, N) * problem.noise).cholesky().unwrap().unpack();
    let coloured = DVector::from_vec(banded::colour(&problem, &problem.value).unwrap());
    assert!((factor * DVector::from_column_slice(&problem.value) - coloured).amax() < 1e-10);
    check(&problem, banded::posterior(&problem).unwrap(), prior.clone(), prior.diagonal());
}

#[test]
fn variational_is_the_projected_process() {
    let problem = problem();
    let points = problem.grid(50, 0);
    let cross = covariance(&problem, &problem.time, &points);
    let prior =
        &cross * covariance(&problem, &points, &points).try_inverse().unwrap() * cross.transpose();
    check(&problem, variational::posterior(&problem, 50).unwrap(), prior, DVector::repeat(N, 3.0));
}

#[test]
fn kiss_is_exact_for_its_interpolated_kernel() {
    let problem = problem();
    let (grid, mut interpolation) = (problem.grid(400, 1), DMatrix::zeros(N, 400));
    for (i, (first, weights)) in
        problem.time.iter().map(|&time| kiss::stencil(&grid, time)).enumerate()
    {
        interpolation.view_mut((i, first), (1, 4)).copy_from_slice(&weights);
    }
    let prior = &interpolation * covariance(&problem, &grid, &grid) * interpolation.transpose();
    assert!((&prior - covariance(&problem, &problem.time, &problem.time)).amax() < 3e-3);
    check(&problem, kiss::posterior(&problem, 400).unwrap(), prior.clone(), prior.diagonal());
}

#[test]
fn fourier_features_are_exact_for_their_sampled_kernel() {
    let problem = problem();
    let sampled = |count| {
        let features = fourier::features(&problem, count);
        let features = DMatrix::from_fn(count, N, |i, j| features[(i, j)]);
        features.transpose() * features
    };
    assert!((sampled(20_000) - covariance(&problem, &problem.time, &problem.time)).amax() < 0.1);
    check(&problem, fourier::posterior(&problem, 80).unwrap(), sampled(80), sampled(80).diagonal());
}
