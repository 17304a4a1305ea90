//! Several outputs, LEG and space-time against dense algebra.

use hida_filter::hida_ssm::StateSpace;
use hida_filter::{
    Backend, Basis, DMatrix, DVector, Error, GaussianProcess, Kernel, MultiOutput, MultiSeries,
    Noise, SpaceTime,
};
use rand::RngExt;

use crate::common::*;
use crate::samples::has_moments;

const OUTPUTS: usize = 3;

/// A model, and what it means: cov(f(t + τ), f(t)) for τ ≥ 0, over the outputs and then the latents.
struct Case {
    model: MultiOutput,
    covariance: Box<dyn Fn(f64) -> DMatrix<f64>>,
}

fn random(rows: usize, columns: usize, seed: u64) -> DMatrix<f64> {
    let rng = &mut rng(seed);
    DMatrix::from_fn(rows, columns, |_, _| rng.random_range(-1.0..1.0))
}

/// The rows of `top`, and then the first `count` rows of the identity.
fn over_identity(top: &DMatrix<f64>, count: usize) -> DMatrix<f64> {
    DMatrix::from_fn(top.nrows() + count, top.ncols(), |i, j| {
        if i < top.nrows() { top[(i, j)] } else { f64::from(i - top.nrows() == j) }
    })
}

fn cases() -> Vec<Case> {
    let (smooth, wave) =
        (Kernel::matern(2, 1.0, 400.0).unwrap(), Kernel::hida_matern(1, 0.5, 4.0, 3.0).unwrap());
    let (independent, factor) =
        (Noise::independent(&[0.1, 0.02, 0.3]).unwrap(), random(3, 4, 9) * 0.4);
    let mut cases = Vec::new();
    for noise in [independent, Noise::correlated(&(&factor * factor.transpose())).unwrap()] {
        let latents = vec![
            &smooth + &wave,
            Kernel::damped_oscillator(1.0, 2.0, 0.7).unwrap()
                + Kernel::matern(0, 0.2, 1.0).unwrap(),
        ];
        let (mixing, slopes) =
            (random(3, 2, 1), DMatrix::from_row_slice(3, 2, &[0.0, 0.0, 0.7, 0.0, -0.4, 0.0]));
        let model = MultiOutput::new(latents.clone(), mixing.clone(), noise.clone())
            .unwrap()
            .with_derivative_mixing(1, &slopes)
            .unwrap();
        let read = over_identity(
            &DMatrix::from_fn(3, 3, |i, j| if j < 2 { mixing[(i, j)] } else { slopes[(i, 0)] }),
            2,
        );
        let covariance = move |lag: f64| {
            let k = |n| latents[0].derivative(lag, n).unwrap();
            &read
                * DMatrix::from_row_slice(
                    3,
                    3,
                    &[k(0), 0.0, -k(1), 0.0, latents[1].value(lag), 0.0, k(1), 0.0, -k(2)],
                )
                * read.transpose()
        };
        cases.push(Case { model, covariance: Box::new(covariance) });

        let (kernel, transform, observation) = (&smooth + &wave, random(4, 7, 2), random(3, 4, 3));
        let (space, read) = (
            StateSpace::new(&kernel, Basis::Derivative).unwrap(),
            over_identity(&observation, 4) * &transform,
        );
        let model =
            MultiOutput::from_transformed_state(kernel, transform, observation, noise).unwrap();
        cases.push(Case {
            model,
            covariance: Box::new(move |lag| {
                &read * space.covariance(lag).unwrap() * read.transpose()
            }),
        });
    }
    let (n, r, b) = (random(3, 2, 4), random(3, 3, 5) * 2.0, random(3, 3, 6));
    let (drift, read) = ((&n * n.transpose() + &r - r.transpose()) * -0.5, over_identity(&b, 3));
    cases.push(Case {
        model: MultiOutput::leg(n, r, b, factor).unwrap(),
        covariance: Box::new(move |lag| &read * (&drift * lag).exp() * read.transpose()),
    });
    cases
        .into_iter()
        .map(|case| Case { model: case.model.with_mean(&[1.0, -2.0, 0.5]).unwrap(), ..case })
        .collect()
}

