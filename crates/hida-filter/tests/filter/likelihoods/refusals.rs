//! What a likelihood cannot take is refused, with its row.

use hida_filter::{
    Error, Group, Kernel, Likelihood, OnlineFilter, Partitioned, PerGroup, Series, SpaceTime,
};

use super::problem::{LOGIT, Rows, model};

fn under(likelihood: Likelihood) -> hida_filter::GaussianProcess {
    model(likelihood, Kernel::matern(1, 1.0, 2.0).unwrap(), 0.0, 0.1)
}

#[track_caller]
fn says<T>(result: Result<T, Error>, words: &str) {
    let message = result.err().expect("it is refused").to_string();
    assert!(message.contains(words), "{message}");
}

const TIME: [f64; 3] = [2.0, 0.0, 1.0];

#[test]
fn a_value_that_cannot_be_is_named_by_its_row() {
    for (likelihood, value, size, words) in [
        (Likelihood::Poisson, -1.0, None, "a count"),
        (Likelihood::Poisson, 2.5, None, "a count"),
        (Likelihood::Poisson, 1.0, Some(0.0), "0 where the size is 0"),
        (LOGIT, 2.0, None, "0 or 1"),
        (LOGIT, 4.0, Some(3.0), "at most the number of trials"),
        (LOGIT, 1.0, Some(2.5), "out of a whole number of trials"),
    ] {
        let size = size.map(|size| vec![1.0, 1.0, size]);
        let rows =
            Rows { time: TIME.to_vec(), value: vec![1.0, f64::NAN, value], size, side: None };
        says(
            under(likelihood).log_likelihood(&rows.series()),
            &format!("value at index 2 must be {words}"),
        );
    }
    let series = || Series::new(&TIME, &[1.0, 0.0, 1.0]).unwrap();
    says(series().with_size(&[1.0, -1.0, 1.0]), "size at index 1");
    says(series().with_censored(&[0.5, 0.0, 1.0]), "censored at index 0");
}

#[test]
fn a_column_or_parameter_without_a_use_is_refused() {
    let series = || Series::new(&TIME, &[1.0, 0.0, 1.0]).unwrap();
    let limits = series().with_censored(&[0.0, -1.0, 0.0]).unwrap();
    let (poisson, student) =
        (under(Likelihood::Poisson), under(Likelihood::StudentT { degrees: 2.0 }));
    says(poisson.condition(&series().with_errors(&[1.0; 3]).unwrap()), "counts take no errors");
    says(student.condition(&series().with_size(&[1.0; 3]).unwrap()), "a size needs");
    says(student.condition(&limits), "limits need the Gaussian");
    says(poisson.with_kernel_and_noise(poisson.kernel().clone(), 0.1), "no noise_variance");
    says(
        poisson.clone().with_groups([Group::new("A").with(PerGroup::NoiseVariance, 0.0)]),
        "no noise_variance",
    );
    says(
        student.clone().with_likelihood(Likelihood::StudentT { degrees: f64::NAN }),
        "degrees must be",
    );
    says(
        student.with_kernel_and_noise(student.kernel().clone(), 0.0).unwrap().condition(&series()),
        "index 0 must be positive",
    );
    says(poisson.condition(&series()).unwrap().with_noise().predict(&[0.0]), "no noise to add");
    says(student.condition(&series()).unwrap().with_noise().predict(&[0.0]), "has no variance");
    says(poisson.gradients(&series()), "no derivatives");

    for (gp, series) in [(poisson, series()), (under(Likelihood::Gaussian), limits)] {
        const WORDS: &str = "needs the Gaussian likelihood";
        says(gp.solve(&series), WORDS);
        says(gp.condition(&series).unwrap().one_step_ahead(), WORDS);
        says(OnlineFilter::new(&gp).push_series(&series), WORDS);
        let whole = Partitioned::new(&gp);
        says(
            whole.boundaries(&[Some((0.0, 2.0))]).and_then(|at| whole.summarize(&series, &at[0])),
            WORDS,
        );
    }
    says(SpaceTime::new(under(LOGIT), &[[0.0]], |_, _| 1.0), "needs the Gaussian likelihood");
}

/// Rounding then moves the sites by more than their own width.
#[test]
fn sites_that_do_not_settle_are_an_error() {
    let gp = model(
        Likelihood::Binomial { link: hida_filter::Link::Probit },
        Kernel::matern(0, 1.0, 2.0).unwrap(),
        0.0,
        0.0,
    );
    let rows = Rows {
        time: TIME.to_vec(),
        value: vec![3e15, 1e15, 2e15],
        size: Some(vec![8e15; 3]),
        side: None,
    };
    says(gp.condition(&rows.series()), "did not converge");
}
