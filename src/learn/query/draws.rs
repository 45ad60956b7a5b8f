//! Samples: a component and a size by their mass, then a subset from the filter's particles there, moved on by swaps.

use rand::RngExt;
use rand::seq::SliceRandom;
use rayon::prelude::*;

use super::event::{Event, Positions, Stratum};
use crate::infer::agreement::{Agreement, Draws, MIXED, Observed, effective_draws};
use crate::infer::errors::{Goal, LONGEST};
use crate::infer::estimator::Observer;
use crate::learn::BasketModel;
use crate::learn::filter::{Buffers, Fixed, Found, Level, Plan, Target, systematic};
use crate::learn::particle::Particle;
use crate::linalg::vector;
use crate::model::SetFunction;
use crate::model::math::log_sum_exp;
use crate::model::random::{self, Categorical, Random};
use crate::{Conditional, Result};

/// The runs of each kind in a pool.
const RUNS: usize = 4;
/// A pool has a particle of each kind for each draw, and at least this many.
const SMALLEST_POOL: usize = 32;
/// Draws from one pool.
const BATCH: usize = 4096;
/// The swaps that move a draw on, for each of its members.
const SWEEPS: usize = 3;

pub fn draw(model: &BasketModel, given: &Conditional, count: usize, seed: u64) -> Result<Draws> {
    let positions = Positions::new(given);
    let fixed = Fixed { included: &given.included, excluded: &positions.excluded };
    let size = given.whole_size();
    let mut event = Event::new(model, fixed, size, &given.monitor)?;
    // A few draws cannot show even a rough error in the masses.
    let noise = Draws::noise(count).max(0.25 / (count as f64).sqrt());
    let survey = event.survey(&[Goal { std_error: noise, budget: LONGEST / 4.0 }], Observer::NOTHING, seed)?;
    let log_z = survey.log_z().value;
    given.finish(log_z, ())?;
    let mut draws = Draws::doubting(event.doubts(&survey, size, seed)?, count, log_z);

    // Without fixed items the model's own weights are right by definition.
    let masses_of = |stratum: &Stratum| if given.all_free() { stratum.expected.clone() } else { stratum.found.clone() };
    let masses: Vec<Vec<f64>> = event.strata.iter().map(masses_of).collect();
    let totals: Vec<f64> = masses.iter().map(|masses| log_sum_exp(masses)).chain([event.closed.log_mass]).collect();
    let mut random = random::stream(seed, 0);
    let counts = multinomial(&totals, count, &mut random);

    given.monitor.start("drawing subsets", count as u64);
    let mut unexplained = 0.0;
    for ((stratum, masses), &own) in event.strata.iter().zip(&masses).zip(&counts) {
        for done in (0..own).step_by(BATCH) {
            let length = BATCH.min(own - done);
            let wanted = multinomial(masses, length, &mut random);
            let share = length as f64 / count as f64;
            let batch = event.sound_batch(stratum, &wanted, survey.swaps, share * LONGEST / 2.0, &mut random)?;
            draws.subsets.extend(batch.subsets);
            draws.ess += batch.ess;
            // Strata count by their draws, or one of a hundred would always seem not to have mixed.
            unexplained += share * (batch.r_hat.powi(2) - 1.0);
            given.monitor.advance(length as u64);
        }
    }
    let closed = counts[event.strata.len()];
    draws.subsets.extend((0..closed).map(|_| event.closed.draw(&mut random)));
    draws.ess += closed as f64;
    draws.r_hat = (1.0 + unexplained).sqrt();
    draws.subsets.iter_mut().for_each(|subset| *subset = positions.of(subset).collect());
    draws.subsets.shuffle(&mut random);
    Ok(draws.checked())
}

/// How many of `count` draws fall on each of these log weights.
fn multinomial(log_weights: &[f64], count: usize, random: &mut Random) -> Vec<usize> {
    let draws = Categorical::from_logs(log_weights);
    let mut counts = vec![0; log_weights.len()];
    (0..count).for_each(|_| counts[draws.draw(random)] += 1);
    counts
}

/// Draws from one pool.
struct Batch {
    subsets: Vec<Vec<usize>>,
    ess: f64,
    r_hat: f64,
}

/// What one run found at one size: log Zₖ, and its subsets with their weights.
#[derive(Clone, Default)]
struct Kept {
    log_z: f64,
    subsets: Vec<(Vec<usize>, f64)>,
}

