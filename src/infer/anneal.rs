//! A cloud of particles, carried from a proposal Q to the model along Q^(1 − t) exp(t f).

use std::f64::consts::LN_2;

use rand::RngExt;

use super::proposal::Proposal;
use crate::linalg::vector;
use crate::model::math::variance;
use crate::model::random::{self, Random};
use crate::model::{SetFunction, Subsets};

/// Q, and with it the moves.
#[derive(Clone, Copy)]
pub(super) enum Start<'a> {
    /// Subsets of one size, which swap items.
    Sized(&'a Proposal, usize),
    /// Uniform subsets of any size, which flip items.
    Free,
}

pub(super) struct Cloud<'a> {
    function: &'a dyn SetFunction,
    start: Start<'a>,
    pub particles: Subsets,
    densities: Vec<Density>,
    /// Each particle's share, summing to 1, or all 0 if every particle is impossible.
    pub weights: Vec<f64>,
    temperature: f64,
    /// Its exponential is unbiased for the normaliser at this temperature, if the schedule was fixed beforehand.
    pub log_z: f64,
}

#[derive(Clone, Copy)]
struct Density {
    log_q: f64,
    /// f − log Q
    excess: f64,
}

/// One proposal for each particle, its score or gain, and the particles after the move.
#[derive(Default)]
struct Step {
    proposals: Subsets,
    log_ratios: Vec<f64>,
    values: Vec<f64>,
    moved: Subsets,
}

/// Adaptive steps take at most this many temperatures.
const MOST_STEPS: usize = 200;

impl<'a> Cloud<'a> {
    pub fn draw(function: &'a dyn SetFunction, start: Start<'a>, count: usize, random: &mut Random) -> Self {
        let (n, mut particles) = (function.items(), Subsets::default());
        for _ in 0..count {
            particles.push_with(|items| match start {
                Start::Sized(proposal, size) => proposal.sets.draw(size, random, items),
                Start::Free => items.extend((0..n).filter(|_| random.random())),
            });
        }
        let density = |(subset, score): (&[usize], f64)| {
            let log_q = if let Start::Sized(proposal, _) = start {
                proposal.sets.log_probability(subset)
            } else {
                -LN_2 * n as f64
            };
            Density { log_q, excess: score - log_q }
        };
        let densities = particles.iter().zip(function.score_all(&particles)).map(density).collect();
        Self {
            function,
            start,
            particles,
            densities,
            weights: vec![1.0 / count as f64; count],
            temperature: 0.0,
            log_z: 0.0,
        }
    }

    /// f of a particle.
    pub fn score(&self, index: usize) -> f64 {
        self.densities[index].excess + self.densities[index].log_q
    }

    /// Follows temperatures that end at 1. With that one alone, this is importance sampling.
    pub fn follow(&mut self, schedule: &[f64], moves: usize, random: &mut Random) {
        for &temperature in schedule {
            self.reweigh(temperature);
            if temperature < 1.0 {
                self.refresh(self.weights.len(), moves, random);
            }
        }
    }

    /// Goes to temperature 1 in steps that keep the weights even, and returns those temperatures.
    pub fn explore(&mut self, moves: usize, random: &mut Random) -> Vec<f64> {
        let mut schedule = Vec::new();
        while self.temperature < 1.0 {
            let possible: Vec<f64> =
                self.densities.iter().map(|density| density.excess).filter(|excess| excess.is_finite()).collect();
            let even = if possible.is_empty() { 1.0 } else { 0.6 / variance(&possible).sqrt() };
            // The spread can be small just before clusters form, so no step is long.
            let longest = if schedule.is_empty() { 0.25 } else { self.temperature.min(0.25) };
            let next = self.temperature + even.min(longest).max(self.temperature / 20.0).max(1e-12);
            schedule.push(if next > 0.999 || schedule.len() == MOST_STEPS { 1.0 } else { next });
            self.reweigh(schedule[schedule.len() - 1]);
            self.refresh(self.weights.len(), moves, random);
        }
        schedule
    }

