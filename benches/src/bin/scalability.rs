//! The paper's scalability experiment: time against divergence from the exact posterior.
//!
//! The baselines ignore the banded and Toeplitz structure of this problem, so the times rank nothing.

use std::f64::consts::TAU;

use hida_benches::baselines::{Marginals, Problem, banded, fourier, kiss, variational};
use hida_benches::output::{Result, Table, save, timed};
use hida_fit::{Approximator, GaussianProcess, Kernel, Series, Target};
use hida_plot::{Colour, Figure, Layer, Panel, Scale};
use rand::{RngExt, SeedableRng};

const POINTS: usize = 50_000;
const SPACING: f64 = 0.05;
const MIXTURES: [(usize, usize); 7] = [(1, 2), (2, 2), (4, 2), (4, 4), (3, 8), (4, 8), (4, 12)];
const CAVEAT: &str = "No ranking: the baselines ignore banded and Toeplitz structure";

struct Run {
    setting: String,
    seconds: f64,
    divergence: f64,
    marginals: Marginals,
}

fn problem() -> Result<Problem> {
    let gabors = vec![(2.25, 2.0, TAU * 0.01), (2.25, 2.0, TAU * 0.05)];
    let problem = Problem {
        gabors,
        noise: 0.1,
        time: (0..POINTS).map(|i| SPACING * i as f64).collect(),
        value: Vec::new(),
    };
    let mut rng = rand::rngs::Xoshiro256PlusPlus::seed_from_u64(1);
    let white: Vec<f64> = (0..POINTS).map(|_| rng.sample(rand_distr::StandardNormal)).collect();
    Ok(Problem { value: banded::colour(&problem, &white)?, ..problem })
}

/// The mixtures depend on the kernel and the noise level, not on the data, and are timed apart.
fn mixtures(problem: &Problem) -> Result<Vec<(String, Kernel)>> {
    let components: Vec<_> = problem
        .gabors
        .iter()
        .map(|&(variance, length, frequency)| (variance, length, TAU / frequency))
        .collect();
    let approximator = Approximator::new(Target::spectral_mixture(&components)?, 20.0)
        .with_noise_level(problem.noise * SPACING);
    let (mut table, mut kernels) = (Table::new("setting,states,seconds"), Vec::new());
    for (terms, order) in MIXTURES {
        let (found, seconds) = timed(|| approximator.fit(terms, order));
        let (setting, kernel) = (format!("{terms} x order {order}"), found?.kernel);
        table.push(&format!("{setting},{},{seconds:.3}", kernel.state_size()));
        kernels.push((setting, kernel));
    }
    table.save("scalability_mixtures").map(|()| kernels)
}

fn hida(problem: &Problem, kernel: &Kernel) -> Result<Marginals> {
    let gp = GaussianProcess::new(kernel.clone(), problem.noise)?;
    let prediction =
        gp.condition(&Series::new(&problem.time, &problem.value)?)?.predict_at_data()?;
    Ok(Marginals { mean: prediction.mean, variance: prediction.variance })
}

fn main() -> Result {
    let problem = problem()?;
    let mixtures = mixtures(&problem)?;
    let (truth, seconds) = timed(|| banded::posterior(&problem));
    let truth = truth?;
    println!(
        "the exact posterior, using the band but not the Toeplitz structure, takes {seconds:.2} s\n"
    );

    let mut table = Table::new("method,setting,seconds,mean_kl");
    let mut run =
        |method: &str, setting: String, job: &dyn Fn() -> Result<Marginals>| -> Result<Run> {
            let (marginals, seconds) = timed(job);
            let marginals = marginals?;
            let divergence = marginals.mean_divergence(&truth);
            table.push(&format!("{method},{setting},{seconds:.5},{divergence:.3e}"));
            Ok(Run { setting, seconds, divergence, marginals })
        };
    let ours = mixtures
        .iter()
        .map(|(setting, kernel)| run("hida", setting.clone(), &|| hida(&problem, kernel)));
    let mut methods = vec![("hida", ours.collect::<Result<Vec<Run>>>()?)];
    type Baseline = fn(&Problem, usize) -> Result<Marginals>;
    let baselines: [(&str, &str, &str, Baseline, &[usize]); 3] = [
        (
            "Sparse variational",
            "svgpr",
            "inducing points",
            variational::posterior,
            &[250, 500, 1000, 1500, 2000, 2500],
        ),
        ("KISS-GP", "kiss-gp", "grid points", kiss::posterior, &[500, 1000, 2000, 4000, 8000]),
        ("Fourier features", "rff", "features", fourier::posterior, &[500, 1000, 2000, 4000]),
    ];
    for (name, method, unit, posterior, sizes) in baselines {
        let runs = sizes
            .iter()
            .map(|&size| run(method, format!("{size} {unit}"), &|| posterior(&problem, size)));
        methods.push((name, runs.collect::<Result<_>>()?));
    }
    table.save("scalability")?;
    println!("{CAVEAT}\n");
    plot(&problem, &truth, &methods)
}

fn plot(problem: &Problem, truth: &Marginals, methods: &[(&str, Vec<Run>)]) -> Result {
    let mut front = Panel::new("wall time (s)", "mean marginal KL to the exact posterior")
        .title(CAVEAT)
        .scales(Scale::Log, Scale::Log);
    let (shown, mut fits) = (25_000..25_300, Vec::new());
    let time = &problem.time[shown.clone()];
    for (index, (name, runs)) in methods.iter().enumerate() {
        let (seconds, divergences): (Vec<f64>, Vec<f64>) =
            runs.iter().map(|run| (run.seconds, run.divergence)).unzip();
        front = front
            .with(Layer::markers(&seconds, &divergences).label(*name).colour(Colour::nth(index)));
        let Some(best) =
            runs.iter().min_by(|left, right| left.divergence.total_cmp(&right.divergence))
        else {
            continue;
        };
        let mean = &best.marginals.mean[shown.clone()];
        let variance = &best.marginals.variance[shown.clone()];
        let panel = Panel::new("time", "value")
            .title(format!("{name}, {}: KL {:.0e}", best.setting, best.divergence))
            .with(
                Layer::points(time, &problem.value[shown.clone()])
                    .colour(Colour::GREY)
                    .label("data"),
            )
            .with(Layer::band(time, mean, variance).colour(Colour::nth(index)).label("95 % band"))
            .with(Layer::line(time, mean).colour(Colour::nth(index)).label("mean"))
            .with(Layer::dashes(time, &truth.mean[shown.clone()]).label("exact mean"));
        fits.push(panel);
    }
    save(&Figure::new(1, [front]).panel_size(700, 440), "scalability")?;
    save(&Figure::new(2, fits), "scalability_posteriors")
}
