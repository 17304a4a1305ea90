use hida_filter::{
    Basis, Error, GaussianProcess, Inputs, Kernel, Likelihood, MAX_OPEN_EXPOSURES, OnlineFilter,
    Partitioned, Series,
};

use super::quadrature::*;
use crate::common::*;

fn process() -> GaussianProcess {
    GaussianProcess::new(Kernel::matern(1, 1.0, 2.0).unwrap(), 0.02).unwrap()
}

#[test]
fn bad_widths_are_refused_with_their_row() {
    let (time, value) = ([3.0, 1.0, 2.0], [0.5, f64::NAN, 0.1]);
    let series = || Series::new(&time, &value).unwrap();
    for bad in [-1e-300, f64::NAN, f64::INFINITY] {
        let widths = [0.1, 0.1, bad];
        for refusal in [
            series().with_exposure(&widths).err(),
            Inputs::new(&time).unwrap().with_exposure(&widths).err(),
        ] {
            assert!(
                matches!(refusal, Some(Error::InvalidData { name: "exposure", index: 2, .. })),
                "{refusal:?}"
            );
        }
        assert!(
            series().with_exposure(&[bad]).unwrap_err().to_string().starts_with("exposure must be")
        );
    }
    assert!(series().with_exposure(&[0.1, -1.0, 0.1]).is_err());
    assert!(matches!(series().with_exposure(&[0.1, 0.1]), Err(Error::LengthMismatch { .. })));
    let beside_missing = series().with_exposure(&[0.1, f64::NAN, 0.2]).unwrap();
    assert_eq!(beside_missing.sorted_exposure().unwrap(), [0.0, 0.2, 0.1]);
    assert_eq!(series().with_exposure(&[0.0]).unwrap().sorted_exposure(), None);
}

#[test]
fn the_limit_of_open_exposures_is_the_stated_one() {
    let gp = process();
    let nested = |count: usize| {
        Windows::of((0..count).map(|row| (0.001 * row as f64, 2.0 - 0.02 * row as f64)))
    };
    let mut windows = nested(MAX_OPEN_EXPOSURES);
    windows.time.push(0.0);
    windows.width.push(0.0);
    let data = Exposed::drawn(&gp, windows, 65, 0);
    let (dense, posterior) = (Quadrature::new(&gp, &data), gp.condition(&data.series()).unwrap());
    close(posterior.log_likelihood(), dense.log_likelihood, 1e-9, "at the limit");
    let asked = Windows::of([(0.0, 3.0), (0.1, 0.2)]);
    matches(
        &posterior.predict_at(&asked.inputs()).unwrap(),
        &dense.predict(gp.kernel(), 0.0, &asked),
        1e-10,
        "beside it",
    );

    let data = Exposed::drawn(&gp, nested(MAX_OPEN_EXPOSURES + 1), 65, 0);
    let refusal = gp.log_likelihood(&data.series()).unwrap_err();
    assert_eq!(refusal, Error::TooManyExposures { index: 64 });
    assert_eq!(gp.condition(&data.series()).unwrap_err(), refusal);
}

#[test]
fn what_cannot_average_says_so() {
    let (gp, time, value) = (process(), [0.0, 1.0], [1.0, 2.0]);
    let instants = Series::new(&time, &value).unwrap();
    let series = instants.clone().with_exposure(&[0.5]).unwrap();
    let windows = Inputs::new(&time).unwrap().with_exposure(&[0.5]).unwrap();
    let counts = gp
        .with_kernel_and_noise(gp.kernel().clone(), 0.0)
        .unwrap()
        .with_likelihood(Likelihood::Poisson)
        .unwrap();
    let in_derivatives = gp.clone().with_basis(Basis::Derivative).unwrap();
    let (posterior, partitioned) = (gp.condition(&series).unwrap(), Partitioned::new(&gp));
    let boundary = &partitioned.boundaries(&[Some((0.0, 1.0))]).unwrap()[0];
    for refusal in [
        counts.log_likelihood(&series).err(),
        counts.condition(&instants).unwrap().predict_at(&windows).err(),
        counts.sample_at(&windows, 1, &mut rng(0)).err(),
        in_derivatives.log_likelihood(&series).err(),
        in_derivatives.condition(&instants).unwrap().predict_at(&windows).err(),
        OnlineFilter::new(&gp).push_series(&series).err(),
        OnlineFilter::new(&gp).forecast_at(&windows).err(),
        partitioned.summarize(&series, boundary).err(),
        partitioned.predict_at(&instants, boundary, &windows).err(),
        posterior.derivative(1).unwrap().predict_at(&windows).err(),
        posterior.derivative(1).unwrap().predict_at_data().err(),
    ] {
        assert!(
            matches!(refusal, Some(Error::Unsupported { reason }) if reason.contains("exposure")),
            "{refusal:?}"
        );
    }
}

