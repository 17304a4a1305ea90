//! K^S, A and Q at order 8, with and without the correlation transform.

use hida_examples::{Result, curve, linspace, save};
use hida_plot::{Colour, Figure, Layer, Panel, Scale};
use hida_ssm::{Basis, DMatrix, Kernel, StateSpace, Term};

fn matrices(model: &StateSpace, lag: f64) -> Result<[DMatrix<f64>; 3]> {
    let transition = model.transition(lag)?;
    Ok([model.covariance(lag)?, transition.matrix, transition.noise])
}

fn heat_map(title: String, matrix: &DMatrix<f64>, range: (f64, f64)) -> Panel {
    let sizes = matrix.transpose().map(|entry| entry.abs().log10());
    let layer =
        Layer::map((-0.5, 8.5), (-0.5, 8.5), 9, sizes.as_slice(), range).label("log₁₀ |entry|");
    Panel::new("column", "row").title(title).with(layer)
}

fn main() -> Result {
    let kernel = Kernel::new([Term::from_rates(8, 1.0, 1.0, 0.0)?])?;
    let bases = [
        ("derivatives", StateSpace::new(&kernel, Basis::Derivative)?),
        ("correlation", StateSpace::new(&kernel, Basis::Correlation)?),
    ];
    let lags = curve(&linspace(-3.0, 1.0, 41), |power| 10_f64.powf(power));
    let mut panels = Vec::new();
    for (index, (name, range)) in
        [("K(τ)", (-3.0, 0.0)), ("A(τ)", (-8.0, 1.0)), ("Q(τ)", (-16.0, 0.0))]
            .into_iter()
            .enumerate()
    {
        let mut conditions = Panel::new("lag τ", "condition number (at most 10¹⁶)")
            .title(name)
            .scales(Scale::Log, Scale::Log);
        for (colour, (basis, model)) in bases.iter().enumerate() {
            let condition = |&lag: &f64| {
                matrices(model, lag)
                    .map(|all| all[index].singular_values())
                    .map(|sizes| (sizes.max() / sizes.min()).min(1e16))
            };
            let numbers = lags.iter().map(condition).collect::<Result<Vec<f64>>>()?;
            conditions = conditions
                .with(Layer::line(&lags, &numbers).label(*basis).colour(Colour::nth(colour)));
            panels.push(heat_map(
                format!("{name} at τ = 0.5, {basis}"),
                &matrices(model, 0.5)?[index],
                range,
            ));
        }
        panels.push(conditions);
    }
    save(&Figure::new(3, panels).panel_size(360, 320), "conditioning")
}