    fn reweigh(&mut self, temperature: f64) {
        let step = temperature - std::mem::replace(&mut self.temperature, temperature);
        self.weights.iter_mut().zip(&self.densities).for_each(|(weight, density)| *weight = step * density.excess);
        self.log_z += vector::normalise(&mut self.weights) - (self.weights.len() as f64).ln();
    }

    /// Resamples `count` equally weighted particles, then proposes that many moves to each.
    pub fn refresh(&mut self, count: usize, moves: usize, random: &mut Random) {
        if self.log_z == f64::NEG_INFINITY {
            return;
        }
        // Stratified: each particle has a uniform of its own, so no periodic pattern can lock in.
        let (mut parent, mut reached) = (0, self.weights[0]);
        let last = self.weights.iter().rposition(|&weight| weight > 0.0).unwrap_or(0);
        let next_parent = |child: usize| {
            let target = (child as f64 + random::uniform(random)) / count as f64;
            while reached <= target && parent < last {
                parent += 1;
                reached += self.weights[parent];
            }
            parent
        };
        let parents: Vec<usize> = (0..count).map(next_parent).collect();
        self.particles = parents.iter().map(|&parent| self.particles.get(parent)).collect();
        self.densities = parents.iter().map(|&parent| self.densities[parent]).collect();
        self.weights = vec![1.0 / count as f64; count];
        with_scratch!(|step: Step| for _ in 0..moves {
            step.proposals.clear();
            step.moved.clear();
            match self.start {
                Start::Sized(proposal, _) => self.swap(proposal, step, random),
                Start::Free => self.flip(step, random),
            }
            std::mem::swap(&mut self.particles, &mut step.moved);
        });
    }

    fn swap(&mut self, proposal: &Proposal, step: &mut Step, random: &mut Random) {
        step.log_ratios.clear();
        for particle in self.particles.iter() {
            let swap = proposal.swap(particle, random);
            step.log_ratios.push(swap.map_or(f64::NEG_INFINITY, |swap| swap.2));
            // A particle that stays proposes the empty set, which costs nothing to score.
            step.proposals.push_with(|items| {
                if let Some((place, item, _)) = swap {
                    items.extend(particle.iter().map(|&member| if member == particle[place] { item } else { member }));
                }
            });
        }
        step.values.resize(self.densities.len(), 0.0);
        self.function.scores(&step.proposals, &mut step.values);
        for (index, old) in self.densities.iter_mut().enumerate() {
            let (proposed, mut kept) = (step.proposals.get(index), self.particles.get(index));
            if !proposed.is_empty() {
                let log_q = proposal.sets.log_probability(proposed);
                let excess = step.values[index] - log_q;
                if random::accept(
                    step.log_ratios[index] + log_q - old.log_q + self.temperature * (excess - old.excess),
                    random,
                ) {
                    (kept, *old) = (proposed, Density { log_q, excess });
                }
            }
            step.moved.push_with(|items| items.extend_from_slice(kept));
        }
    }

    fn flip(&mut self, step: &mut Step, random: &mut Random) {
        let n = self.function.items();
        self.particles.iter().for_each(|particle| step.proposals.push_ending_in(particle, random.random_range(0..n)));
        step.values.resize(self.densities.len(), 0.0);
        self.function.gains(&step.proposals, &mut step.values);
        for (index, density) in self.densities.iter_mut().enumerate() {
            let (with, mut kept) = (step.proposals.get(index), self.particles.get(index));
            let (change, flipped) = if with.len() > kept.len() {
                (step.values[index], with)
            } else {
                (-step.values[index], &with[..with.len() - 1])
            };
            if change.is_finite() && random::accept(self.temperature * change, random) {
                (kept, density.excess) = (flipped, density.excess + change);
            }
            step.moved.push_with(|items| items.extend_from_slice(kept));
        }
    }
}
