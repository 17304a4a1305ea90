//! Four terms of order 2 fitted to six stationary kernels.

use std::time::Instant;

use hida_examples::{Result, curve, linspace, save};
use hida_fit::{Approximator, Target};
use hida_plot::{Colour, Figure, Layer, Panel, Scale};

fn main() -> Result {
    let targets = [
        ("Squared exponential", Target::squared_exponential(1.0, 1.0)?, 10.0),
        ("Rational quadratic, α = 2", Target::rational_quadratic(1.0, 1.0, 2.0)?, 30.0),
        ("Gabor", Target::gabor(1.0, 1.0, 2.0)?, 10.0),
        ("Sinc", Target::sinc(1.0, 1.0)?, 20.0),
        ("Matérn, ν = 1", Target::matern(1.0, 1.0, 1.0)?, 15.0),
        (
            "Spectral mixture",
            Target::spectral_mixture(&[(1.0, 2.0, 1.0 / 0.3), (0.5, 1.0, 1.0)])?,
            15.0,
        ),
    ];
    let mut panels = Vec::new();
    for (name, target, max_lag) in targets {
        let started = Instant::now();
        let found = Approximator::new(target.clone(), max_lag).fit(4, 2)?;
        let (kernel, error) = (found.kernel, found.error);
        println!(
            "{name}: error {error:.2e} with {} states, in {:.2?}",
            kernel.state_size(),
            started.elapsed()
        );

        let compare = |panel: Panel, x: &[f64], fitted: Vec<f64>, wanted: Vec<f64>| {
            panel
                .with(Layer::line(x, &fitted).label("mixture"))
                .with(Layer::dashes(x, &wanted).label("target"))
        };
        let lags = linspace(0.0, max_lag, 600);
        let frequencies = linspace(0.0, 10.0, 600);
        let fitted = curve(&lags, |lag| kernel.value(lag));
        let wanted = curve(&lags, |lag| target.value(lag));
        panels.push(compare(Panel::new("lag τ", "k(τ)").title(name), &lags, fitted, wanted));
        let fitted = curve(&frequencies, |omega| kernel.psd(omega));
        let wanted = curve(&frequencies, |omega| target.psd(omega));
        let spectrum = Panel::new("angular frequency ω", "S(ω)")
            .scales(Scale::Linear, Scale::Log)
            .y_limits(1e-5, 6.0);
        panels.push(compare(spectrum, &frequencies, fitted, wanted));
        let residual =
            Layer::line(&lags, &curve(&lags, |lag| kernel.value(lag) - target.value(lag)))
                .colour(Colour::nth(1));
        panels.push(
            Panel::new("lag τ", "mixture − target")
                .title(format!("Relative L2 error {error:.1e}"))
                .with(residual),
        );
    }
    save(&Figure::new(3, panels).panel_size(350, 220), "approximations")
}
