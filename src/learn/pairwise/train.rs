//! Minibatch training by Adam (Kingma and Ba, 2015), with a proximal step for the penalty on single pairs.

use rand::seq::SliceRandom;

use super::Problem;
use super::contrast::{Case, Chains};
use super::loss::Loss;
use super::parameters::{PAIR_STRENGTH, Parameters, Setting};
use crate::learn::optimise::adam_step;
use crate::learn::tally::Tally;
use crate::linalg::couplings::AdamStep;
use crate::model::random::{self, Random};
use crate::{Monitor, Result};

/// A weight whose gradients' squares are below this, such as that of an item never seen, takes shorter steps.
const GRADIENT_FLOOR: f64 = 1e-3;
/// The steps over which the learning rate rises at the start, while the mean squares are still unsure.
const WARM_UP: f64 = 10.0;

/// Adam's learning rates at full pace, for each kind of weight.
const FACTOR_RATE: f64 = 0.04;
const QUALITY_RATE: f64 = 0.05;
const OFFSET_RATE: f64 = 0.15;
const STRENGTH_RATE: f64 = 0.01;
const LOG_WEIGHT_RATE: f64 = 0.1;
const PAIR_RATE: f64 = 0.08;
/// The penalty on a pair is its weight times |S| + S²/4. The square shares an effect among pairs that are alike.
const PAIR_PRECISION: f64 = 0.5;
/// Hiding each item in turn counts every pair twice, so the likelihood counts twice against the same penalties.
const LIKELIHOOD_WEIGHT: f64 = 2.0;

/// A cold run makes this many passes over the baskets, or `USUAL_STEPS` if those are more, as far as time allows.
const PASSES: usize = 12;
const USUAL_STEPS: usize = 600;
const LEAST_STEPS: usize = 30;
/// The time that it may take for each purchase, and in all, in the nanoseconds of `step_cost`.
const TIME_A_PURCHASE: f64 = 8e4;
const LEAST_TIME: f64 = 1.5e8;
const MOST_TIME: f64 = 1.2e10;

/// A kind of training run.
#[derive(Clone, Copy, PartialEq)]
pub enum Run {
    /// Predicting hidden items, from weights of which many are new.
    Cold,
    /// The same from a similar setting's weights, at half the length and pace.
    Warm,
    /// Maximum likelihood from trained weights. Its pace is slow, so that the chains keep up with the model.
    Likelihood,
}

impl Run {
    fn pace(self) -> f64 {
        match self {
            Self::Cold => 1.0,
            Self::Warm => 0.5,
            Self::Likelihood => 0.25,
        }
    }

    /// Whether even the shortest run takes longer than the baskets are worth, as when a few hold many items.
    pub fn is_over_budget(self, problem: &Problem, parameters: &Parameters) -> bool {
        self.affordable_steps(problem, parameters) < LEAST_STEPS
    }

    fn affordable_steps(self, problem: &Problem, parameters: &Parameters) -> usize {
        let time = (TIME_A_PURCHASE * problem.tally.evidence()).clamp(LEAST_TIME, MOST_TIME);
        (time / self.step_cost(problem, parameters)) as usize
    }

    fn steps(self, problem: &Problem, parameters: &Parameters) -> usize {
        let affordable = self.affordable_steps(problem, parameters);
        let steps = (PASSES * problem.batches).max(USUAL_STEPS).min(affordable).max(LEAST_STEPS);
        if self == Self::Warm { steps / 2 } else { steps }
    }

    /// About how many nanoseconds a step takes: for its predictions, its matrices and its pairs.
    fn step_cost(self, problem: &Problem, parameters: &Parameters) -> f64 {
        let Setting { rank, components, .. } = parameters.setting;
        let items = problem.tally.items() as f64;
        let predictions = problem.tally.interacting().map(|(basket, _)| basket.len()).sum::<usize>() / problem.batches;
        let sampled = if self == Self::Likelihood { 3 * predictions / 2 } else { predictions } + super::EXTRA_ITEMS;
        let width = if problem.samples_softmax() { items.min(sampled as f64) } else { items };
        let weighed = if parameters.classifier.is_some() { 1 } else { components };
        predictions as f64 * width * (3.4 + 0.6 * weighed as f64)
            + width * width * (3.0 + 0.15 * rank as f64)
            + 60.0 * parameters.couplings.len() as f64 * width / items
    }
}

/// Baskets with their counts, cut into minibatches.
struct Batches<'a> {
    baskets: Vec<(&'a [usize], f64)>,
    /// The predictions in a minibatch.
    length: usize,
    next: usize,
}

