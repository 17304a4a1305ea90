//! A series in partitions against the same series whole.

use hida_filter::{Error, GaussianProcess, Joined, Kernel, Partitioned, Series};

use crate::common::*;

const EDGES: [usize; 9] = [0, 0, 1, 700, 700, 703, 2500, 3000, 3000];

pub fn joined(whole: &Partitioned, parts: &[Series]) -> Result<(Joined, usize), Error> {
    let ranges: Vec<_> = parts
        .iter()
        .map(|part| part.sorted_times().first().copied().zip(part.sorted_times().last().copied()))
        .collect();
    let mut boundaries = whole.boundaries(&ranges)?;
    for rounds in 1..=parts.len() + 1 {
        let joined = whole.join(
            &parts
                .iter()
                .zip(&boundaries)
                .map(|(part, at)| whole.summarize(part, at))
                .collect::<Result<Vec<_>, _>>()?,
        )?;
        if joined.log_likelihood.is_some() {
            return Ok((joined, rounds));
        }
        boundaries = joined.boundaries;
    }
    panic!("the rounds do not end");
}

fn cut(data: &Data) -> Vec<Series<'_>> {
    EDGES
        .windows(2)
        .map(|edge| {
            Series::new(&data.time[edge[0]..edge[1]], &data.value[edge[0]..edge[1]]).unwrap()
        })
        .collect()
}

#[test]
fn every_result_equals_that_of_the_whole_series() {
    let precise = [
        (Kernel::matern(2, 1.0, 3e3).unwrap(), 1e-9),
        (Kernel::matern(1, 1.0, 50.0).unwrap(), 0.0),
    ];
    let mut most_rounds = 0;
    for (kernel, noise) in kernels().into_iter().map(|kernel| (kernel, 0.05)).chain(precise) {
        let gp = GaussianProcess::new(kernel, noise).unwrap().with_mean(3.0).unwrap();
        let data = Data::drawn(&gp, (0..3000).map(|i| 0.1 * f64::from(i).powf(1.05)).collect(), 1);
        let (whole, parts, series) =
            (Partitioned::new(&gp).with_fitted_mean(), cut(&data), data.series());
        let (found, rounds) = joined(&whole, &parts).unwrap();
        most_rounds = rounds.max(most_rounds);

        let fitted = gp.regress(&series, &[&[1.0; 3000]]).unwrap();
        let best = gp.clone().with_mean(3.0 + fitted.coefficients[0]).unwrap();
        let best = best.with_mean_factor(fitted.covariance_factor).unwrap();
        let ((value, gradient), posterior) =
            (best.log_likelihood_and_gradient(&series).unwrap(), best.condition(&series).unwrap());
        close(found.mean, best.mean(), 1e-8, "mean");
        close(found.log_likelihood.unwrap() / value, 1.0, 1e-10, "likelihood");
        let (mut total, mut smoothed) = (vec![0.0; gradient.len()], (Vec::new(), Vec::new()));
        for (part, at) in parts.iter().zip(&found.boundaries) {
            total
                .iter_mut()
                .zip(whole.gradient(part, at).unwrap())
                .for_each(|(total, share)| *total += share);
            let own = whole.predict_at_data(part, at).unwrap();
            smoothed.0.extend(own.mean);
            smoothed.1.extend(own.variance);
        }
        // The fitted mean's slope is zero, up to each value's rounding over its variance given the others.
        let rounding: f64 = posterior
            .leave_one_out()
            .unwrap()
            .variance
            .iter()
            .map(|variance| f64::EPSILON / variance)
            .sum();
        let last = total.len() - 1;
        close(total[last], 0.0, 1e-6 + rounding, "slope of the mean");
        total[last] = gradient[last];
        gradients_match(&best, &total, &gradient, 1e-6, "gradient");
        matches(&posterior.predict_at_data().unwrap(), &smoothed, 1e-9, "smoothed");
        for (index, time) in [(1, -1.0), (4, data.time[699] + 0.01), (6, 1e3)] {
            let own = whole.predict(&parts[index], &found.boundaries[index], &[time]).unwrap();
            matches(
                &posterior.predict(&[time]).unwrap(),
                &(own.mean, own.variance),
                1e-8,
                "between",
            );
        }
        assert!(whole.predict(&parts[2], &found.boundaries[2], &[1e3]).is_err());
    }
    assert!((2..=4).contains(&most_rounds), "{most_rounds}");
}

#[test]
fn disorder_and_singular_seams_are_errors() {
    let gp = GaussianProcess::new(Kernel::matern(1, 1.0, 2.0).unwrap(), 0.0).unwrap();
    let mut data = Data::drawn(&gp, (0..3000).map(f64::from).collect(), 1);
    data.time[700] = 699.0;
    assert!(matches!(
        joined(&Partitioned::new(&gp), &cut(&data)),
        Err(Error::Singular { index: 0, time: 699.0, .. })
    ));
    data.time[701] = 5.0;
    assert_eq!(
        joined(&Partitioned::new(&gp), &cut(&data)).unwrap_err(),
        Error::PartitionsOutOfOrder { index: 4, first: 5.0, previous: 699.0 }
    );
}
