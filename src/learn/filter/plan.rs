//! How the filter's runs start, how many particles they have, and what they cost.

use super::Target;

/// The fewest particles at any size.
pub const LEAST_PARTICLES: usize = 2;
/// The most particles in one run, and the entries that they may hold, which is 32 MiB. More particles make more runs.
const MOST_PARTICLES: usize = 1024;
const MOST_ENTRIES: usize = 2 << 20;

/// How a run starts, and how much it does.
#[derive(Clone, Copy)]
pub struct Plan {
    /// The size to anneal at, or the number of included items to grow from those.
    pub start: usize,
    pub particles: usize,
    /// Gibbs swaps a particle and step.
    pub swaps: usize,
}

/// The temperatures of an annealed start. The variance of the scores grows with the size.
pub fn temperatures(size: usize) -> usize {
    8 + 2 * size
}

/// The share of a run's particles that go on to sizes with this share of the baskets. Rare sizes need fewer.
pub fn thinning(share: f64) -> f64 {
    (4.0 * share).sqrt().clamp(0.05, 1.0)
}

impl Target<'_> {
    /// The size that this share of the wanted baskets do not exceed.
    pub fn quantile(&self, level: f64) -> usize {
        let mut below = 0.0;
        let passes = |&size: &usize| {
            below += self.shares[size];
            below >= level
        };
        (self.first..self.shares.len()).find(passes).unwrap_or(self.first)
    }

    /// About how many nanoseconds a particle of each kind takes, together.
    pub fn cost(&self, swaps: usize) -> f64 {
        let step_cost = |size: usize| (2 + swaps) as f64 * self.levels[0].scorer.move_cost(size);
        let thinned = |size: usize| thinning(self.shares[size.max(self.first)..].iter().sum());
        let sizes = self.levels[0].pinned() + 1..self.shares.len();
        let climb: f64 = sizes.map(|size| thinned(size) * step_cost(size)).sum();
        let median = self.quantile(0.5);
        2.0 * climb + temperatures(median) as f64 * step_cost(median)
    }

    /// Runs that grow, then as many that anneal at evenly spaced quantiles of the size. Each kind has about `particles`
    /// in all, in a multiple of `runs`.
    pub fn plans(&self, particles: usize, runs: usize, swaps: usize) -> Vec<Plan> {
        let most = (MOST_ENTRIES / self.levels[0].scorer.items()).clamp(LEAST_PARTICLES, MOST_PARTICLES);
        let runs = particles.div_ceil(most).max(1).next_multiple_of(runs);
        let particles = (particles / runs).max(LEAST_PARTICLES);
        let grown = std::iter::repeat_n(self.levels[0].pinned(), runs);
        let annealed = (0..runs).map(|run| self.quantile((run as f64 + 0.5) / runs as f64));
        grown.chain(annealed).map(|start| Plan { start, particles, swaps }).collect()
    }
}
