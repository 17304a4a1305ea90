//! The derivative for a sine part where that part vanishes.

use hida_filter::{GaussianProcess, Kernel, Term};

use crate::common::*;

#[test]
fn the_derivative_for_a_vanishing_sine_part_matches_dense_algebra() {
    for order in [0, 2] {
        let term = Term::new(order, 1.3, 2.0).unwrap().with_period(9.0).unwrap();
        let kernel = Kernel::new([term.with_sine(1e-300).unwrap()]).unwrap();
        let gp = GaussianProcess::new(kernel, 0.1).unwrap();
        let data = Data::messy(&gp, 300, 100, 5);
        let expected = Dense::new(&gp, &data).gradient(&gp);
        for (backend, gp) in on_each_backend(&gp) {
            let (_, gradient) = gp.log_likelihood_and_gradient(&data.series()).unwrap();
            all_close(&gradient, &expected, 1e-9, &format!("order {order} on {backend}"));
        }
    }
}
