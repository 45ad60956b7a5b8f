//! One component at one size, as a target for particles, and the moves that they make.

use rand::RngExt;

use crate::learn::particle::Particle;
use crate::learn::scorer::Scorer;
use crate::linalg::{couplings, vector};
use crate::model::random::{self, Random};
use crate::{Monitor, Result};

/// The items that a condition fixes.
#[derive(Clone, Copy, Default)]
pub struct Fixed<'a> {
    /// They are the first members of every particle, and never leave.
    pub included: &'a [usize],
    pub excluded: &'a [usize],
}

/// The score Σ fields + strength · tr φ(L\[A\]) + pair strength · Σ Sᵢⱼ.
#[derive(Clone)]
pub struct Level<'a> {
    pub scorer: &'a Scorer,
    pub fields: Vec<f64>,
    pub strength: f64,
    pub pair_strength: f64,
    pub fixed: Fixed<'a>,
}

/// Working memory for moves.
pub struct Buffers {
    pub random: Random,
    /// A weight for each item.
    pub outsiders: Vec<f64>,
    /// A weight for each member that can leave.
    members: Vec<f64>,
}

impl Buffers {
    pub fn new(items: usize, random: Random) -> Self {
        Self { random, outsiders: vec![0.0; items], members: Vec::new() }
    }
}

impl<'a> Level<'a> {
    pub fn new(scorer: &'a Scorer, offsets: &[f64], size: usize) -> Self {
        let mut fields = vec![0.0; scorer.items()];
        let drift = (scorer.drift_weight(size), &scorer.weights.drift[..]);
        couplings::combine(&mut fields, &scorer.weights.quality, (1.0, offsets), drift);
        let fixed = Fixed::default();
        Self { scorer, fields, strength: scorer.strength(size), pair_strength: scorer.pair_strength(size), fixed }
    }

    /// The same within an event.
    pub fn given(mut self, fixed: Fixed<'a>) -> Self {
        fixed.excluded.iter().for_each(|&item| self.fields[item] = f64::NEG_INFINITY);
        Self { fixed, ..self }
    }

    /// The number of members that cannot leave.
    pub fn pinned(&self) -> usize {
        self.fixed.included.len()
    }

    /// `share` of this score, and the rest of that of independent items with these log odds.
    pub fn tempered(&self, share: f64, log_odds: &[f64]) -> Self {
        let mut fields = self.fields.clone();
        couplings::combine(&mut fields, log_odds, (share, &self.fields), (-share, log_odds));
        Self { fields, strength: share * self.strength, pair_strength: share * self.pair_strength, ..*self }
    }

    pub fn score_of(&self, members: &[usize], trace: f64, pair_total: f64) -> f64 {
        let fields: f64 = members.iter().map(|&item| self.fields[item]).sum();
        fields + self.strength * trace + self.pair_strength * pair_total
    }

    pub fn score(&self, particle: &Particle) -> f64 {
        self.score_of(&particle.members, particle.trace, particle.pair_total)
    }

    /// The gain of one item, for a refreshed particle.
    pub fn gain(&self, particle: &Particle, item: usize) -> f64 {
        self.fields[item] + self.strength * particle.kernel_gains[item] + self.pair_strength * particle.pair_gains[item]
    }

    /// The gain of each item from `first` on, with −∞ for members.
    pub fn gains_from(&self, particle: &mut Particle, first: usize, gains: &mut [f64]) {
        particle.refresh(self.scorer);
        let by_kernel = (self.strength, &particle.kernel_gains[first..]);
        let by_pairs = (self.pair_strength, &particle.pair_gains[first..]);
        couplings::combine(&mut gains[first..], &self.fields[first..], by_kernel, by_pairs);
        particle.members.iter().for_each(|&item| gains[item] = f64::NEG_INFINITY);
    }

    /// Fills `weights` in proportion to exp of each outsider's gain. Returns their sum, and log Σ exp gain.
    fn weigh(&self, particle: &mut Particle, weights: &mut [f64]) -> (f64, f64) {
        if particle.members.len() + self.fixed.excluded.len() == weights.len() {
            return (0.0, f64::NEG_INFINITY);
        }
        self.gains_from(particle, 0, weights);
        let top = vector::largest(weights);
        let total = vector::exp_shifted(weights, top);
        (total, top + total.ln())
    }

