use hida_filter::{Error, GaussianProcess, OnlineFilter};

use crate::common::*;

#[test]
fn pushes_match_dense_algebra() {
    for (seed, kernel) in (0..).zip(kernels()) {
        let gp = GaussianProcess::new(kernel, 0.05).unwrap().with_mean(1.0).unwrap();
        let data = Data::messy(&gp, 80, 70, seed);
        let (series, mut filter) = (data.series(), OnlineFilter::new(&gp));
        for row in (0..80).map(|position| series.original_index(position)) {
            filter.push_with_error(data.time[row], data.value[row], data.error[row]).unwrap();
        }
        let (dense, at) = (Dense::new(&gp, &data), [400.0, 361.0, filter.time().unwrap()]);
        close(filter.log_likelihood(), dense.log_likelihood, 1e-10, "likelihood");
        matches(
            &filter.forecast(&at).unwrap(),
            &dense.predict(gp.kernel(), 0, 1.0, &at),
            1e-10,
            "forecast",
        );
    }
}

#[test]
fn a_refused_push_changes_nothing() {
    let mut filter =
        OnlineFilter::new(&GaussianProcess::new(kernels().swap_remove(5), 0.0).unwrap());
    filter.push(1.0, 0.5).unwrap();
    let before = filter.forecast(&[2.0]).unwrap();
    assert_eq!(filter.push(0.5, 0.0), Err(Error::OutOfOrder { time: 0.5, latest: 1.0 }));
    assert!(matches!(filter.push(1.0, 0.7), Err(Error::Singular { index: 1, .. })));
    assert!(matches!(filter.push(1.5, 1e200), Err(Error::Overflow { index: 1, .. })));
    assert!(filter.push(f64::NAN, 0.0).is_err() && filter.push(2.0, f64::INFINITY).is_err());
    assert!(filter.push_with_error(2.0, 0.0, -1.0).is_err() && filter.forecast(&[0.0]).is_err());
    assert_eq!((filter.count(), filter.forecast(&[2.0]).unwrap()), (1, before));
}

/// The fixture has seen sin t at t = i^1.25 for i below 15. The results are from dense algebra.
#[cfg(feature = "serde")]
#[test]
fn a_filter_saved_in_format_1_continues() {
    let mut filter: OnlineFilter =
        serde_json::from_str(include_str!("../fixtures/online-1.json")).unwrap();
    for time in (15..20).map(|i| f64::from(i).powf(1.25)) {
        filter.push(time, time.sin()).unwrap();
    }
    assert_eq!(filter.count(), 20);
    close(filter.log_likelihood(), -28.649676123590275, 1e-10, "likelihood");
    let expected = (vec![1.6711791827641145], vec![1.0083214942014846]);
    matches(&filter.forecast(&[45.0]).unwrap(), &expected, 1e-10, "forecast");
}

/// As above, with cos t as a regressor and a mean that was fitted to all 20 rows. The results are
/// from dense universal kriging.
#[cfg(feature = "serde")]
#[test]
fn a_filter_saved_in_format_2_continues() {
    use hida_filter::{Inputs, Series};

    let mut filter: OnlineFilter =
        serde_json::from_str(include_str!("../fixtures/online-2.json")).unwrap();
    assert_eq!((filter.process().named_parameters().len(), filter.origin()), (24, 8.0));
    for time in (15..20).map(|i| f64::from(i).powf(1.25)) {
        let row = [[time], [time.sin()], [time.cos()]];
        filter
            .push_series(&Series::new(&row[0], &row[1]).unwrap().with_regressor(&row[2]).unwrap())
            .unwrap();
    }
    close(filter.log_likelihood(), -24.216511823790437, 1e-10, "likelihood");
    let inputs = Inputs::new(&[45.0]).unwrap().with_regressor(&[2.0]).unwrap();
    let expected = (vec![-0.025108773388665684], vec![1.9443698162056204]);
    matches(&filter.forecast_at(&inputs).unwrap(), &expected, 1e-10, "forecast");
}

#[cfg(feature = "serde")]
#[test]
fn a_restored_filter_continues_bit_for_bit() {
    let mut filter =
        OnlineFilter::new(&GaussianProcess::new(kernels().swap_remove(6), 0.01).unwrap());
    let mut restored = filter.clone();
    for i in 0..20 {
        restored = serde_json::from_str(&serde_json::to_string(&restored).unwrap()).unwrap();
        for filter in [&mut filter, &mut restored] {
            filter.push(f64::from(i).sqrt(), f64::from(i).sin()).unwrap();
        }
    }
    assert_eq!(
        (filter.log_likelihood(), filter.forecast(&[9.0])),
        (restored.log_likelihood(), restored.forecast(&[9.0]))
    );
    let newer = serde_json::to_string(&filter).unwrap().replace("\"format\":1", "\"format\":3");
    assert!(
        serde_json::from_str::<OnlineFilter>(&newer).unwrap_err().to_string().contains("format 3")
    );
}