/// Unsorted times with a repeat, and values of which about the share `present` are.
fn data(times: usize, present: f64) -> (Vec<f64>, Vec<f64>) {
    let rng = &mut rng(7);
    let mut time: Vec<f64> = (0..times).map(|_| rng.random_range(0.0..30.0)).collect();
    time[1] = time[0];
    (
        time,
        (0..times * OUTPUTS)
            .map(|_| if rng.random_bool(present) { rng.random_range(-2.0..2.0) } else { f64::NAN })
            .collect(),
    )
}

/// The log-likelihood, and the posterior mean and covariance of the (time, process) pairs `asked`.
fn dense(
    case: &Case,
    data: &(Vec<f64>, Vec<f64>),
    asked: &[(f64, usize)],
) -> (f64, DVector<f64>, DMatrix<f64>) {
    dense_with_errors(case, data, &vec![0.0; data.1.len()], asked)
}

fn dense_with_errors(
    case: &Case,
    (time, value): &(Vec<f64>, Vec<f64>),
    error: &[f64],
    asked: &[(f64, usize)],
) -> (f64, DVector<f64>, DMatrix<f64>) {
    let seen: Vec<usize> = (0..value.len()).filter(|&index| !value[index].is_nan()).collect();
    let at: Vec<(f64, usize)> =
        seen.iter().map(|index| (time[index / OUTPUTS], index % OUTPUTS)).collect();
    let between = |rows: &[(f64, usize)], columns: &[(f64, usize)]| {
        let entry = |(s, a): (f64, usize), (t, b): (f64, usize)| {
            if s >= t { (case.covariance)(s - t)[(a, b)] } else { (case.covariance)(t - s)[(b, a)] }
        };
        DMatrix::from_fn(rows.len(), columns.len(), |i, j| entry(rows[i], columns[j]))
    };
    let noise = case.model.noise().covariance();
    let noise = DMatrix::from_fn(at.len(), at.len(), |i, j| {
        f64::from(seen[i] / OUTPUTS == seen[j] / OUTPUTS) * noise[(at[i].1, at[j].1)]
            + f64::from(i == j) * error[seen[i]].powi(2)
    });
    let (factor, mean) = ((between(&at, &at) + noise).cholesky().unwrap(), |process: usize| {
        case.model.mean().get(process).copied().unwrap_or(0.0)
    });
    let (residual, cross) =
        (DVector::from_fn(at.len(), |i, _| value[seen[i]] - mean(at[i].1)), between(asked, &at));
    let likelihood = -0.5
        * (residual.dot(&factor.solve(&residual))
            + factor.ln_determinant()
            + at.len() as f64 * std::f64::consts::TAU.ln());
    let centre =
        DVector::from_fn(asked.len(), |i, _| mean(asked[i].1)) + &cross * factor.solve(&residual);
    (likelihood, centre, between(asked, asked) - &cross * factor.solve(&cross.transpose()))
}

#[test]
fn likelihood_and_posterior_match_dense_algebra() {
    for (case, data) in cases()
        .iter()
        .flat_map(|case| [(case, data(130, 0.5)), (case, data(600, 0.1)), (case, data(3, 0.0))])
    {
        let (at, processes) = ([31.0, data.0[0], 7.7], (case.covariance)(0.0).nrows());
        let asked: Vec<(f64, usize)> =
            (0..processes).flat_map(|process| at.map(|time| (time, process))).collect();
        let ((likelihood, mean, covariance), series) =
            (dense(case, &data, &asked), MultiSeries::new(&data.0, &data.1, OUTPUTS).unwrap());
        for backend in Backend::available() {
            let (model, what) =
                (case.model.clone().with_backend(backend).unwrap(), backend.to_string());
            close(model.log_likelihood(&series).unwrap(), likelihood, 1e-8, &what);
            let posterior = model.condition(&series).unwrap();
            let (outputs, latents) =
                (posterior.predict(&at).unwrap(), posterior.predict_latents(&at).unwrap());
            all_close(
                &[outputs.mean.as_slice(), latents.mean.as_slice()].concat(),
                mean.as_slice(),
                1e-9,
                &what,
            );
            all_close(
                &[outputs.variance.as_slice(), latents.variance.as_slice()].concat(),
                covariance.diagonal().as_slice(),
                1e-9,
                &what,
            );
        }
    }
}