impl<'a> Batches<'a> {
    /// A basket that is very common is split, so that it does not swamp one minibatch.
    fn new(tally: &'a Tally, batches: usize, split: bool) -> Self {
        /// The count that a part of a split basket has, if there are enough minibatches.
        const PART: f64 = 8.0;
        let mut baskets = Vec::new();
        for (basket, count) in tally.interacting().filter(|(basket, _)| !basket.is_empty()) {
            let parts = if split { batches.min((count / PART).ceil() as usize) } else { 1 };
            baskets.extend(std::iter::repeat_n((basket, count / parts as f64), parts));
        }
        let length = baskets.iter().map(|(basket, _)| basket.len()).sum::<usize>().div_ceil(batches);
        Self { next: baskets.len(), baskets, length }
    }

    /// The next minibatch. Each pass over the baskets has an order of its own.
    fn next(&mut self, random: &mut Random) -> &[(&'a [usize], f64)] {
        if self.next == self.baskets.len() {
            self.baskets.shuffle(random);
            self.next = 0;
        }
        let first = self.next;
        let mut predictions = 0;
        while predictions < self.length && self.next < self.baskets.len() {
            predictions += self.baskets[self.next].0.len();
            self.next += 1;
        }
        &self.baskets[first..self.next]
    }
}

/// Adam's memory of a weight, or of a row of weights, that not every step touches.
#[derive(Clone, Copy, Default)]
struct Clock {
    steps: f32,
    /// The passes over the baskets up to which its penalty has been applied.
    passes: f64,
}

impl Clock {
    /// The next step, and the share of the penalty that is due.
    fn tick(&mut self, passes: f64) -> (AdamStep, f64) {
        self.steps += 1.0;
        (adam_step(self.steps, GRADIENT_FLOOR), passes - std::mem::replace(&mut self.passes, passes))
    }
}

/// Rows of weights with one Gaussian prior and one learning rate for each column.
struct Table {
    prior: Vec<(f64, f64)>,
    rates: Vec<f64>,
    means: Vec<f64>,
    squares: Vec<f64>,
    clocks: Vec<Clock>,
}

impl Table {
    fn new(rows: usize, prior: Vec<(f64, f64)>, rates: Vec<f64>) -> Self {
        let zeros = vec![0.0; rows * prior.len()];
        Self { prior, rates, means: zeros.clone(), squares: zeros, clocks: vec![Clock::default(); rows] }
    }

    fn update(&mut self, values: &mut [f64], row: usize, slopes: &mut [f64], passes: f64, pace: f64) {
        let range = row * slopes.len()..(row + 1) * slopes.len();
        let values = &mut values[range.clone()];
        let (step, due) = self.clocks[row].tick(passes);
        for ((slope, value), (mean, precision)) in slopes.iter_mut().zip(&*values).zip(&self.prior) {
            *slope += due * precision * (value - mean);
        }
        step.apply(values, slopes, [&mut self.means[range.clone()], &mut self.squares[range]], (pace, &self.rates));
    }
}

#[derive(Clone, Copy, Default)]
struct PairMemory {
    clock: Clock,
    mean: f64,
    square: f64,
}

/// Adam's memory of all the weights.
struct Optimiser {
    rows: Table,
    shared: Table,
    pairs: Vec<PairMemory>,
    slopes: Vec<f64>,
}

impl Optimiser {
    fn new(problem: &Problem, parameters: &Parameters) -> Self {
        let setting = parameters.setting;
        let mut row_rates = vec![FACTOR_RATE; setting.rank];
        row_rates.extend([QUALITY_RATE; 2]);
        row_rates.resize(setting.width(), OFFSET_RATE);
        let mut shared_rates = vec![STRENGTH_RATE; PAIR_STRENGTH.end];
        shared_rates.resize(parameters.shared.len(), LOG_WEIGHT_RATE);
        Self {
            rows: Table::new(problem.tally.items(), setting.row_prior(), row_rates),
            shared: Table::new(1, setting.shared_prior(), shared_rates),
            pairs: vec![PairMemory::default(); parameters.couplings.len()],
            slopes: Vec::new(),
        }
    }

