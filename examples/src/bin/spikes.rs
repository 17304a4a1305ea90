//! A neuron's firing rate, with its band, from one train of simulated spikes.

use std::f64::consts::TAU;

use hida_examples::{Result, curve, save};
use hida_fit::{Component, Likelihood, Series, Tuner};
use hida_plot::{Colour, Figure, Layer, Panel};
use rand::{RngExt, SeedableRng};

const SECONDS: f64 = 12.0;
const BIN: f64 = 0.002;
/// No true rate is higher, in spikes a second.
const HIGHEST: f64 = 200.0;

/// A rhythm of 1.5 Hz, and the response to a stimulus at 6 s.
fn true_rate(time: f64) -> f64 {
    let response = 1.5 * (-(time - 6.0).powi(2) / 0.8).exp();
    20.0 * (0.7 * (TAU * 1.5 * time).sin() + response).exp()
}

/// A steady train at the highest rate, thinned to the true one.
fn simulated_spikes() -> Vec<f64> {
    let rng = &mut rand::rngs::Xoshiro256PlusPlus::seed_from_u64(1);
    let (mut spikes, mut time) = (Vec::new(), 0.0);
    loop {
        time -= (1.0 - rng.random::<f64>()).ln() / HIGHEST;
        if time >= SECONDS {
            return spikes;
        }
        if rng.random_bool(true_rate(time) / HIGHEST) {
            spikes.push(time);
        }
    }
}

fn main() -> Result {
    let spikes = simulated_spikes();
    let bins = (SECONDS / BIN).round() as usize;
    let time: Vec<f64> = (0..bins).map(|bin| (bin as f64 + 0.5) * BIN).collect();
    let mut counts = vec![0.0; bins];
    spikes.iter().for_each(|spike| counts[(spike / BIN) as usize] += 1.0);

    // With each bin's width as its size, the rate is in spikes a second.
    let widths = vec![BIN; bins];
    let series = Series::new(&time, &counts)?.with_size(&widths)?;
    let tuner = Tuner::new([Component::matern(2), Component::hida_matern(1)]);
    let fit = tuner.with_likelihood(Likelihood::Poisson).fit(&series)?;
    let rate = fit.process.condition(&series)?.expected(&time, 0.95)?;

    let truth = curve(&time, true_rate);
    let is_held = |&bin: &usize| (rate.lower[bin]..=rate.upper[bin]).contains(&truth[bin]);
    let held = 100 * (0..bins).filter(is_held).count() / bins;
    let period = fit.process.kernel().terms()[1].period().ok_or("the term has no period")?;
    let title = format!(
        "{} spikes: a rhythm of {:.2} Hz; the band holds the truth {held} % of the time",
        spikes.len(),
        period.recip()
    );
    println!("{title}");

    let panel = Panel::new("time (s)", "spikes a second")
        .title(title)
        .with(Layer::between(&time, &rate.lower, &rate.upper).label("95 % band"))
        .with(Layer::line(&time, &rate.mean).label("rate"))
        .with(Layer::dashes(&time, &truth).label("truth"))
        .with(
            Layer::points(&spikes, &vec![-8.0; spikes.len()]).colour(Colour::GREY).label("spikes"),
        );
    save(&Figure::new(1, [panel]).panel_size(1000, 380), "spikes")
}
