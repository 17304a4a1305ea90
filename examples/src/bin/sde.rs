//! Linear SDEs as mixtures: a CARMA process, and an oscillator as it passes critical damping.

use hida_examples::{Result, curve, linspace, save};
use hida_plot::{Colour, Figure, Layer, Panel};
use hida_ssm::LinearSde;

/// The mixture's kernel as a line, and the SDE's own, from the matrix exponential, as dots.
fn compare(panel: Panel, name: &str, sde: &LinearSde, colour: Colour) -> Result<Panel> {
    let kernel = sde.kernel()?;
    let cross = sde.stationary_covariance() * sde.observation();
    let (lags, few) = (linspace(0.0, 10.0, 400), linspace(0.0, 10.0, 31));
    let exact = curve(&few, |lag| sde.observation().dot(&((sde.drift() * lag).exp() * &cross)));
    let miss = few
        .iter()
        .zip(&exact)
        .map(|(&lag, exact)| (kernel.value(lag) - exact).abs())
        .fold(0.0, f64::max);
    println!(
        "{name}: orders {:?}, off by {:.0e} of k(0)",
        kernel.terms().iter().map(|term| term.order()).collect::<Vec<_>>(),
        miss / exact[0]
    );
    Ok(panel
        .with(Layer::line(&lags, &curve(&lags, |lag| kernel.value(lag))).label(name).colour(colour))
        .with(Layer::points(&few, &exact)))
}

fn main() -> Result {
    let carma = LinearSde::from_carma(&[2.0, 3.1, 5.0, 0.9], &[2.0, 1.0, 1.5])?;
    let left = compare(
        Panel::new("lag τ", "k(τ)").title("Mixture (line) and matrix exponential (dots)"),
        "CARMA(4, 2)",
        &carma,
        Colour::nth(0),
    )?;
    let mut right = Panel::new("lag τ", "k(τ)").title("x″ + 2ζx′ + x = 2√ζ W′");
    for (index, damping) in [0.2_f64, 1.0, 3.0].into_iter().enumerate() {
        let oscillator = LinearSde::from_carma(&[1.0, 2.0 * damping], &[2.0 * damping.sqrt()])?;
        right = compare(right, &format!("ζ = {damping}"), &oscillator, Colour::nth(index))?;
    }
    save(&Figure::new(2, [left, right]), "sde")
}
