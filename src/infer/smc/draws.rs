//! Samples: draws from a pool of independent runs, each moved on under the model.

use rand::RngExt;
use rand::seq::SliceRandom;
use rayon::prelude::*;

use super::particles::{self, Particle, mean_distance, resample};
use super::replicates::largest_population;
use super::schedule::{Run, Schedule};
use super::target::Target;
use super::{Observer, Sampler, Settings, nothing_found};
use crate::infer::agreement::{Agreement, Draws, MIXED, Observed, effective_draws};
use crate::infer::errors::{Goal, LONGEST};
use crate::linalg::vector;
use crate::model::SetFunction;
use crate::model::random::{self, Categorical, Random};
use crate::{Conditional, InferMethod, Result};

/// The runs in a pool, whose agreement gives R̂.
const RUNS: usize = 8;
const SMALLEST_RUN: usize = 16;
/// The particles in a pool for each draw that is taken from it, at first.
const PARTICLES_A_DRAW: usize = 3;
/// Draws from one pool.
const BATCH: usize = 2048;
/// The last moves take particles halfway from their starts. They are repeated up to this many times, until the draws
/// are worth this share of independent ones.
const LAST_ROUNDS: usize = 3;
const NEARLY_INDEPENDENT: f64 = 0.85;
/// A pool grows until its runs have mixed, and until the draws are worth this share of independent ones.
const EFFICIENT: f64 = 0.6;

/// Draws from one pool.
struct Batch {
    particles: Vec<Particle>,
    ess: f64,
    r_hat: f64,
}

/// From the sum over `terms`.
pub(crate) fn draw(terms: &[Conditional], count: usize, seed: u64) -> Result<Draws> {
    let given = &terms[0];
    // A mode must be found if it is likely to show among this many draws.
    let settings = Settings { method: InferMethod::Auto, checks: count.clamp(64, 512), most_replicates: usize::MAX };
    let mut sampler = Sampler::new(terms, settings, Observer::NOTHING, seed)?;
    if sampler.strata.len() > 1 {
        sampler.run_until(&[Goal { std_error: Draws::noise(count), budget: LONGEST }], Observer::NOTHING)?;
    }
    let mut draws = Draws::doubting(sampler.final_doubts(), count, sampler.log_z());

    let strata = Categorical::new(sampler.shares());
    let mut counts = vec![0; sampler.strata.len()];
    (0..count).for_each(|_| counts[strata.draw(&mut sampler.random)] += 1);
    given.monitor.start("drawing subsets", count as u64);
    for (stratum, own) in sampler.strata.iter().zip(counts) {
        let target = &sampler.targets[stratum.term];
        let schedule = &stratum.replicates.schedule;
        let mut population = (PARTICLES_A_DRAW * own.min(BATCH) / RUNS).max(SMALLEST_RUN);
        for done in (0..own).step_by(BATCH) {
            let wanted = BATCH.min(own - done);
            let budget = LONGEST * wanted as f64 / count as f64;
            let batch = sound_batch(target, schedule, wanted, &mut population, budget, &mut sampler.random)?;
            given.monitor.advance(wanted as u64);
            draws.subsets.extend(batch.particles.into_iter().map(|particle| particle.members));
            draws.ess += batch.ess;
            draws.r_hat = draws.r_hat.max(batch.r_hat);
            draws.temperatures = draws.temperatures.max(schedule.stages.len() + 1);
        }
    }
    draws.subsets.shuffle(&mut sampler.random);
    Ok(draws.checked())
}

/// Enlarges the runs' `population` until a batch passes its diagnostics, or `budget` nanoseconds are spent.
fn sound_batch(
    target: &Target,
    schedule: &Schedule,
    count: usize,
    population: &mut usize,
    mut budget: f64,
    random: &mut Random,
) -> Result<Batch> {
    const GROWTH: usize = 3;
    loop {
        let batch = batch(target, schedule, count, *population, random);
        target.given.fault()?;
        let cost = (RUNS * *population) as f64 * schedule.cost();
        budget -= cost + (count * LAST_ROUNDS) as f64 * schedule.last.effort;
        let is_sound =
            batch.as_ref().is_some_and(|batch| batch.r_hat <= MIXED && batch.ess >= EFFICIENT * count as f64);
        if is_sound || budget < GROWTH as f64 * cost || *population > largest_population(schedule) {
            return batch.ok_or_else(|| nothing_found(target.given));
        }
        *population *= GROWTH;
    }
}

/// `None` if no run found a possible subset.
fn batch(target: &Target, schedule: &Schedule, count: usize, population: usize, random: &mut Random) -> Option<Batch> {
    let reference = &schedule.reference;
    let seed = random.random();
    let run = |index| schedule.run(target, population, &mut random::stream(seed, index));
    let mut runs: Vec<Run> = (0..RUNS).into_par_iter().with_max_len(1).map(run).collect();
    runs.retain(|run| run.log_z.is_finite());
    let mut shares: Vec<f64> = runs.iter().map(|run| run.log_z).collect();
    if !vector::normalise(&mut shares).is_finite() {
        return None;
    }
    let Agreement { pool_size, r_hat } = agreement(schedule, &runs, &shares, random);
    let weights: Vec<f64> = runs
        .iter()
        .zip(&shares)
        .flat_map(|(run, share)| run.weights.iter().map(move |weight| share * weight))
        .collect();
    let pool: Vec<Particle> = runs.into_iter().flat_map(|run| run.particles).collect();
    let spread = particles::spread(reference, &resample(&pool, &weights, RUNS * SMALLEST_RUN, random));

    let starts = resample(&pool, &weights, count, random);
    let mut particles = starts.clone();
    let mut ess = 0.0;
    for _ in 0..LAST_ROUNDS {
        schedule.last.apply(target, reference, &mut particles, random);
        let moved = if spread > 0.0 { mean_distance(reference, &particles, &starts) / spread } else { 1.0 };
        ess = effective_draws(count, (1.0 - moved).max(0.0), pool_size);
        if ess >= NEARLY_INDEPENDENT * count as f64 {
            break;
        }
    }
    Some(Batch { particles, ess, r_hat })
}

/// Compares the runs on the score, the size, and a sum of random marks, which tells apart modes of equal score and size.
fn agreement(schedule: &Schedule, runs: &[Run], shares: &[f64], random: &mut Random) -> Agreement {
    let reference = &schedule.reference;
    let marks: Vec<f64> = reference.groups().order.iter().map(|_| random::normal(random)).collect();
    let statistics = |Particle { members, excess }: &Particle| {
        [
            excess + reference.log_probability(members),
            members.len() as f64,
            members.iter().map(|&item| marks[item]).sum(),
        ]
    };
    let observe = |(run, share): (&Run, &f64)| {
        let weighted = run.particles.iter().zip(&run.weights).filter(|(_, weight)| **weight > 0.0);
        weighted
            .map(|(particle, weight)| Observed { weight: share * weight, statistics: statistics(particle) })
            .collect()
    };
    Agreement::of(&runs.iter().zip(shares).map(observe).collect::<Vec<_>>())
}
