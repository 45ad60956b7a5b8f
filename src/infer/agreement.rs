//! How far draws from a pool of independent runs can be trusted: R̂, and the effective sample size.

use super::errors::{Doubt, Measured, score_error};
use crate::linalg::vector;
use crate::model::math::{mean, variance};

/// Runs or chains with an R̂ up to this have mixed.
pub(crate) const MIXED: f64 = 1.05;
/// The R̂ of those that have nothing in common.
pub(crate) const STUCK: f64 = 1e6;

/// Subsets of the free items, and how far to trust them.
pub(crate) struct Draws {
    pub subsets: Vec<Vec<usize>>,
    pub ess: f64,
    pub r_hat: f64,
    pub temperatures: usize,
    pub warnings: Vec<String>,
}

impl Draws {
    pub fn none() -> Self {
        Self { subsets: Vec::new(), ess: 0.0, r_hat: 1.0, temperatures: 1, warnings: Vec::new() }
    }

    /// An error in the strata's masses that this many draws could not show.
    pub fn noise(count: usize) -> f64 {
        (0.25 / (count as f64).sqrt().max(4.0)).max(0.001)
    }

    /// None yet, with a warning for each doubt that `count` draws could show.
    pub fn doubting(doubts: Vec<Doubt>, count: usize, log_z: f64) -> Self {
        let reasons = Doubt::reasons(doubts, Measured { value: log_z, std_error: 2.0 * Self::noise(count) });
        Self { warnings: reasons.iter().map(|reason| misled(reason)).collect(), ..Self::none() }
    }

    /// The same, with a warning if the runs did not mix.
    pub fn checked(mut self) -> Self {
        if self.r_hat > MIXED {
            let reason = format!("the runs had not mixed when the budget ended (R-hat is {:.2})", self.r_hat);
            self.warnings.push(misled(&reason));
        }
        self
    }
}

fn misled(reason: &str) -> String {
    format!("these subsets may not follow the model, since {reason}")
}

/// One particle's share of a whole pool, and what is compared of it.
#[derive(Clone, Copy)]
pub(crate) struct Observed<const N: usize> {
    pub weight: f64,
    pub statistics: [f64; N],
}

pub(crate) struct Agreement {
    /// The independent draws that the pool is worth.
    pub pool_size: f64,
    pub r_hat: f64,
}

impl Agreement {
    /// From how far the runs' means lie apart.
    pub fn of<const N: usize>(runs: &[Vec<Observed<N>>]) -> Self {
        let mut summaries = Vec::new();
        let mut shares = Vec::new();
        for run in runs {
            let share: f64 = run.iter().map(|observed| observed.weight).sum();
            if share > 0.0 {
                summaries.push(Summary::of(run, share));
                shares.push(share);
            }
        }
        let over_runs = |of: &dyn Fn(&Summary<N>) -> f64| summaries.iter().map(of).collect::<Vec<f64>>();
        let mut between_share: f64 = if summaries.len() < 2 { 1.0 } else { 0.0 };
        for at in 0..N {
            let means = over_runs(&|run| run.means[at]);
            let between = variance(&means);
            let total = between + mean(&over_runs(&|run| run.variances[at]));
            // A statistic that is constant up to the error of the scores says nothing.
            if total.sqrt() > 10.0 * score_error(mean(&means)) {
                between_share = between_share.max(between / total);
            }
        }
        let by_chance = mean(&over_runs(&|run| run.squared_weights));
        let unexplained = (between_share - by_chance.min(0.5)).max(0.0) / (1.0 - between_share);
        let by_weights = runs.iter().flatten().map(|observed| observed.weight.powi(2)).sum::<f64>().recip();
        Self {
            pool_size: (vector::dot(&shares, &shares) * between_share).recip().min(by_weights),
            r_hat: (1.0 + unexplained).sqrt().min(STUCK),
        }
    }
}

/// One run by itself.
struct Summary<const N: usize> {
    means: [f64; N],
    variances: [f64; N],
    squared_weights: f64,
}

impl<const N: usize> Summary<N> {
    fn of(run: &[Observed<N>], total: f64) -> Self {
        let expect = |of: &dyn Fn(&Observed<N>) -> f64| run.iter().map(|own| own.weight / total * of(own)).sum::<f64>();
        let means: [f64; N] = std::array::from_fn(|at| expect(&|own| own.statistics[at]));
        let variances = std::array::from_fn(|at| expect(&|own| (own.statistics[at] - means[at]).powi(2)));
        Self { means, variances, squared_weights: expect(&|own| own.weight / total) }
    }
}

/// The independent draws that `count` draws from one pool are worth. What they still have in common with their
/// particles, the `memory` from 0 to 1, makes them share the pool's error.
pub(crate) fn effective_draws(count: usize, memory: f64, pool_size: f64) -> f64 {
    count as f64 / (1.0 + memory * memory * (count - 1) as f64 / pool_size)
}
