//! Trains on CO₂ from 1974 to 2003 and forecasts 2004 to 2019, with the paper's model and the automatic fit.

use hida_examples::{Result, linspace, mauna_loa, save};
use hida_filter::{DVector, GaussianProcess, Kernel, Posterior, Series};
use hida_fit::Tuner;
use hida_plot::{Colour, Figure, Layer, Panel};

/// The paper's two terms. Its variances are in units of the training data's.
fn papers_model(co2: &[f64]) -> Result<GaussianProcess> {
    let co2 = DVector::from_column_slice(co2);
    let trend = Kernel::matern(2, 2.3 * 2.3 * co2.variance(), 100.0)?;
    let season = Kernel::hida_matern(2, 0.05 * 0.05 * co2.variance(), 25.0, 1.0)?;
    Ok(GaussianProcess::new(trend + season, 0.1)?.with_mean(co2.mean())?)
}

/// It is told nothing, not even that there are seasons.
fn automatic_model(training: &Series) -> Result<GaussianProcess> {
    let fit = Tuner::automatic().fit(training)?;
    let components: Vec<String> =
        fit.components.iter().map(|one| one.component.to_string()).collect();
    println!("the automatic fit chose {}", components.join(" + "));
    Ok(fit.process)
}

fn main() -> Result {
    let (year, co2) = mauna_loa()?;
    let split = year.partition_point(|&year| year < 2004.0);
    let past = (&year[..split], &co2[..split]);
    let future = (&year[split..], &co2[split..]);
    let training = Series::new(past.0, past.1)?;

    let mut columns = Vec::new();
    for (name, gp) in [
        ("The paper's model", papers_model(past.1)?),
        ("Automatic fit", automatic_model(&training)?),
    ] {
        let posterior = gp.condition(&training)?;
        let forecast = posterior.predict(future.0)?;
        let misses = DVector::from_column_slice(future.1) - DVector::from_vec(forecast.mean);
        let is_inside = |(miss, variance): &(&f64, f64)| {
            miss.abs() <= 1.96 * (variance + gp.noise_variance()).sqrt()
        };
        let coverage = 100.0
            * misses.iter().zip(forecast.variance).filter(is_inside).count() as f64
            / misses.len() as f64;
        let rmse = misses.norm() / (misses.len() as f64).sqrt();
        let score = format!("RMSE {rmse:.2} ppm, {coverage:.0} % inside the 95 % band");
        println!("{name}: log-likelihood {:.1}, {score}", posterior.log_likelihood());
        columns.push(panels(&format!("{name}: RMSE {rmse:.1} ppm"), &posterior, future)?);
    }
    let rows = (0..3).flat_map(|row| columns.iter().map(move |column| column[row].clone()));
    save(&Figure::new(2, rows).panel_size(520, 270), "mauna_loa")
}

fn panels(title: &str, posterior: &Posterior, future: (&[f64], &[f64])) -> Result<[Panel; 3]> {
    let gp = posterior.process();
    let past = posterior.series();
    let grid = linspace(1974.0, 2020.0, 1400);
    let whole = posterior.predict(&grid)?;
    let with_noise: Vec<f64> =
        whole.variance.iter().map(|variance| variance + gp.noise_variance()).collect();
    let forecast = Panel::new("year", "CO₂ (ppm)")
        .title(title)
        .y_limits(322.0, 425.0)
        .with(Layer::points(past.sorted_times(), past.sorted_values()).label("training"))
        .with(Layer::points(future.0, future.1).colour(Colour::nth(1)).label("held out"))
        .with(Layer::line(&grid, &whole.mean).label("mean"))
        .with(Layer::band(&grid, &whole.mean, &with_noise).label("95 % band"));

    let component = |title: &str, oscillates: bool, colour: Colour| -> Result<Panel> {
        let terms = gp.kernel().terms();
        let chosen = (0..terms.len()).filter(|&term| terms[term].period().is_some() == oscillates);
        let signal = posterior.component(chosen)?;
        let part = if oscillates { signal } else { signal.with_mean() }.predict(&grid)?;
        let panel = Panel::new("year", "CO₂ (ppm)")
            .title(title)
            .with(Layer::band(&grid, &part.mean, &part.variance).colour(colour));
        Ok(panel.with(Layer::line(&grid, &part.mean).colour(colour)))
    };
    Ok([
        forecast,
        component("Trend, with the mean", false, Colour::nth(2))?,
        component("Season", true, Colour::nth(3))?,
    ])
}
