//! Draws from the prior: the order sets the smoothness, and the period the oscillation.

use hida_examples::{Result, linspace, save};
use hida_filter::{GaussianProcess, Kernel, Term};
use hida_plot::{Colour, Figure, Layer, Panel};
use rand::SeedableRng;

fn main() -> Result {
    let time = linspace(0.0, 20.0, 800);
    let mut rng = rand::rngs::Xoshiro256PlusPlus::seed_from_u64(7);
    let mut panels = Vec::new();
    for order in [0, 1, 8] {
        for period in [None, Some(6.0), Some(2.0)] {
            let term = Term::new(order, 1.0, 4.0)?;
            let gp = GaussianProcess::new(
                Kernel::new([period.map_or(Ok(term), |period| term.with_period(period))?])?,
                0.0,
            )?;
            let title = format!(
                "Order {order}, {}",
                period.map_or("no period".into(), |period| format!("period {period}"))
            );
            let draws = gp.sample(&time, 2, &mut rng)?;
            let layers = draws
                .iter()
                .enumerate()
                .map(|(index, draw)| Layer::line(&time, draw).colour(Colour::nth(index)));
            panels.push(
                layers.fold(
                    Panel::new("time t", "f(t)").title(title).y_limits(-3.6, 3.6),
                    Panel::with,
                ),
            );
        }
    }
    save(&Figure::new(3, panels).panel_size(350, 220), "prior_samples")
}
