//! A cloud of particles of one size, carried from a proposal Q to the model along Q^(1 − t) exp(t f).

use super::proposal::Proposal;
use crate::linalg::vector;
use crate::model::math::variance;
use crate::model::random::{self, Random};
use crate::model::{SetFunction, Subsets};

pub(super) struct Cloud<'a> {
    function: &'a dyn SetFunction,
    proposal: &'a Proposal,
    size: usize,
    items: Vec<usize>,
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

/// Adaptive steps take at most this many temperatures.
const MOST_STEPS: usize = 200;

impl<'a> Cloud<'a> {
    pub fn draw(
        function: &'a dyn SetFunction,
        proposal: &'a Proposal,
        size: usize,
        count: usize,
        random: &mut Random,
    ) -> Self {
        let (items, densities) = with_scratch!(|subsets: Subsets| {
            subsets.clear();
            (0..count).for_each(|_| subsets.push_with(|items| proposal.sets.draw(size, random, items)));
            let density = |(subset, score): (&[usize], f64)| {
                let log_q = proposal.sets.log_probability(subset);
                Density { log_q, excess: score - log_q }
            };
            (
                subsets.iter().flatten().copied().collect(),
                subsets.iter().zip(function.score_all(subsets)).map(density).collect(),
            )
        });
        let weights = vec![1.0 / count as f64; count];
        Self { function, proposal, size, items, densities, weights, temperature: 0.0, log_z: 0.0 }
    }

    pub fn particle(&self, index: usize) -> &[usize] {
        &self.items[index * self.size..][..self.size]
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

    /// Resamples `count` equally weighted particles, then proposes that many swaps to each.
    pub fn refresh(&mut self, count: usize, moves: usize, random: &mut Random) {
        if self.log_z == f64::NEG_INFINITY {
            return;
        }
        // Stratified: each particle has a uniform of its own, so no periodic pattern can lock in.
        let (mut parent, mut reached) = (0, self.weights[0]);
        let last = self.weights.iter().rposition(|&weight| weight > 0.0).unwrap_or(0);
        let (mut items, mut densities) = (Vec::with_capacity(count * self.size), Vec::with_capacity(count));
        for child in 0..count {
            let target = (child as f64 + random::uniform(random)) / count as f64;
            while reached <= target && parent < last {
                parent += 1;
                reached += self.weights[parent];
            }
            items.extend_from_slice(self.particle(parent));
            densities.push(self.densities[parent]);
        }
        (self.items, self.densities, self.weights) = (items, densities, vec![1.0 / count as f64; count]);
        (0..moves).for_each(|_| self.swap_once(random));
    }

    fn swap_once(&mut self, random: &mut Random) {
        with_scratch!(|scratch: (Subsets, Vec<(usize, usize, f64)>, Vec<f64>)| {
            let (subsets, swaps, scores) = scratch;
            subsets.clear();
            swaps.clear();
            for (index, particle) in self.items.chunks(self.size).enumerate() {
                if let Some((place, item, log_ratio)) = self.proposal.swap(particle, random) {
                    subsets.push(particle.iter().map(|&member| if member == particle[place] { item } else { member }));
                    swaps.push((index, place, log_ratio));
                }
            }
            scores.resize(swaps.len(), 0.0);
            self.function.scores(subsets, scores);
            for ((&(index, place, log_ratio), subset), score) in swaps.iter().zip(subsets.iter()).zip(scores.iter()) {
                let log_q = self.proposal.sets.log_probability(subset);
                let (old, excess) = (self.densities[index], score - log_q);
                if random::accept(log_ratio + log_q - old.log_q + self.temperature * (excess - old.excess), random) {
                    (self.items[index * self.size + place], self.densities[index]) =
                        (subset[place], Density { log_q, excess });
                }
            }
        });
    }
}
