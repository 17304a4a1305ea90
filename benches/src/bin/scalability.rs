//! Time against divergence from the exact posterior: the paper's experiment, and one without shortcuts.

use std::f64::consts::TAU;

use hida_benches::baselines::{
    Gabor, Marginals, Problem, TrueKernel, exact, fourier, kiss, toeplitz, variational,
};
use hida_benches::output::{Result, Table, save, timed};
use hida_fit::{Approximator, GaussianProcess, Kernel, Series};
use hida_plot::{Colour, Figure, Layer, Panel, Scale};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

/// The divergence at which methods are compared.
const GOAL: f64 = 1e-4;
const NOISE: f64 = 0.1;

type Baseline = fn(&Problem, usize) -> Result<Marginals>;

/// Each with its name and what its size counts.
const BASELINES: [(&str, &str, Baseline); 3] = [
    ("sparse variational", "inducing points", variational::posterior),
    ("KISS-GP", "grid points", kiss::posterior),
    ("Fourier features", "features", fourier::posterior),
];

struct Experiment {
    name: &'static str,
    title: &'static str,
    problem: Problem,
    is_on_grid: bool,
    /// Up to which the mixtures match the kernel.
    max_lag: f64,
    /// The number of terms, and their order.
    mixtures: &'static [(usize, usize)],
    /// For each of the [`BASELINES`].
    sizes: [&'static [usize]; 3],
}

struct Run {
    setting: String,
    seconds: f64,
    divergence: f64,
    marginals: Marginals,
}

fn main() -> Result {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(1);
    let gabors =
        [0.01, 0.05].map(|cycles| Gabor { variance: 2.25, length: 2.0, frequency: TAU * cycles });
    let grid = (0..50_000).map(|i| 0.05 * f64::from(i)).collect();
    run(&Experiment {
        name: "scalability",
        title: "The paper's: 50,000 even times, and a kernel that vanishes",
        problem: drawn(TrueKernel::SpectralMixture(gabors.to_vec()), grid, rng)?,
        is_on_grid: true,
        max_lag: 20.0,
        mixtures: &[(1, 2), (2, 2), (4, 2), (4, 4), (2, 8), (3, 8), (4, 8), (4, 12)],
        sizes: [
            &[500, 1000, 1500, 2000, 2100],
            &[1000, 2000, 4000, 7000, 8000, 16_000],
            &[500, 1000, 2000],
        ],
    })?;

    // Runs of 500 rows, with gaps half as long.
    let seasons = (0..6000).scan(0.0, |now, row| {
        *now += rng.random_range(0.0..0.4) + if row % 500 == 0 { 50.0 } else { 0.0 };
        Some(*now)
    });
    let seasons = seasons.collect();
    run(&Experiment {
        name: "scalability_irregular",
        title: "6,000 irregular times with gaps, and a kernel with long tails",
        problem: drawn(TrueKernel::Cauchy { length: 2.0 }, seasons, rng)?,
        is_on_grid: false,
        max_lag: 100.0,
        mixtures: &[(1, 2), (1, 4), (2, 4), (3, 4), (4, 4), (4, 8)],
        sizes: [
            &[500, 1000, 1500, 2000, 2500],
            &[1000, 2000, 3000, 4000],
            &[500, 1000, 2000, 4000],
        ],
    })
}

fn drawn(kernel: TrueKernel, time: Vec<f64>, rng: &mut Xoshiro256PlusPlus) -> Result<Problem> {
    let white: Vec<f64> = time.iter().map(|_| rng.sample(rand_distr::StandardNormal)).collect();
    let problem = Problem { kernel, noise: NOISE, time, value: Vec::new() };
    Ok(Problem { value: exact::colour(&problem, &white)?, ..problem })
}

fn hida(problem: &Problem, kernel: &Kernel) -> Result<Marginals> {
    let gp = GaussianProcess::new(kernel.clone(), problem.noise)?;
    let prediction =
        gp.condition(&Series::new(&problem.time, &problem.value)?)?.predict_at_data()?;
    Ok(Marginals { mean: prediction.mean, variance: prediction.variance })
}

fn run(experiment: &Experiment) -> Result {
    let problem = &experiment.problem;
    println!("{}", experiment.title);
    let mut table = Table::new("method,setting,seconds,mixture_seconds,mean_kl");
    let (truth, seconds) = timed(|| exact::posterior(problem));
    let truth = truth?;
    table.push(&format!("exact,Cholesky,{seconds:.4},,0"));
    let mut measure =
        |method: &str, setting: String, of_mixture: String, job: &dyn Fn() -> Result<Marginals>| {
            let (marginals, seconds) = timed(job);
            let marginals = marginals?;
            let divergence = marginals.mean_divergence(&truth);
            table.push(&format!("{method},{setting},{seconds:.4},{of_mixture},{divergence:.1e}"));
            Result::Ok(Run { setting, seconds, divergence, marginals })
        };
    let mut exact_seconds = seconds;
    if experiment.is_on_grid {
        exact_seconds =
            measure("exact", "Toeplitz".into(), String::new(), &|| toeplitz::posterior(problem))?
                .seconds;
    }

    // A mixture depends on the kernel and the noise level, not on the data.
    let spacing = problem.time[problem.time.len() - 1] / problem.time.len() as f64;
    let approximator = Approximator::new(problem.kernel.target()?, experiment.max_lag)
        .with_noise_level(problem.noise * spacing);
    let of_mixture = |&(terms, order): &(usize, usize)| {
        let (found, seconds) = timed(|| approximator.fit(terms, order));
        let kernel = found?.kernel;
        measure("hida", format!("{terms} of order {order}"), format!("{seconds:.3}"), &|| {
            hida(problem, &kernel)
        })
    };
    let mut methods =
        vec![("hida", experiment.mixtures.iter().map(of_mixture).collect::<Result<Vec<Run>>>()?)];
    for ((name, unit, posterior), sizes) in BASELINES.into_iter().zip(experiment.sizes) {
        let of_size = |&size: &usize| {
            measure(name, format!("{size} {unit}"), String::new(), &|| posterior(problem, size))
        };
        methods.push((name, sizes.iter().map(of_size).collect::<Result<_>>()?));
    }
    table.save(experiment.name)?;

    for (name, runs) in &methods {
        let reaching = runs.iter().filter(|run| run.divergence <= GOAL);
        match reaching.map(|run| run.seconds).reduce(f64::min) {
            Some(seconds) => println!("{name} reaches a KL of {GOAL:e} in {seconds:.4} s"),
            None => println!("{name} does not reach a KL of {GOAL:e}"),
        }
    }
    plot(experiment, &truth, exact_seconds, &methods)
}

fn plot(
    experiment: &Experiment,
    truth: &Marginals,
    exact_seconds: f64,
    methods: &[(&str, Vec<Run>)],
) -> Result {
    let Experiment { name, title, problem, .. } = experiment;
    let middle = problem.time.len() / 2 + 100;
    let mut front = Panel::new("wall time (s)", "mean marginal KL to the exact posterior")
        .title(*title)
        .scales(Scale::Log, Scale::Log)
        .with(Layer::dashes(&[exact_seconds; 2], &[1e-8, 1e2]).label("exact"));
    let (shown, mut fits) = (middle..middle + 300, Vec::new());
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
    save(&Figure::new(1, [front]).panel_size(700, 440), name)?;
    save(&Figure::new(2, fits), &format!("{name}_posteriors"))
}