#[test]
fn errors_add_to_any_noise() {
    let data = data(120, 0.7);
    let error_of = |(index, value): (usize, &f64)| {
        if value.is_nan() { f64::NAN } else { 0.1 * (index % 7) as f64 }
    };
    let error: Vec<f64> = data.1.iter().enumerate().map(error_of).collect();
    let plain = MultiSeries::new(&data.0, &data.1, OUTPUTS).unwrap();
    let series = plain.clone().with_errors(&error).unwrap();
    let asked: Vec<(f64, usize)> = (0..OUTPUTS).map(|output| (7.7, output)).collect();
    for case in cases() {
        let (likelihood, mean, covariance) = dense_with_errors(&case, &data, &error, &asked);
        let (value, gradient) = case.model.named_gradient(&series).unwrap();
        close(value, likelihood, 1e-8, "likelihood");
        let values: Vec<f64> = case.model.named_parameters().iter().map(|one| one.value).collect();
        for k in (0..values.len()).filter(|&k| values[k] != 0.0) {
            let moved = |by: f64| {
                let mut values = values.clone();
                values[k] *= 1.0 + by;
                case.model.with_values(&values).unwrap().log_likelihood(&series).unwrap()
            };
            let expected = (moved(1e-5) - moved(-1e-5)) / 2e-5;
            close(gradient[k] * values[k], expected, 1e-5 * expected.abs().max(1.0), "gradient");
        }

        // One uncertain direction of the means adds the square of what moving along it does.
        let step = [0.3, -0.2, 0.5];
        let means: Vec<f64> =
            case.model.mean().iter().zip(step).map(|(own, step)| own + step).collect();
        let model =
            case.model.clone().with_mean_factor(DMatrix::from_column_slice(3, 1, &step)).unwrap();
        let moved = Case { model: case.model.clone().with_mean(&means).unwrap(), ..case };
        let effect = dense_with_errors(&moved, &data, &error, &asked).1 - &mean;
        let variance = covariance.diagonal() + effect.component_mul(&effect);
        let found = model.condition(&series).unwrap().predict(&[7.7]).unwrap();
        all_close(found.mean.as_slice(), mean.as_slice(), 1e-9, "mean");
        all_close(found.variance.as_slice(), variance.as_slice(), 1e-9, "variance");
    }
    let refusal = plain.with_errors(&vec![-1.0; error.len()]).unwrap_err();
    assert!(matches!(refusal, Error::InvalidData { name: "error", index: 0, .. }));
}