impl Event<'_> {
    /// `wanted` draws of each size. The pool grows until its runs agree, or `budget` nanoseconds are spent.
    fn sound_batch(
        &self,
        stratum: &Stratum,
        wanted: &[usize],
        swaps: usize,
        mut budget: f64,
        random: &mut Random,
    ) -> Result<Batch> {
        const GROWTH: usize = 3;
        const LARGEST_POOL: usize = GROWTH * GROWTH * BATCH;
        let largest = wanted.iter().rposition(|&count| count > 0).unwrap_or(0);
        let shares: Vec<f64> = wanted[..=largest].iter().map(|&count| count as f64).collect();
        let mut target = self.target(stratum, &shares, random.random())?;
        target.first = wanted.iter().position(|&count| count > 0).unwrap_or(largest);
        let count: usize = wanted.iter().sum();
        let affordable = (budget / target.cost(swaps)) as usize;
        let mut particles = count.min(affordable).max(SMALLEST_POOL);
        loop {
            let mut pool = self.pool(&target, particles, swaps, random.random())?;
            let agreement = weigh_runs(&mut pool, &target, random);
            let cost = particles as f64 * target.cost(swaps);
            budget -= cost;
            particles *= GROWTH;
            if agreement.r_hat <= MIXED || budget < GROWTH as f64 * cost || particles > LARGEST_POOL {
                let (subsets, memory) = self.moved_draws(&pool, &target, wanted, random)?;
                let ess = effective_draws(count, memory, agreement.pool_size);
                return Ok(Batch { subsets, ess, r_hat: agreement.r_hat });
            }
        }
    }

    /// By run and size.
    fn pool(&self, target: &Target, particles: usize, swaps: usize, seed: u64) -> Result<Vec<Vec<Kept>>> {
        let run = |(index, &plan): (usize, &Plan)| {
            let mut kept = vec![Kept::default(); target.levels.len()];
            let mut keep = |Found { size, log_z, subsets }: Found| {
                let wanted = subsets.into_iter().filter(|_| target.shares[size] > 0.0);
                kept[size] =
                    Kept { log_z, subsets: wanted.map(|(members, weight)| (members.to_vec(), weight)).collect() };
            };
            target.run(plan, random::stream(seed, index), &mut [], &mut keep).map(|_| kept)
        };
        target.plans(particles, RUNS, swaps).par_iter().enumerate().with_max_len(1).map(run).collect()
    }

    /// The draws, and how much they still have in common with the particles that they began as, from 0 to 1.
    fn moved_draws(
        &self,
        pool: &[Vec<Kept>],
        target: &Target,
        wanted: &[usize],
        random: &mut Random,
    ) -> Result<(Vec<Vec<usize>>, f64)> {
        let mut starts: Vec<&[usize]> = Vec::new();
        for size in (0..wanted.len()).filter(|&size| wanted[size] > 0) {
            let subsets = || pool.iter().flat_map(|run| &run[size].subsets);
            let weights: Vec<f64> = subsets().map(|(_, weight)| weight / target.shares[size]).collect();
            for ((members, _), copies) in subsets().zip(systematic(&weights, wanted[size], random)) {
                starts.extend(std::iter::repeat_n(&members[..], copies));
            }
        }
        let seed = random.random();
        let moved = |(index, start): (usize, &&[usize])| {
            let level: &Level = &target.levels[start.len()];
            let mut buffers = Buffers::new(self.model.items(), random::stream(seed, index));
            let mut particle = Particle::new(level.scorer, start);
            for _ in 0..SWEEPS {
                self.monitor.check()?;
                level.swap(&mut particle, start.len() - level.pinned(), &mut buffers);
            }
            Ok(particle.members)
        };
        let subsets = starts.par_iter().enumerate().map(moved).collect::<Result<Vec<_>>>()?;

        // A draw's distance from its start, against that from the start of another of its size.
        let mut travelled = 0;
        let mut apart = 0;
        let mut done = 0;
        for same_size in starts.chunk_by(|a, b| a.len() == b.len()) {
            let others = same_size.iter().cycle().skip(same_size.len() / 2);
            for ((subset, start), other) in subsets[done..].iter().zip(same_size).zip(others) {
                travelled += subset.iter().filter(|item| !start.contains(item)).count();
                apart += subset.iter().filter(|item| !other.contains(item)).count();
            }
            done += same_size.len();
        }
        Ok((subsets, if apart > travelled { 1.0 - travelled as f64 / apart as f64 } else { 0.0 }))
    }
}

/// Scales the weights so that each size's sum over all runs is its wanted share, and compares the runs on the sum of
/// the fields and on a sum of random marks. Each is taken from its mean at the subset's size.
fn weigh_runs(pool: &mut [Vec<Kept>], target: &Target, random: &mut Random) -> Agreement {
    let scorer = target.levels[0].scorer;
    let marks: Vec<f64> = (0..scorer.items()).map(|_| random::normal(random)).collect();
    let mut runs: Vec<Vec<Observed<2>>> = vec![Vec::new(); pool.len()];
    for (size, share) in target.shares.iter().enumerate().filter(|(_, share)| **share > 0.0) {
        let mut run_shares: Vec<f64> = pool.iter().map(|run| run[size].log_z).collect();
        vector::normalise(&mut run_shares);
        let before: Vec<usize> = runs.iter().map(Vec::len).collect();
        let mut centre = [0.0; 2];
        for ((run, observed), run_share) in pool.iter_mut().zip(&mut runs).zip(run_shares) {
            for (members, weight) in &mut run[size].subsets {
                let over = |values: &[f64]| members.iter().map(|&item| values[item]).sum::<f64>();
                let statistics = [over(&target.levels[size].fields), over(&marks)];
                vector::add_scaled(&mut centre, run_share * *weight, &statistics);
                *weight *= run_share * share;
                observed.push(Observed { weight: *weight, statistics });
            }
        }
        for observed in runs.iter_mut().zip(before).flat_map(|(run, before)| &mut run[before..]) {
            vector::add_scaled(&mut observed.statistics, -1.0, &centre);
        }
    }
    Agreement::of(&runs)
}
