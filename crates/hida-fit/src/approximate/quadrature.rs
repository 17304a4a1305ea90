//! Gauss-Legendre panels that follow a function's detail.

use crate::Error;

/// The positive half of the eight-point rule on [−1, 1].
const RULE: [(f64, f64); 4] = [
    (0.183_434_642_495_649_8, 0.362_683_783_378_362),
    (0.525_532_409_916_329, 0.313_706_645_877_887_3),
    (0.796_666_477_413_626_7, 0.222_381_034_453_374_5),
    (0.960_289_856_497_536_3, 0.101_228_536_290_376_3),
];

const MOST_PANELS: usize = 256;

/// A function at the nodes of a rule.
#[derive(Clone, Debug, Default)]
pub(crate) struct Samples {
    pub nodes: Vec<f64>,
    pub weights: Vec<f64>,
    pub values: Vec<f64>,
}

impl Samples {
    pub fn new(edges: &[f64], function: impl Fn(f64) -> Result<f64, Error>) -> Result<Self, Error> {
        let mut samples = Self::default();
        for pair in edges.windows(2) {
            let half = 0.5 * (pair[1] - pair[0]);
            for (node, weight) in rule() {
                samples.nodes.push(pair[0] + half * (1.0 + node));
                samples.weights.push(half * weight);
                samples.values.push(function(pair[0] + half * (1.0 + node))?);
            }
        }
        Ok(samples)
    }

    pub fn square_integral(&self) -> f64 {
        self.weights.iter().zip(&self.values).map(|(weight, value)| weight * value * value).sum()
    }
}

fn rule() -> impl Iterator<Item = (f64, f64)> {
    RULE.into_iter().rev().map(|(node, weight)| (-node, weight)).chain(RULE)
}

/// Halves the roughest panel until the two highest Legendre coefficients of each are negligible
/// beside the function's norm.
pub(crate) fn refine(
    mut edges: Vec<f64>,
    function: impl Fn(f64) -> Result<f64, Error>,
) -> Result<Vec<f64>, Error> {
    let roughness = |pair: &[f64]| {
        let mut top = [0.0; 2];
        for ((node, weight), value) in rule().zip(Samples::new(pair, &function)?.values) {
            let step = |(lower, current): (f64, f64), n: f64| {
                (current, ((2.0 * n + 1.0) * node * current - n * lower) / (n + 1.0))
            };
            let (sixth, seventh) = (1..7).map(f64::from).fold((1.0, node), step);
            top = [top[0] + weight * value * sixth, top[1] + weight * value * seventh];
        }
        Ok::<f64, Error>((top[0] * top[0] + top[1] * top[1]) * (pair[1] - pair[0]))
    };
    let negligible = 1e-11 * Samples::new(&edges, &function)?.square_integral();
    let mut rough: Vec<f64> = edges.windows(2).map(roughness).collect::<Result<_, _>>()?;
    while rough.len() < MOST_PANELS {
        let worst = (0..rough.len()).max_by(|&i, &j| rough[i].total_cmp(&rough[j]));
        let Some(worst) = worst.filter(|&i| rough[i] > negligible) else { break };
        let (low, high) = (edges[worst], edges[worst + 1]);
        let middle = 0.5 * (low + high);
        edges.insert(worst + 1, middle);
        rough.splice(worst..=worst, [roughness(&[low, middle])?, roughness(&[middle, high])?]);
    }
    Ok(edges)
}

/// Each panel cut into `parts`.
pub(crate) fn subdivided(edges: &[f64], parts: usize) -> Vec<f64> {
    let inner = edges.windows(2).flat_map(|pair| {
        (0..parts).map(|k| pair[0] + (pair[1] - pair[0]) * k as f64 / parts as f64)
    });
    inner.chain(edges.last().copied()).collect()
}