/// With few patterns of missing outputs most modes skip the data, and must still count in full.
#[test]
fn uncertain_means_of_many_outputs_match_dense_algebra() {
    let (outputs, times, at) = (9, 20, [3.3, 50.0]);
    let kernel = Kernel::matern(1, 1.0, 4.0).unwrap();
    let (mixing, factor, root) =
        (random(outputs, 1, 1), random(outputs, 8, 2), random(outputs, 12, 3));
    let time: Vec<f64> = (0..times).map(|i| i as f64).collect();
    let mut exact = vec![0.1; outputs];
    exact[2] = 0.0;
    let noises = [
        Noise::independent(root.column(0).abs().as_slice()),
        Noise::correlated(&(&root * root.transpose())),
        Noise::independent(&exact),
    ];
    // The pattern of present outputs repeats after this many times.
    for (noise, cycle) in noises.iter().flatten().flat_map(|noise| [1, 3, 9].map(|n| (noise, n))) {
        let is_seen = |&entry: &usize| entry % outputs != entry / outputs % cycle;
        let value: Vec<f64> = (0..times * outputs)
            .map(|entry| if is_seen(&entry) { 0.0 } else { f64::NAN })
            .collect();
        let model = MultiOutput::new(vec![kernel.clone()], mixing.clone(), noise.clone()).unwrap();
        let model = model.with_mean_factor(factor.clone()).unwrap();
        let posterior =
            model.condition(&MultiSeries::new(&time, &value, outputs).unwrap()).unwrap();

        let seen: Vec<usize> = (0..times * outputs).filter(is_seen).collect();
        let between = |left: &[f64], right: &[f64]| {
            DMatrix::from_fn(left.len(), right.len(), |i, j| kernel.value(left[i] - right[j]))
                .kronecker(&(&mixing * mixing.transpose()))
        };
        let of_noise = DMatrix::identity(times, times).kronecker(&noise.covariance());
        let covariance =
            (between(&time, &time) + of_noise).select_rows(&seen).select_columns(&seen);
        let cross = between(&at, &time).select_columns(&seen);
        let gain = &cross * covariance.try_inverse().unwrap();
        let repeated = |count: usize| DMatrix::repeat(count, 1, 1.0).kronecker(&factor);
        let left = repeated(at.len()) - &gain * repeated(times).select_rows(&seen);
        let expected = between(&at, &at) - gain * cross.transpose() + &left * left.transpose();

        let found = posterior.predict(&at).unwrap().variance.transpose();
        all_close(found.as_slice(), expected.diagonal().as_slice(), 1e-9, "variance");
        let draws = posterior.sample(&at, 4000, &mut rng(1)).unwrap();
        let squares = draws.iter().map(|draw| draw.component_mul(draw).transpose());
        let ratios =
            (squares.sum::<DMatrix<f64>>() / 4000.0).component_div(&found.add_scalar(1e-9));
        let uncertain = ratios.iter().zip(&found).filter(|(_, variance)| **variance > 1e-6);
        uncertain.for_each(|(&ratio, _)| close(ratio, 1.0, 0.1, "draws"));
    }
}

#[test]
fn gradient_matches_finite_differences() {
    for (case, (time, value)) in
        cases().iter().flat_map(|case| [(case, data(140, 0.7)), (case, data(100, 0.2))])
    {
        let (series, (names, values)): (_, (Vec<_>, Vec<f64>)) = (
            MultiSeries::new(&time, &value, OUTPUTS).unwrap(),
            case.model.parameters().into_iter().unzip(),
        );
        let likelihood =
            |values: &Vec<f64>| Ok(case.model.with_parameters(values)?.log_likelihood(&series)?);
        let expected = finitediff::vec::central_diff(&likelihood)(&values).unwrap();
        for backend in Backend::available() {
            let found = case
                .model
                .clone()
                .with_backend(backend)
                .unwrap()
                .log_likelihood_and_gradient(&series)
                .unwrap()
                .1;
            assert_eq!(found.len(), expected.len());
            (0..found.len()).for_each(|k| {
                close(
                    found[k],
                    expected[k],
                    2e-6 * expected[k].abs().max(1.0),
                    &format!("{} on {backend}", names[k]),
                )
            });
        }
    }
}

#[test]
fn long_series_agree_with_the_sequential_filter() {
    let (time, value) = data(14_000, 0.9);
    let (series, model) =
        (MultiSeries::new(&time, &value, OUTPUTS).unwrap(), cases().swap_remove(2).model);
    let [found, expected] = [Backend::default(), Backend::Sequential].map(|backend| {
        model.clone().with_backend(backend).unwrap().log_likelihood_and_gradient(&series).unwrap()
    });
    close(found.0 / expected.0, 1.0, 1e-12, "likelihood");
    found.1.iter().zip(expected.1).for_each(|(&found, expected)| {
        close(found, expected, 1e-8 * expected.abs().max(1.0), "gradient")
    });
}

#[test]
fn draws_have_the_prior_and_posterior_moments() {
    let (at, few) = ([12.0, 11.5], data(8, 0.7));
    let asked: Vec<(f64, usize)> =
        (0..OUTPUTS).flat_map(|output| at.map(|time| (time, output))).collect();
    for case in cases() {
        let posterior =
            case.model.condition(&MultiSeries::new(&few.0, &few.1, OUTPUTS).unwrap()).unwrap();
        for (draws, data) in [
            (case.model.sample(&at, 4000, &mut rng(1)), data(3, 0.0)),
            (posterior.sample(&at, 2000, &mut rng(1)), few.clone()),
        ] {
            let (_, mean, covariance) = dense(&case, &data, &asked);
            has_moments(
                &draws.unwrap().iter().map(|draw| draw.as_slice().to_vec()).collect::<Vec<_>>(),
                &mean,
                &covariance,
                "draws",
            );
        }
    }
}

