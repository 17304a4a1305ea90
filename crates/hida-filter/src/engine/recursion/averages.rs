//! The numbers that give the mean z of the process over a span τ.
//!
//! Given the state x at the start, z = uᵀx + e. The noise e has the variance ρ, and the covariance q with
//! the state at the end. A pair of states is one complex number here, and each stage n of a term answers
//! an impulse with φ_n(t) = e^(−λt) (at)ⁿ/n!. Short spans take [power series](super::expansion), which
//! keep the relative accuracy of a tiny ρ, and long ones a closed form.

use super::coefficients::{Coefficients, Step};
use super::dual::{Complex, Dual};
use super::expansion::Expansion;
use super::with_constant_order;
use crate::engine::lanes::{Lanes, outlined};
use crate::engine::model::{Block, Model, Rates};
use crate::engine::shape::{General, Shape};

/// Those of all terms for one span, or their derivatives. q and ρ are for terms of variance 1.
#[derive(Clone, Copy)]
pub(crate) struct Averages<'a, V> {
    /// u.
    pub weights: &'a [V],
    /// q.
    pub cross: &'a [V],
    /// Each term's ρ.
    pub variances: &'a [V],
}

impl<'a, V> Averages<'a, V> {
    #[inline(always)]
    pub fn len<S: Shape>(model: &Model) -> usize {
        2 * S::term_states(model) + S::blocks(model).len()
    }

    #[inline(always)]
    pub fn over<S: Shape>(model: &Model, buffer: &'a [V]) -> Self {
        let (weights, rest) = buffer.split_at(S::term_states(model));
        let (cross, variances) = rest.split_at(weights.len());
        Self { weights, cross, variances }
    }
}

/// Spans, with the coefficients of each as a step. None is longer than `longest`.
#[derive(Clone, Copy)]
pub(crate) struct Spans<'a, V> {
    pub lengths: &'a [V],
    pub coefficients: &'a [V],
    pub longest: f64,
}

/// Writes one term's part in the [`Averages`] of each span; with `as_slopes`, its derivatives instead.
#[inline(never)]
pub(crate) fn prepare<V: Lanes>(
    model: &Model,
    index: usize,
    expansion: &Expansion,
    spans: Spans<V>,
    as_slopes: bool,
    out: &mut [V],
) {
    let block = Block { has_constant_order: false, ..model.blocks[index] };
    let series = expansion.series_up_to(spans.longest);
    let rates = &model.rates[index];
    let term = Term { block, index, rates, has_sine: rates.has_sine, expansion, series };
    outlined!(spans.lengths[0], {
        // At most four stages, of an order that `with_constant_order` knows.
        let is_small = block.order + block.width() <= 4 && (block.order == 0 || !rates.has_sine);
        match (is_small && !as_slopes, block.oscillates) {
            (true, _) if const { V::UNROLLS } => with_constant_order!(
                block,
                match (block.has_constant_order, block.oscillates) {
                    (true, true) => Term { block, ..term }.fill_small::<V, true>(model, spans, out),
                    (true, false) =>
                        Term { block, ..term }.fill_small::<V, false>(model, spans, out),
                    (false, _) => unreachable!("a small order is a constant"),
                }
            ),
            (_, true) => term.fill_any::<V, true>(model, spans, as_slopes, out),
            (_, false) => term.fill_any::<V, false>(model, spans, as_slopes, out),
        }
    })
}

#[derive(Clone, Copy)]
struct Term<'a> {
    block: Block,
    index: usize,
    rates: &'a Rates,
    has_sine: bool,
    expansion: &'a Expansion,
    series: &'a [Complex<f64, true>],
}

/// One span in scaled time, as a term sees it.
#[derive(Clone, Copy)]
struct Span<'a, V, const TURNS: bool> {
    length: V,
    /// x = aτ, up to where the term has faded.
    decayed: Dual<V>,
    /// φ_0 at the end.
    response: Complex<V, TURNS>,
    /// xⁿ/n!, which is φ_n / φ_0, for n = 0 to p.
    powers: &'a [Complex<V, TURNS>],
}