    /// Adds an outsider in proportion to exp of its gain, and returns the log of the chance of that choice.
    fn add_drawn(&self, particle: &mut Particle, buffers: &mut Buffers) -> f64 {
        let (total, log_total) = self.weigh(particle, &mut buffers.outsiders);
        let item = couplings::position_of(&buffers.outsiders, total * random::uniform(&mut buffers.random));
        let log_chance = self.gain(particle, item) - log_total;
        particle.add(self.scorer, item);
        log_chance
    }

    /// Gibbs swaps: a random member leaves, and its place is filled in proportion to exp of the gains.
    pub fn swap(&self, particle: &mut Particle, swaps: usize, buffers: &mut Buffers) {
        let movable = self.pinned()..particle.members.len();
        for _ in (0..swaps).take_while(|_| !movable.is_empty()) {
            particle.remove_at(self.scorer, buffers.random.random_range(movable.clone()));
            self.add_drawn(particle, buffers);
        }
    }

    /// Each item's mean gain at a few likely subsets of this size, which is a step of the mean field. It is finite.
    pub fn mean_gains(&self, size: usize, buffers: &mut Buffers, monitor: &Monitor) -> Result<Vec<f64>> {
        const SUBSETS: usize = 8;
        let mut means = vec![0.0; self.fields.len()];
        for _ in 0..SUBSETS {
            let mut particle = Particle::new(self.scorer, self.fixed.included);
            while particle.members.len() < size {
                monitor.check()?;
                self.add_drawn(&mut particle, buffers);
                self.swap(&mut particle, 1, buffers);
            }
            particle.refresh(self.scorer);
            for (item, mean) in means.iter_mut().enumerate() {
                *mean += self.gain(&particle, item) / SUBSETS as f64;
            }
        }
        self.fixed.excluded.iter().for_each(|&item| means[item] = 0.0);
        Ok(means)
    }

    /// Weighs each member j as the one to leave by 1 / (Σ exp gain over outsiders + exp gain of j), and returns the sum.
    ///
    /// That is the backward kernel of least variance if items are independent. A uniform one would often remove an
    /// item that is nearly always there, to reach a subset that no particle is ever at.
    fn weigh_leaving(&self, particle: &mut Particle, buffers: &mut Buffers) -> f64 {
        let (_, log_outside) = self.weigh(particle, &mut buffers.outsiders);
        particle.refresh(self.scorer);
        let weights = &mut buffers.members;
        weights.clear();
        weights.extend(particle.members[self.pinned()..].iter().map(|&item| self.gain(particle, item)));
        let shift = weights.iter().copied().fold(f64::INFINITY, f64::min).max(log_outside);
        vector::exp_shifted(weights, shift);
        let outside = (log_outside - shift).exp();
        weights.iter_mut().for_each(|weight| *weight = 1.0 / (outside + *weight));
        weights.iter().sum()
    }

    /// Adds an item to a particle of the level below, and returns the log of its importance weight at this one.
    pub fn grow(&self, below: &Self, particle: &mut Particle, buffers: &mut Buffers) -> f64 {
        let before = below.score(particle);
        let log_forward = self.add_drawn(particle, buffers);
        let total = self.weigh_leaving(particle, buffers);
        let log_backward = (buffers.members[buffers.members.len() - 1] / total).ln();
        self.score(particle) + log_backward - before - log_forward
    }

    /// The reverse of [`Level::grow`], for a particle of the level above.
    pub fn shrink(&self, above: &Self, particle: &mut Particle, buffers: &mut Buffers) -> f64 {
        let before = above.score(particle);
        let total = above.weigh_leaving(particle, buffers);
        let position = random::pick(&buffers.members, total, &mut buffers.random);
        let log_forward = (buffers.members[position] / total).ln();
        let item = particle.remove_at(self.scorer, self.pinned() + position);
        let (_, log_total) = above.weigh(particle, &mut buffers.outsiders);
        self.score(particle) + above.gain(particle, item) - log_total - before - log_forward
    }
}