#[test]
fn a_mean_that_others_determine_is_singular_without_noise() {
    let gp = GaussianProcess::new(Kernel::matern(1, 1.0, 2.0).unwrap(), 0.0).unwrap();
    let halves = Series::new(&[0.5, 1.5], &[1.0, 2.0]).unwrap().with_exposure(&[1.0]).unwrap();
    let whole = Inputs::new(&[1.0]).unwrap().with_exposure(&[2.0]).unwrap();
    matches(
        &gp.condition(&halves).unwrap().predict_at(&whole).unwrap(),
        &(vec![1.5], vec![0.0]),
        1e-14,
        "whole",
    );
    let all = Series::new(&[0.5, 1.5, 1.0], &[1.0, 2.0, 1.6])
        .unwrap()
        .with_exposure(&[1.0, 1.0, 2.0])
        .unwrap();
    assert!(matches!(gp.log_likelihood(&all), Err(Error::Singular { index: 1 | 2, .. })));
}

#[test]
fn no_rows_leave_the_prior() {
    let (gp, asked) = (process(), Windows::of([(0.0, 3.0), (1.0, 0.0)]));
    let posterior =
        gp.condition(&Series::new(&[], &[]).unwrap().with_exposure(&[1.0]).unwrap()).unwrap();
    let prior = asked.covariance(gp.kernel(), &asked);
    all_close(
        posterior.covariance_at(&asked.inputs()).unwrap().as_slice(),
        prior.as_slice(),
        1e-13,
        "prior",
    );

    let data = Exposed::drawn(&gp, asked, 2, 0);
    let posterior = gp.condition(&data.series()).unwrap();
    assert!(posterior.predict(&[]).unwrap().mean.is_empty());
    assert!(posterior.covariance(&[]).unwrap().is_empty());
}

#[test]
fn units_do_not_matter() {
    for layout in Layout::ALL {
        let of_units = |of_time: f64, of_value: f64| {
            let kernel =
                Kernel::hida_matern(1, of_value * of_value, 2.0 * of_time, 1.5 * of_time).unwrap();
            let gp = GaussianProcess::new(kernel, 0.02 * of_value * of_value).unwrap();
            let mut data = Exposed::drawn(&process(), layout.windows(900, 1), 900, 1);
            data.windows
                .time
                .iter_mut()
                .chain(&mut data.windows.width)
                .for_each(|own| *own *= of_time);
            data.value.iter_mut().chain(&mut data.error).for_each(|own| *own *= of_value);
            let (value, gradient) = gp.named_gradient(&data.series()).unwrap();
            [value + 900.0 * of_value.ln(), gradient[1] * of_time, gradient[2] * of_time]
        };
        let huge = 2.0_f64.powi(300);
        for (of_time, of_value) in [(huge, 1.0 / huge), (1.0 / huge, huge)] {
            all_close(
                &of_units(of_time, of_value),
                &of_units(1.0, 1.0),
                1e-8,
                &format!("{layout:?}"),
            );
        }
    }
}

#[test]
fn every_order_is_right_on_both_sides_of_its_series() {
    for order in [0, 1, 2, 3, 4, 6, 9, 16, 32] {
        let matern = Kernel::matern(order, 1.0, 1.0).unwrap();
        for kernel in [matern, Kernel::hida_matern(order, 1.0, 9.0, 1.0).unwrap()] {
            let gp = GaussianProcess::new(kernel, 0.02).unwrap();
            let mut end = 0.0;
            let windows = Windows::of((0..24).map(|row| {
                let width = 0.03 * 1.3_f64.powi(row);
                end += width + 0.01;
                (end - 0.5 * width, width)
            }));
            let data = Exposed::drawn(&gp, windows, 24, 0);
            let expected = Quadrature::new(&gp, &data).log_likelihood;
            close(
                gp.log_likelihood(&data.series()).unwrap(),
                expected,
                1e-10,
                &format!("{:?}", gp.kernel()),
            );
        }
    }
}

#[test]
fn one_exposure_may_span_a_whole_series() {
    let gp = process();
    let mut windows = Layout::Overlapping.windows(3000, 0);
    (windows.time[0], windows.width[0]) = (290.0, 700.0);
    let mut data = Exposed::drawn(&gp, windows, 12, 0);
    (data.value[0], data.error[0]) = (0.3, 0.0);
    let expected = Quadrature::new(&gp, &data).log_likelihood;
    for (backend, gp) in on_each_backend(&gp) {
        close(gp.log_likelihood(&data.series()).unwrap(), expected, 1e-9, &backend.to_string());
    }
}
