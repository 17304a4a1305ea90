//! The error of the log-likelihood as steps shrink beside the decay time, in each basis.

use dashu_float::FBig;
use hida_examples::{Result, curve, linspace, save};
use hida_filter::{Basis, GaussianProcess, Kernel, Series, Term};
use hida_plot::{Colour, Figure, Layer, Panel, Scale};
use rand::SeedableRng;

const POINTS: usize = 60;

/// The log-likelihood on the times 0, 1, 2, … by dense elimination in 400-bit arithmetic.
fn exact(term: &Term, noise: f64, value: &[f64]) -> Result<f64> {
    let big = |x: f64| {
        Ok::<FBig, Box<dyn std::error::Error>>(FBig::try_from(x)?.with_precision(400).value())
    };
    let (p, decay) = (term.order(), big(term.decay())?);
    let mut covariance = Vec::new();
    for lag in 0..POINTS {
        let (x, mut part, mut sum) = (&decay * lag, big(1.0)?, big(1.0)?);
        for j in 0..p {
            part = part * &x * (2 * (p - j)) / ((2 * p - j) * (j + 1));
            sum += &part;
        }
        covariance.push(if lag == 0 { sum + big(noise)? } else { sum * (-x).exp() });
    }
    let row = |i: usize| {
        Ok((0..POINTS).map(|j| covariance[i.abs_diff(j)].clone()).chain([big(value[i])?]).collect())
    };
    let (mut rows, mut total): (Vec<Vec<FBig>>, _) =
        ((0..POINTS).map(row).collect::<Result<_>>()?, 0.0);
    for k in 0..POINTS {
        let pivot = rows[k].clone();
        total -= 0.5
            * ((pivot[POINTS].sqr() / &pivot[k]).to_f64().value()
                + (std::f64::consts::TAU * pivot[k].to_f64().value()).ln());
        for row in &mut rows[k + 1..] {
            let factor = &row[k] / &pivot[k];
            row.iter_mut().zip(&pivot).skip(k).for_each(|(entry, above)| *entry -= &factor * above);
        }
    }
    Ok(total)
}

pub fn draw() -> Result {
    let time = linspace(0.0, POINTS as f64 - 1.0, POINTS);
    let mut panels = Vec::new();
    for (order, noise, stiffest) in [(1, 0.0, -6.0), (2, 1e-16, -5.0), (8, 1e-12, -2.0)] {
        let steps = curve(&linspace(stiffest, 0.0, 11), |power| 10_f64.powf(power));
        let bases = [
            ("derivatives", Basis::Derivative, 2),
            ("correlation", Basis::Correlation, 1),
            ("cascade", Basis::Cascade, 0),
        ];
        let mut errors = [vec![], vec![], vec![]];
        for &step in &steps {
            let term = Term::from_rates(order, 1.0, step, 0.0)?;
            let gp = GaussianProcess::new(Kernel::new([term])?, noise)?;
            let value = gp
                .sample(&time, 1, &mut rand::rngs::Xoshiro256PlusPlus::seed_from_u64(1))?
                .remove(0);
            let series = Series::new(&time, &value)?;
            let truth = exact(&term, noise, &value)?;
            for ((_, basis, _), errors) in bases.iter().zip(&mut errors) {
                // A refusal leaves a gap in the curve.
                errors.push(
                    gp.clone()
                        .with_basis(*basis)?
                        .log_likelihood(&series)
                        .map_or(f64::NAN, |found| (found - truth).abs().max(1e-14)),
                );
            }
        }
        let panel = Panel::new(
            "step × decay aΔt (no mark: refused as singular)",
            "error in log-likelihood",
        )
        .title(format!("Order {order}, noise variance {noise:?}"));
        let layers = bases.iter().zip(errors).map(|((name, _, colour), errors)| {
            Layer::markers(&steps, &errors).label(*name).colour(Colour::nth(*colour))
        });
        panels.push(
            layers.fold(panel.scales(Scale::Log, Scale::Log).y_limits(5e-15, 1e3), Panel::with),
        );
    }
    save(&Figure::new(3, panels).panel_size(400, 320), "stiffness")
}
