//! Each baseline against the dense formula for what it claims to compute.

use hida_benches::baselines::{
    Gabor, Marginals, Problem, TrueKernel, exact, fourier, kiss, toeplitz, variational,
};
use hida_filter::{DMatrix, DVector};

const N: usize = 300;

/// A kernel that vanishes, and one that does not.
fn problems() -> [Problem; 2] {
    let gabors = [(2.0, 2.0, 0.1), (1.0, 1.5, 0.6)].map(|(variance, length, frequency)| Gabor {
        variance,
        length,
        frequency,
    });
    [TrueKernel::SpectralMixture(gabors.to_vec()), TrueKernel::Cauchy { length: 2.0 }].map(
        |kernel| {
            let time: Vec<f64> = (0..N).map(|i| (i as f64).powf(0.85)).collect();
            let value = time.iter().map(|t| t.sin() + 0.3 * (t * t).cos()).collect();
            Problem { kernel, noise: 0.1, time, value }
        },
    )
}

fn covariance(problem: &Problem, rows: &[f64], columns: &[f64]) -> DMatrix<f64> {
    DMatrix::from_fn(rows.len(), columns.len(), |i, j| problem.kernel.at(rows[i] - columns[j]))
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
fn the_cholesky_factor_is_exact() {
    for problem in problems() {
        let prior = covariance(&problem, &problem.time, &problem.time);
        let factor =
            (&prior + DMatrix::identity(N, N) * problem.noise).cholesky().unwrap().unpack();
        let coloured = DVector::from_vec(exact::colour(&problem, &problem.value).unwrap());
        assert!((factor * DVector::from_column_slice(&problem.value) - coloured).amax() < 1e-10);
        check(&problem, exact::posterior(&problem).unwrap(), prior.clone(), prior.diagonal());
    }
}

#[test]
fn variational_is_the_projected_process() {
    for problem in problems() {
        let points = problem.grid(50, 0);
        let cross = covariance(&problem, &problem.time, &points);
        let prior = &cross
            * covariance(&problem, &points, &points).try_inverse().unwrap()
            * cross.transpose();
        check(
            &problem,
            variational::posterior(&problem, 50).unwrap(),
            prior,
            DVector::repeat(N, problem.kernel.at(0.0)),
        );
    }
}

#[test]
fn kiss_is_exact_for_its_interpolated_kernel() {
    for problem in problems() {
        for size in [70, 400] {
            let (grid, mut interpolation) = (problem.grid(size, 1), DMatrix::zeros(N, size));
            for (row, &time) in problem.time.iter().enumerate() {
                let (first, weights) = kiss::stencil(&grid, time);
                interpolation.view_mut((row, first), (1, 4)).copy_from_slice(&weights);
            }
            let prior =
                &interpolation * covariance(&problem, &grid, &grid) * interpolation.transpose();
            let error = (&prior - covariance(&problem, &problem.time, &problem.time)).amax();
            assert!(size < 400 || error < 3e-3, "the fine grid misses the kernel by {error}");
            check(
                &problem,
                kiss::posterior(&problem, size).unwrap(),
                prior.clone(),
                prior.diagonal(),
            );
        }
    }
}

#[test]
fn fourier_features_are_exact_for_their_sampled_kernel() {
    for problem in problems() {
        let sampled = |count| {
            let features = fourier::features(&problem, count);
            let features = DMatrix::from_fn(count, N, |i, j| features[(i, j)]);
            features.transpose() * features
        };
        assert!(
            (sampled(20_000) - covariance(&problem, &problem.time, &problem.time)).amax() < 0.1
        );
        check(
            &problem,
            fourier::posterior(&problem, 80).unwrap(),
            sampled(80),
            sampled(80).diagonal(),
        );
    }
}

#[test]
fn the_toeplitz_solver_is_exact() {
    for problem in problems() {
        let problem = Problem { time: problem.grid(N, 0), ..problem };
        let prior = covariance(&problem, &problem.time, &problem.time);
        check(&problem, toeplitz::posterior(&problem).unwrap(), prior.clone(), prior.diagonal());
    }
}
