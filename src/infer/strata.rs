//! Z as a sum over sizes, each estimated by itself. No size can be missed, so neither can a mode of nearly empty or
//! nearly full sets, and the spread of independent replicates gives the standard error.

use rand::seq::SliceRandom;
use rayon::prelude::*;

use super::scout::{Stratum, scout};
use super::{Estimate, InferMethod};
use crate::linalg::vector;
use crate::model::math::{log_add, log_mean_exp, log_sum_exp};
use crate::model::random::{self, Categorical, Random};
use crate::{Conditional, Error, ModeMethod, ModeOptions, Result};

const REPLICATES: usize = 32;
/// The most particles in one cloud.
const LARGEST_CLOUD: usize = 1024;
/// The standard error that is promised by default.
const PROMISED: f64 = 0.02;

/// A size with less of the mass than this is dropped, and its share is added to the error.
const NEGLIGIBLE: f64 = 1e-7;

/// In nanoseconds.
const LONGEST_ROUND: f64 = 1e11;

/// When to stop sampling.
#[derive(Clone, Copy)]
pub(crate) enum Accuracy {
    Samples(usize),
    /// This standard error of log Z, or a looser one within `PROMISED` if it takes more than a few seconds.
    StdError(f64),
}

impl Accuracy {
    pub fn of(samples: Option<usize>) -> Self {
        samples.map_or(Self::StdError(0.005), Self::Samples)
    }
}

/// Adds `weight` times what is measured of a subset to some sums.
pub(crate) type Observer<'a> = &'a (dyn Fn(&[usize], f64, &mut [f64]) + Sync);

pub(crate) struct Strata<'a> {
    given: &'a Conditional<'a>,
    strata: Vec<Stratum>,
    seed: u64,
    /// The share of Z in the sizes that were dropped.
    dropped: f64,
}

/// One independent estimate.
struct Replicate {
    log_z: f64,
    by_size: Vec<f64>,
    means: Vec<f64>,
}

/// log Z, and the observed expectations with their standard errors.
pub(crate) struct Outcome {
    pub log_z: Estimate,
    pub means: Vec<f64>,
    pub std_errors: Vec<f64>,
}

impl<'a> Strata<'a> {
    /// `method` is `Auto`, `Importance` or `Smc`.
    pub fn new(given: &'a Conditional<'a>, method: InferMethod, seed: u64) -> Result<Self> {
        let strata = scout(given, method, random::derive(seed, 0))?;
        if strata.is_empty() {
            // Greedy reaches any size up to the kernel's rank, so it fails only if the event is impossible.
            given.mode(&ModeOptions { method: ModeMethod::Greedy, ..ModeOptions::default() })?;
            return Err(too_rare());
        }
        given.finish(0.0, Self { given, strata, seed, dropped: 0.0 })
    }

    fn shares(&self) -> Vec<f64> {
        let mut shares: Vec<f64> = self.strata.iter().map(|stratum| stratum.log_z).collect();
        vector::normalise(&mut shares);
        shares
    }

    /// Particles a replicate for each size. The power below 1 guards against a share that was underestimated.
    fn allocate(&self, total: f64) -> Vec<usize> {
        let weights: Vec<f64> = self.shares().iter().map(|share| share.powf(0.75)).collect();
        let unit = total / weights.iter().sum::<f64>();
        let particles = |(stratum, weight): (&Stratum, &f64)| match stratum.moves {
            0 => 1,
            _ => ((unit * weight).ceil() as usize).max(if stratum.anneals() { 8 } else { 2 }),
        };
        self.strata.iter().zip(&weights).map(particles).collect()
    }

    fn cost(&self, total: f64) -> f64 {
        let cost = |(stratum, count): (&Stratum, usize)| (REPLICATES * count) as f64 * stratum.cost(self.given);
        self.strata.iter().zip(self.allocate(total)).map(cost).sum()
    }

