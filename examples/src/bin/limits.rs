//! The cosine, squared-exponential and Gabor kernels as limits of one term.

use hida_examples::{Result, curve, linspace, save};
use hida_fit::{Kernel, Target};
use hida_plot::{Colour, Figure, Layer, Panel};

fn panel(title: &str, limit: &Target, steps: [(String, Kernel); 3]) -> Panel {
    let lags = linspace(0.0, 4.0, 400);
    let mut panel = Panel::new("lag τ", "k(τ)").title(title);
    for (index, (label, kernel)) in steps.into_iter().enumerate() {
        panel = panel.with(
            Layer::line(&lags, &curve(&lags, |lag| kernel.value(lag)))
                .label(label)
                .colour(Colour::nth(index)),
        );
    }
    panel.with(Layer::dashes(&lags, &curve(&lags, |lag| limit.value(lag))).label("limit"))
}

fn main() -> Result {
    let longer = |length: f64| {
        Kernel::hida_matern(1, 1.0, length, 2.0).map(|kernel| (format!("l = {length}"), kernel))
    };
    let smoother = |order: usize| {
        Kernel::matern(order, 1.0, 1.0).map(|kernel| (format!("p = {order}"), kernel))
    };
    let waving = |order: usize| {
        Kernel::hida_matern(order, 1.0, 1.0, 2.0).map(|kernel| (format!("p = {order}"), kernel))
    };
    let panels = [
        panel(
            "Cosine: length scale l → ∞",
            &Target::cosine(1.0, 2.0)?,
            [longer(1.0)?, longer(3.0)?, longer(10.0)?],
        ),
        panel(
            "Squared exponential: order p → ∞",
            &Target::squared_exponential(1.0, 1.0)?,
            [smoother(0)?, smoother(1)?, smoother(8)?],
        ),
        panel(
            "Gabor: order p → ∞",
            &Target::gabor(1.0, 1.0, 2.0)?,
            [waving(0)?, waving(1)?, waving(8)?],
        ),
    ];
    save(&Figure::new(3, panels).panel_size(380, 300), "limits")
}
