use hida_filter::{Error, GaussianProcess, Kernel, Series};

use crate::common::*;

fn matern(order: usize, noise: f64) -> GaussianProcess {
    GaussianProcess::new(Kernel::matern(order, 1.0, 2.0).unwrap(), noise).unwrap()
}

#[test]
fn bad_data_are_named_with_index_and_value() {
    let message = |result: Result<Series, Error>| result.unwrap_err().to_string();
    let good = || Series::new(&[2.0, 1.0], &[0.0, 1.0]).unwrap();
    assert_eq!(
        message(Series::new(&[0.0, f64::INFINITY], &[0.0; 2])),
        "time at index 1 must be finite, but is inf"
    );
    assert_eq!(
        message(Series::new(&[0.0, f64::NAN, 1.0], &[0.0; 3])),
        "time at index 1 must be finite, but is NaN"
    );
    assert!(
        message(Series::new(&[0.0, 1.0], &[f64::NEG_INFINITY, 0.0]))
            .starts_with("value at index 0")
    );
    assert_eq!(message(Series::new(&[0.0], &[0.0; 2])), "value has length 2, but 1 was expected");
    assert!(message(good().with_errors(&[-0.5, 0.1])).starts_with("error at index 0"));
    assert!(message(good().with_errors(&[0.5, f64::NAN])).starts_with("error at index 1"));
    assert!(good().with_errors(&[0.5]).is_err());
    let posterior = matern(1, 0.1).condition(&good()).unwrap();
    assert!(matches!(
        posterior.predict(&[0.0, f64::NAN]),
        Err(Error::InvalidData { index: 1, .. })
    ));
    assert_eq!(posterior.component([1]).unwrap_err(), Error::NoSuchTerm { index: 1, count: 1 });
    assert_eq!(
        posterior.derivative(2).unwrap_err(),
        Error::NotDifferentiable { requested: 2, available: 1 }
    );
}

#[test]
fn bad_models_are_refused() {
    let kernel = Kernel::matern(1, 1.0, 2.0).unwrap();
    for noise in [-1e-9, f64::NAN, f64::INFINITY] {
        assert!(matches!(
            GaussianProcess::new(kernel.clone(), noise),
            Err(Error::InvalidParameter { name: "noise_variance", .. })
        ));
    }
    assert!(matern(1, 0.0).with_mean(f64::NAN).is_err());
    assert!(matern(1, 0.0).with_parameters(&[1.0]).is_err());
    let huge = Kernel::new(vec![kernel.terms()[0]; 513]).unwrap();
    assert_eq!(GaussianProcess::new(huge, 1.0), Err(Error::StateTooLarge { size: 1026 }));
}

#[test]
fn a_repeated_time_without_noise_is_singular_wherever_it_falls() {
    for kernel in [1, 5, 7, 9].map(|index| kernels().swap_remove(index)) {
        let gp = GaussianProcess::new(kernel, 0.0).unwrap();
        for index in [1, 128, 129, 1023] {
            let mut data = Data::drawn(&gp, (0..1024).map(f64::from).collect(), 1);
            (data.time[index], data.value[index]) = (data.time[index - 1], data.value[index - 1]);
            for (backend, gp) in on_each_backend(&gp) {
                let found = gp.log_likelihood(&data.series());
                assert!(
                    matches!(found, Err(Error::Singular { index: at, .. }) if at == index),
                    "{found:?} on {backend}"
                );
            }
        }
    }
}

#[test]
fn overflow_is_an_error() {
    let found = matern(1, 1e-3).log_likelihood(&Series::new(&[1.0, 0.0], &[1e200, 0.0]).unwrap());
    assert_eq!(found, Err(Error::Overflow { index: 0, value: 1e200 }));
}

#[test]
fn collinear_regressors_are_refused() {
    let series = Series::new(&[0.0, 1.0, 2.0], &[0.0, 1.0, 0.5]).unwrap();
    let found = matern(1, 0.1).regress(&series, &[&[1.0, 1.0, 1.0], &[0.3, 0.3, 0.3]]);
    assert_eq!(found, Err(Error::CollinearRegressor { index: 1 }));
    assert!(matern(1, 0.1).regress(&series, &[&[1.0, f64::NAN, 1.0]]).is_err());
}

#[test]
fn units_do_not_matter() {
    let gp = GaussianProcess::new(kernels().swap_remove(5), 0.05).unwrap();
    let data = Data::messy(&gp, 900, 900, 2);
    let expected = gp.log_likelihood(&data.series()).unwrap();
    for (tick, unit) in [(1e-100, 1e120_f64), (1e100, 1e-120)] {
        let kernel = Kernel::hida_matern(1, 0.5 * unit * unit, 5.0 * tick, 1.3 * tick).unwrap()
            + Kernel::matern(3, unit * unit, 30.0 * tick).unwrap();
        let scale = |column: &[f64], factor: f64| column.iter().map(|x| x * factor).collect();
        let scaled = Data {
            time: scale(&data.time, tick),
            value: scale(&data.value, unit),
            error: scale(&data.error, unit),
        };
        let posterior = GaussianProcess::new(kernel, 0.05 * unit * unit)
            .unwrap()
            .condition(&scaled.series())
            .unwrap();
        close(posterior.log_likelihood() + 900.0 * unit.ln(), expected, 1e-9, "likelihood");
        let plain = gp.condition(&data.series()).unwrap().predict(&[20.0]).unwrap();
        close(
            posterior.predict(&[20.0 * tick]).unwrap().variance[0] / unit / unit,
            plain.variance[0],
            1e-12,
            "variance",
        );
    }
}

#[test]
fn exact_data_are_interpolated_with_no_negative_variance() {
    let gp = GaussianProcess::new(kernels().swap_remove(5), 0.0).unwrap();
    let data = Data::drawn(&gp, (0..900).map(|i| 0.3 * f64::from(i)).collect(), 1);
    let prediction = gp.condition(&data.series()).unwrap().predict(&data.time).unwrap();
    matches(&prediction, &(data.value, vec![0.0; 900]), 1e-12, "interpolation");
    assert!(prediction.variance.iter().all(|&variance| variance >= 0.0));
}