    fn replicate(&self, particles: &[usize], length: usize, observe: Observer, random: &mut Random) -> Replicate {
        let mut replicate = Replicate { log_z: f64::NEG_INFINITY, by_size: Vec::new(), means: vec![0.0; length] };
        for (stratum, &count) in self.strata.iter().zip(particles) {
            let (clouds, mut own) = (count.div_ceil(LARGEST_CLOUD), f64::NEG_INFINITY);
            for _ in 0..clouds {
                let cloud = stratum.run(self.given, count.div_ceil(clouds), random);
                let part = cloud.log_z - (clouds as f64).ln();
                (own, replicate.log_z) = (log_add(own, part), log_add(replicate.log_z, part));
                if length > 0 && part.is_finite() {
                    let share = (part - replicate.log_z).exp();
                    replicate.means.iter_mut().for_each(|mean| *mean *= 1.0 - share);
                    for (index, weight) in cloud.weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
                        observe(cloud.particles.get(index), share * weight, &mut replicate.means);
                    }
                }
            }
            replicate.by_size.push(own);
        }
        replicate
    }

    /// Rounds of growing size, each planned from the last. Only the last counts, so planning adds no bias.
    pub fn estimate(&mut self, accuracy: Accuracy, length: usize, observe: Observer) -> Result<Outcome> {
        let mut total = match accuracy {
            Accuracy::Samples(samples) => (samples / REPLICATES).clamp(1, 64) as f64,
            Accuracy::StdError(_) if length > 0 => 1024f64.min(64.0 * (2e9 / self.cost(64.0)).max(1.0)),
            Accuracy::StdError(_) => 64.0,
        };
        for round in 1.. {
            let (mut outcome, spent) = self.round(round, total, length, observe)?;
            if round == 1
                && self.given.size.is_none()
                && outcome.log_z.method == "smc"
                && outcome.log_z.std_error > 2.0 * PROMISED
            {
                let mut random = random::stream(self.seed, 0);
                let mut free =
                    Self { strata: vec![Stratum::of_all_sizes(self.given, &mut random)], dropped: 0.0, ..*self };
                // It takes over if it is the more efficient, and shows no sign of having missed any mass.
                if let Ok((other, cost)) = free.round(usize::MAX - 1, total, length, observe) {
                    let ([own, theirs], lead) = (
                        [&outcome, &other].map(|found| found.log_z.std_error),
                        outcome.log_z.value - other.log_z.value,
                    );
                    if lead < 2.0 * own.hypot(theirs) && theirs * theirs * cost < own * own * spent / 2.0 {
                        (*self, outcome) = (free, other);
                    }
                }
            }
            let error = outcome.log_z.std_error;
            total = match accuracy {
                Accuracy::Samples(samples) if round == 1 => samples.div_ceil(REPLICATES) as f64,
                Accuracy::Samples(_) => return Ok(outcome),
                Accuracy::StdError(target) => {
                    let needed = |target: f64| total * (1.3 * (error / target).powi(2)).max(2.0);
                    let affordable = self.cost(needed(target)) < 4e9;
                    let target = if affordable { target } else { target.max(0.7 * PROMISED) };
                    let next = needed(target).min(16.0 * total);
                    if error <= target.max(2.0 * score_error(outcome.log_z.value)) {
                        return Ok(outcome);
                    } else if self.cost(2.0 * total) > LONGEST_ROUND {
                        if error > PROMISED {
                            outcome.log_z.warnings.push(format!(
                                "stopped at a standard error of {error:.2e}; ask for more samples to go on"
                            ));
                        }
                        return Ok(outcome);
                    }
                    next.min(total * LONGEST_ROUND / self.cost(total))
                }
            };
        }
        unreachable!("the rounds have no end")
    }

    /// The outcome of `total` particles a replicate, and its cost.
    fn round(&mut self, round: usize, total: f64, length: usize, observe: Observer) -> Result<(Outcome, f64)> {
        let (particles, seed) = (self.allocate(total), random::derive(self.seed, round));
        let run = |index| self.replicate(&particles, length, observe, &mut random::stream(seed, index));
        let replicates: Vec<Replicate> = (0..REPLICATES).into_par_iter().with_max_len(1).map(run).collect();
        let found = (self.combine(&replicates)?, self.cost(total));
        self.learn_from(&replicates);
        Ok(found)
    }

    fn learn_from(&mut self, replicates: &[Replicate]) {
        for (at, stratum) in self.strata.iter_mut().enumerate() {
            let latest = log_mean_exp(&replicates.iter().map(|replicate| replicate.by_size[at]).collect::<Vec<_>>()).0;
            stratum.log_z = if latest.is_finite() { latest } else { stratum.log_z - 1.0 };
        }
        let mut shares = self.shares().into_iter();
        self.strata.retain(|_| {
            let share = shares.next().unwrap_or(0.0);
            self.dropped += if share < NEGLIGIBLE { share } else { 0.0 };
            share >= NEGLIGIBLE
        });
    }

    fn combine(&self, replicates: &[Replicate]) -> Result<Outcome> {
        let logs: Vec<f64> = replicates.iter().map(|replicate| replicate.log_z).collect();
        let (value, spread) = log_mean_exp(&logs);
        self.given.finish(0.0, ())?;
        if value == f64::NEG_INFINITY {
            return Err(too_rare());
        }
        // Replicates can agree to the last digit, and then the error of the scores themselves is what is left.
        let std_error = spread.hypot(score_error(value) + self.dropped);
        let method = if self.strata.iter().any(Stratum::anneals) { "smc" } else { "importance" };
        let mut log_z = Estimate::new(value, std_error, method);
        let unsafe_share: f64 = self
            .strata
            .iter()
            .zip(self.shares())
            .filter(|(s, _)| !s.easy && !s.anneals())
            .map(|(_, share)| share)
            .sum();
        if unsafe_share > 0.01 {
            log_z.warnings.push(
                "the mean field is far from this model, so the true error may be larger; use the method auto or smc"
                    .into(),
            );
        } else if spread > 0.3 {
            log_z.warnings.push("a few samples carry most of the weight, so the true error may be larger".into());
        }

        let total = log_sum_exp(&logs);
        let weighted = || replicates.iter().map(|replicate| ((replicate.log_z - total).exp(), &replicate.means));
        let means: Vec<f64> =
            (0..replicates[0].means.len()).map(|at| weighted().map(|(share, own)| share * own[at]).sum()).collect();
        let squares = |at: usize| weighted().map(|(share, own)| (share * (own[at] - means[at])).powi(2)).sum::<f64>();
        let std_errors =
            (0..means.len()).map(|at| (squares(at) * REPLICATES as f64 / (REPLICATES - 1) as f64).sqrt()).collect();
        Ok(Outcome { log_z, means, std_errors })
    }

    /// Takes each size's share of the mass as known, from log P(|A| = k) for each k.
    pub fn assume_sizes(&mut self, log_probabilities: &[f64]) {
        self.strata.iter_mut().for_each(|stratum| stratum.log_z = log_probabilities[stratum.size]);
    }

    /// Draws a size by its share, then a particle of that size from a much larger cloud, and moves it on its own.
    pub fn sample(&self, count: usize) -> Result<Vec<Vec<usize>>> {
        const A_CLOUD: usize = 64;
        let seed = random::derive(self.seed, usize::MAX);
        let (sizes, mut random) = (Categorical::new(self.shares()), random::stream(seed, 0));
        let mut counts = vec![0; self.strata.len()];
        (0..count).for_each(|_| counts[sizes.draw(&mut random)] += 1);
        let split = |(stratum, count): (_, usize)| {
            (0..count).step_by(A_CLOUD).map(move |done| (stratum, A_CLOUD.min(count - done)))
        };
        let tasks: Vec<(&Stratum, usize)> = self.strata.iter().zip(counts).flat_map(split).collect();
        let draw = |(index, &(stratum, count)): (usize, &(&Stratum, usize))| {
            let mut random = random::stream(seed, index + 1);
            let particles = if stratum.moves == 0 { 1 } else { (8 * count).max(128) };
            let tries = (0..16).map(|_| stratum.run(self.given, particles, &mut random));
            let mut cloud = { tries }.find(|cloud| cloud.log_z.is_finite()).ok_or_else(too_rare)?;
            cloud.refresh(count, 4 * stratum.moves, &mut random);
            Ok((0..count).map(|at| cloud.particles.get(at).to_vec()).collect())
        };
        let mut subsets = tasks.par_iter().enumerate().map(draw).collect::<Result<Vec<Vec<_>>>>()?.concat();
        subsets.shuffle(&mut random);
        Ok(subsets)
    }
}

/// What scores of this size are promised to. No number of samples does better.
fn score_error(log_z: f64) -> f64 {
    1e-8 * log_z.abs().max(1.0)
}

fn too_rare() -> Error {
    Error::Unsupported(
        "nearly all subsets in the event are singular, so sampling cannot find the others; remove equal items".into(),
    )
}