#[test]
fn space_time_matches_dense_algebra_at_old_and_new_sites() {
    let in_time = GaussianProcess::new(Kernel::hida_matern(1, 2.0, 4.0, 3.0).unwrap(), 0.1)
        .unwrap()
        .with_mean(0.5)
        .unwrap();
    let in_space = |a: &[f64], b: &[f64]| (-(a[0] - b[0]).hypot(a[1] - b[1])).exp();
    let distinct = [[0.0, 0.0], [1.0, 0.5], [0.2, 2.0], [0.5, 0.5]];
    for (sites, present) in
        [(distinct, 1.0), (distinct, 0.6), ([[0.0, 0.0], [1.0, 0.5], [0.0, 0.0], [3.0, 0.0]], 1.0)]
    {
        let (mut data, kernel) = (data(40, present), in_time.kernel().clone());
        data.1[6..9].fill(f64::NAN);
        let stand_in = MultiOutput::new(
            vec![kernel.clone()],
            DMatrix::zeros(3, 1),
            Noise::independent(&[0.1; 3]).unwrap(),
        )
        .unwrap()
        .with_mean(&[0.5; 3])
        .unwrap();
        let case = Case {
            model: stand_in,
            covariance: Box::new(move |lag| {
                DMatrix::from_fn(4, 4, |i, j| kernel.value(lag) * in_space(&sites[i], &sites[j]))
            }),
        };
        let (likelihood, mean, covariance) =
            dense(&case, &data, &[(9.0, 1), (2.0, 1), (9.0, 3), (2.0, 3)]);
        let (model, series) = (
            SpaceTime::new(in_time.clone(), &sites[..3], in_space).unwrap(),
            MultiSeries::new(&data.0, &data.1, 3).unwrap(),
        );
        close(model.log_likelihood(&series).unwrap(), likelihood, 1e-9, "likelihood");
        let found =
            model.condition(&series).unwrap().predict(&[9.0, 2.0], &[sites[1], sites[3]]).unwrap();
        all_close(
            found.mean.as_slice(),
            (mean + DVector::from_vec(vec![0.0, 0.0, 0.5, 0.5])).as_slice(),
            1e-9,
            "mean",
        );
        all_close(found.variance.as_slice(), covariance.diagonal().as_slice(), 1e-9, "variance");
    }
    assert!(matches!(
        SpaceTime::new(in_time, &distinct, |a, b| f64::from(a != b)),
        Err(Error::NotACovariance { .. })
    ));
}

#[test]
fn bad_models_and_singular_data_are_refused() {
    let (rough, exact) =
        (vec![Kernel::matern(0, 1.0, 1.0).unwrap()], Noise::independent(&[0.0; 2]).unwrap());
    let model =
        MultiOutput::new(rough.clone(), DMatrix::from_row_slice(2, 1, &[1.0, 0.3]), exact.clone())
            .unwrap();
    let found = model
        .log_likelihood(&MultiSeries::new(&[1.0, 0.0], &[1.0, 2.0, f64::NAN, 1.0], 2).unwrap());
    assert!(matches!(found, Err(Error::Singular { index: 1, time: 1.0, .. })), "{found:?}");
    assert_eq!(
        model.with_derivative_mixing(1, &DMatrix::repeat(2, 1, 1.0)),
        Err(Error::NotDifferentiable { requested: 1, available: 0 })
    );
    assert!(MultiOutput::new(rough, DMatrix::zeros(2, 2), exact).is_err());
    assert!(
        Noise::correlated(&DMatrix::repeat(2, 2, 1.0)).is_err()
            && MultiSeries::new(&[0.0], &[0.0; 3], 2).is_err()
    );
}