    /// Moves the weights that a minibatch touched, once training has made `passes` over the baskets.
    fn update(&mut self, parameters: &mut Parameters, loss: &mut Loss, passes: f64, pace: f64) {
        for (place, &item) in loss.window.items.iter().enumerate() {
            loss.window.row_slopes(parameters.setting, place, &mut self.slopes);
            self.rows.update(&mut parameters.rows, item, &mut self.slopes, passes, pace);
        }
        self.shared.update(&mut parameters.shared, 0, &mut loss.by_shared, passes, pace);
        let penalty = parameters.setting.pair_penalty.unwrap_or(0.0);
        for &pair in &loss.window.local_pairs {
            let PairMemory { clock, mean, square } = &mut self.pairs[pair.index as usize];
            let coupling = &mut parameters.couplings[pair.index as usize];
            let (step, due) = clock.tick(passes);
            let slope = loss.window.pair_slope(pair) + due * penalty * PAIR_PRECISION * *coupling;
            let length = pace * PAIR_RATE * step.observe(slope, mean, square);
            let moved = *coupling - length * *mean;
            *coupling = (moved.abs() - length * due * penalty).max(0.0).copysign(moved);
        }
    }
}

/// One run, with a learning rate that falls to 0.
pub fn train(problem: &Problem, parameters: &mut Parameters, run: Run, seed: u64, monitor: &Monitor) -> Result<()> {
    let steps = run.steps(problem, parameters);
    // Runs that go on from each other should not repeat one order of the baskets.
    parameters.runs += 1;
    let mut random = random::stream(random::derive(seed, parameters.runs), 0);
    let mut optimiser = Optimiser::new(problem, parameters);
    let mut batches = Batches::new(problem.tally, problem.batches, true);
    let total: usize = batches.baskets.iter().map(|(basket, _)| basket.len()).sum();
    let mut loss = Loss::default();
    let mut chains = Chains::default();
    let mut passes = 0.0;
    for step in (0..steps).take_while(|_| total > 0) {
        monitor.check()?;
        let batch = batches.next(&mut random);
        passes += batch.iter().map(|(basket, _)| basket.len()).sum::<usize>() as f64 / total as f64;
        if run == Run::Likelihood {
            batch_contrast(&mut loss, &mut chains, problem, parameters, batch, &mut random);
        } else {
            let value = batch_loss(&mut loss, problem, parameters, batch, &mut random);
            require!(value.is_finite(), Diverged, "the loss overflowed at step {step}; use a larger penalty");
        }
        loss.window.pull_back(problem, parameters.setting.rank);
        let pace = run.pace() * ((step + 1) as f64 / WARM_UP).min(1.0) * (1.0 - step as f64 / steps as f64);
        optimiser.update(parameters, &mut loss, passes, pace);
        monitor.advance(1);
    }
    let is_finite = parameters.rows.iter().chain(&parameters.couplings).all(|weight| weight.is_finite());
    require!(is_finite, Diverged, "the weights overflowed; use a larger penalty");
    Ok(())
}

/// Leaves a minibatch's gradient for maximum likelihood in `loss`.
fn batch_contrast(
    loss: &mut Loss,
    chains: &mut Chains,
    problem: &Problem,
    parameters: &Parameters,
    batch: &[(&[usize], f64)],
    random: &mut Random,
) {
    let mut cases = Vec::new();
    for &(basket, count) in batch {
        let component = parameters.component(basket, random).unwrap_or(0);
        let terms = parameters.size_terms(problem, basket.len());
        let case = Case { basket, count: LIKELIHOOD_WEIGHT * count, component, terms };
        cases.push((case, chains.take(case)));
    }
    loss.window.choose(problem, cases.iter().flat_map(|(case, chain)| [case.basket, &chain[..]]), random);
    loss.window.hold_all();
    loss.begin(problem, parameters);
    for (case, chain) in &cases {
        chains.add(&mut loss.window, &mut loss.by_shared, *case, chain, random);
    }
}

fn batch_loss(
    loss: &mut Loss,
    problem: &Problem,
    parameters: &Parameters,
    batch: &[(&[usize], f64)],
    random: &mut Random,
) -> f64 {
    loss.window.choose(problem, batch.iter().map(|(basket, _)| *basket), random);
    loss.begin(problem, parameters);
    batch
        .iter()
        .map(|&(basket, count)| loss.add(problem, parameters, basket, count, parameters.component(basket, random)))
        .sum()
}

/// The mean loss of a validation basket. Every setting gets the same minibatches, and so the same sampled softmax.
pub fn validation_loss(
    problem: &Problem,
    parameters: &Parameters,
    validation: &Tally,
    monitor: &Monitor,
) -> Result<f64> {
    /// Enough to tell settings apart.
    const MOST_BATCHES: usize = 200;
    let mut batches = Batches::new(validation, 1, false);
    batches.length = Batches::new(problem.tally, problem.batches, false).length.max(1);
    let mut random = random::stream(0, 0);
    let mut loss = Loss::default();
    let mut total = 0.0;
    let mut baskets = 0.0;
    for _ in 0..MOST_BATCHES {
        monitor.check()?;
        let batch = batches.next(&mut random);
        if !batch.is_empty() {
            total += batch_loss(&mut loss, problem, parameters, batch, &mut random);
            baskets += batch.iter().map(|(_, count)| count).sum::<f64>();
        }
        if batches.next == batches.baskets.len() {
            break;
        }
    }
    Ok(total / f64::max(baskets, 1.0))
}