/// What one method finds, with an entry for each stage.
struct Found<'a, V, const TURNS: bool> {
    /// The mean of φ_n over the span.
    means: &'a mut [Complex<V, TURNS>],
    /// The same with the weight 1 − t/τ.
    tapered: &'a mut [Complex<V, TURNS>],
    /// q, without any sine part.
    cross: &'a mut [Complex<V, TURNS>],
    /// ρ, likewise.
    variance: Dual<V>,
}

/// Numbers of working space for each stage.
const WORK: usize = 10;

impl Term<'_> {
    /// The working space is local, and so in registers.
    #[inline(always)]
    fn fill_small<V: Lanes, const TURNS: bool>(
        self,
        model: &Model,
        spans: Spans<V>,
        out: &mut [V],
    ) {
        let work = &mut [Complex::real(Dual::fixed(spans.lengths[0])); 4 * WORK];
        // A higher order's sine part would force it into memory, so the compiler must see that there is none.
        let has_sine = self.has_sine && self.block.order == 0;
        assert_eq!(has_sine, self.has_sine);
        Self { has_sine, ..self }.fill::<V, TURNS>(model, spans, false, work, out);
    }

    #[inline(always)]
    fn fill_any<V: Lanes, const TURNS: bool>(
        self,
        model: &Model,
        spans: Spans<V>,
        as_slopes: bool,
        out: &mut [V],
    ) {
        let any = Complex::real(Dual::fixed(spans.lengths[0]));
        let work = &mut vec![any; (self.block.order + 1) * WORK];
        self.fill::<V, TURNS>(model, spans, as_slopes, work, out);
    }

    #[inline(always)]
    fn fill<V: Lanes, const TURNS: bool>(
        self,
        model: &Model,
        spans: Spans<V>,
        as_slopes: bool,
        work: &mut [Complex<V, TURNS>],
        out: &mut [V],
    ) {
        let (block, p) = (self.block, self.block.order);
        let (d, len) = (General::term_states(model), Averages::<V>::len::<General>(model));
        let steps = spans.coefficients.chunks_exact(General::step_len(model));
        let per_slope = as_slopes.then_some(self.expansion.per_slope);
        for ((&length, coefficients), out) in
            spans.lengths.iter().zip(steps).zip(out.chunks_exact_mut(len))
        {
            let found = self.averages(Step { length, coefficients }, work);
            for stage in 0..p + 1 {
                let at = block.start + stage * block.width();
                let (weight, cross) = (found.means[p - stage], found.cross[stage]);
                out[at] = chosen(weight.re, per_slope);
                out[d + at] = chosen(cross.re, per_slope);
                if TURNS {
                    out[at + 1] = -chosen(weight.im, per_slope);
                    out[d + at + 1] = chosen(cross.im, per_slope);
                }
            }
            out[2 * d + self.index] = chosen(found.variance, per_slope);
        }
    }

    #[inline(always)]
    fn averages<'w, V: Lanes, const TURNS: bool>(
        self,
        step: Step<V>,
        work: &'w mut [Complex<V, TURNS>],
    ) -> Found<'w, V, TURNS> {
        let stages = self.block.order + 1;
        let (powers, work) = work.split_at_mut(stages);
        let (mut found, work) = Found::within(work, stages);
        let (mut long, scratch) = Found::within(work, stages);
        let coefficients = Coefficients::of(self.block, step.coefficients);
        let span = self.span(step.length, coefficients, powers);

        let one = span.length.splat(1.0);
        let is_short = span.length.at_most(one);
        if V::all(is_short) || !V::all(one.at_most(span.length)) {
            self.by_series(span, &mut found);
        }
        if !V::all(is_short) {
            self.by_closed_form(span, coefficients.gamma, scratch, &mut long);
            let is_long = one.at_most(span.length);
            for n in 0..stages {
                found.means[n] = Complex::select(is_long, long.means[n], found.means[n]);
                found.tapered[n] = Complex::select(is_long, long.tapered[n], found.tapered[n]);
                found.cross[n] = Complex::select(is_long, long.cross[n], found.cross[n]);
            }
            found.variance = Dual::select(is_long, long.variance, found.variance);
        }
        if TURNS && self.has_sine {
            self.add_sine(span, scratch, &mut found);
        }
        found
    }

    #[inline(always)]
    fn span<'p, V: Lanes, const TURNS: bool>(
        self,
        length: V,
        step: Coefficients<V>,
        powers: &'p mut [Complex<V, TURNS>],
    ) -> Span<'p, V, TURNS> {
        let per_time = self.expansion.per_time;
        let remembered = length.min(length.splat(self.rates.faded)).times(per_time);
        let exponent = self.expansion.rate.on::<V, TURNS>(length).scaled(remembered);
        let mut response =
            Complex::real(Dual { value: step.cos, slope: -exponent.re.slope * step.cos });
        if TURNS {
            response.re.slope -= exponent.im.slope * step.sin;
            let slope = exponent.re.slope * step.sin - exponent.im.slope * step.cos;
            response.im = Dual { value: -step.sin, slope };
        }
        powers[0] = Complex::real(Dual::fixed(length.splat(1.0)));
        for n in 1..powers.len() {
            let value = step.powers[n - 1];
            powers[n] =
                Complex::real(Dual { value, slope: exponent.re.slope * powers[n - 1].re.value });
        }
        Span { length: length.times(per_time), decayed: exponent.re, response, powers }
    }

    #[inline(always)]
    fn by_series<V: Lanes, const TURNS: bool>(
        self,
        span: Span<V, TURNS>,
        found: &mut Found<V, TURNS>,
    ) {
        let p = self.block.order;
        let s = span.length.min(span.length.splat(1.0));
        let zero = Complex::real(Dual::fixed(s.splat(0.0)));
        let (mut variance, mut moment) = (zero.re, zero);
        found.cross.fill(zero);
        // Two powers at a time, so that each sum waits half as often for its last step.
        let square = s * s;
        for pair in self.series.chunks_exact(2 * (p + 3)).rev() {
            let (even, odd) = pair.split_at(p + 3);
            for j in 0..p + 1 {
                found.cross[j] = found.cross[j].fma(square, odd[j].on(s).fma(s, even[j].on(s)));
            }
            variance = variance.fma(square, odd[p + 1].re.on(s).fma(s, even[p + 1].re.on(s)));
            moment = moment.fma(square, odd[p + 2].on(s).fma(s, even[p + 2].on(s)));
        }

        let mut factor = (span.response * span.response.conj()).re;
        for _ in 0..p {
            factor = factor.scaled(s);
        }
        for j in 0..p + 1 {
            factor = factor.scaled(s);
            found.cross[j] = found.cross[j] * factor;
        }
        found.variance = variance * factor;

        // The moments ∫₀¹ tⁿ e^(−λτt) dt, downwards, which is stable.
        let exponent = self.expansion.rate.on::<V, TURNS>(s).scaled(s);
        let mut higher = moment * span.response;
        for n in (0..p + 1).rev() {
            let moment = (exponent * higher + span.response).times(1.0 / (n + 1) as f64);
            found.means[n] = moment * span.powers[n].re;
            found.tapered[n] = (moment - higher) * span.powers[n].re;
            higher = moment;
        }
    }

    /// The noise of z is Σ c_n (W − w) over the stages p − n, where W is the noise that entered over the
    /// span, w what is left of it, and c_n = (a/λ)ⁿ / (λτ).
    #[inline(always)]
    fn by_closed_form<V: Lanes, const TURNS: bool>(
        self,
        span: Span<V, TURNS>,
        gamma: &[V],
        scratch: &mut [Complex<V, TURNS>],
        found: &mut Found<V, TURNS>,
    ) {
        let (p, s) = (self.block.order, span.length);
        let stationary = &self.rates.tables.stages[..(p + 1) * (p + 1)];
        let ratio = self.expansion.ratio.on::<V, TURNS>(s);
        let inverse = self.expansion.inverse.on::<V, TURNS>(s).scaled(s.splat(1.0) / s);
        let (weights, renewed) = scratch.split_at_mut(p + 1);

        let (mut mean, mut tapered, mut weight) = (inverse, inverse, inverse);
        let mut driven = Complex::real(Dual::fixed(s.splat(2.0 * stationary[0])));
        for n in 0..p + 1 {
            found.means[n] = mean - inverse * span.response * span.powers[n].re;
            found.tapered[n] = tapered - inverse * found.means[n];
            weights[p - n] = weight;
            (mean, tapered) = (ratio * found.means[n], ratio * found.tapered[n]);
            (weight, driven) = (ratio * weight, ratio * driven);
        }

        let twice = span.decayed + span.decayed;
        let mut density = (span.response * span.response.conj()).re.value;
        for n in 0..2 * p + 1 {
            renewed[n] = Complex::real(Dual { value: gamma[n], slope: density * twice.slope });
            density = density * twice.value.times(1.0 / (n + 1) as f64);
        }

        let mut variance = driven.conj() * weights[0];
        for j in 0..p + 1 {
            let with_entered = found.means[j] * driven.conj();
            let mut cross = with_entered;
            for k in 0..p + 1 {
                cross = cross
                    - weights[k].conj() * renewed[j + k].re.times(stationary[j * (p + 1) + k]);
            }
            found.cross[j] = cross;
            variance = variance - weights[j] * (with_entered + cross);
        }
        found.variance = variance.re;
    }

    /// The stationary covariances of a sine part, less what the start explains of them.
    #[inline(always)]
    fn add_sine<V: Lanes, const TURNS: bool>(
        self,
        span: Span<V, TURNS>,
        scratch: &mut [Complex<V, TURNS>],
        found: &mut Found<V, TURNS>,
    ) {
        let p = self.block.order;
        let stationary = &self.rates.tables.stages[..(p + 1) * (p + 1)];
        let sine = self.expansion.sine.on(span.length);
        let zero = Complex::real(Dual::fixed(span.length.splat(0.0)));
        let with_start = &mut scratch[..p + 1];
        let mut variance = zero;
        for j in 0..p + 1 {
            with_start[j] = zero;
            for k in 0..p + 1 {
                with_start[j] =
                    with_start[j] + found.means[p - k].times(stationary[j * (p + 1) + k]);
            }
            variance = variance + found.tapered[p - j].times(2.0 * stationary[p * (p + 1) + j]);
            variance = variance - found.means[p - j] * with_start[j];

            let mut cross = zero;
            for k in 0..j + 1 {
                cross = cross + found.means[j - k].times(stationary[p * (p + 1) + k]);
                cross = cross - span.response * with_start[k] * span.powers[j - k].re;
            }
            found.cross[j] = found.cross[j] + Complex { re: -cross.im, im: cross.re } * sine;
        }
        found.variance = found.variance - variance.im * sine;
    }
}

impl<'a, V: Lanes, const TURNS: bool> Found<'a, V, TURNS> {
    /// Also returns the space that is left.
    #[inline(always)]
    fn within(
        work: &'a mut [Complex<V, TURNS>],
        stages: usize,
    ) -> (Self, &'a mut [Complex<V, TURNS>]) {
        let variance = work[0].re;
        let (means, rest) = work.split_at_mut(stages);
        let (tapered, rest) = rest.split_at_mut(stages);
        let (cross, rest) = rest.split_at_mut(stages);
        (Self { means, tapered, cross, variance }, rest)
    }
}

#[inline(always)]
fn chosen<V: Lanes>(number: Dual<V>, per_slope: Option<f64>) -> V {
    match per_slope {
        Some(factor) => number.slope.times(factor),
        None => number.value,
    }
}
