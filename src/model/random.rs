//! Seeded random streams. Parallel work takes one stream a task, so results do not depend on the thread count.

use rand::{RngExt, SeedableRng};

pub(crate) type Random = rand_chacha::ChaCha8Rng;

/// Stream `index` of a seed.
pub(crate) fn stream(seed: u64, index: usize) -> Random {
    let mut random = Random::seed_from_u64(seed);
    random.set_stream(index as u64);
    random
}

/// An unrelated seed for one stage of a computation.
pub(crate) fn derive(seed: u64, stage: usize) -> u64 {
    stream(seed, !stage).random()
}

pub(crate) fn uniform(random: &mut Random) -> f64 {
    random.random()
}

pub(crate) fn normal(random: &mut Random) -> f64 {
    random.sample(rand_distr::StandardNormal)
}

/// Accepts a Metropolis proposal. NaN, from −∞ on both sides, is a rejection.
pub(crate) fn accept(log_ratio: f64, random: &mut Random) -> bool {
    log_ratio >= 0.0 || uniform(random) < log_ratio.exp()
}

/// A position drawn in proportion to `weights`, which sum to `total`. Never one of weight 0.
pub(crate) fn pick(weights: &[f64], total: f64, random: &mut Random) -> usize {
    let mut left = uniform(random) * total;
    let found = weights.iter().position(|weight| {
        left -= weight;
        left < 0.0
    });
    found.or_else(|| weights.iter().rposition(|&weight| weight > 0.0)).unwrap_or(0)
}

/// Many draws from one list of weights.
#[derive(Clone, Default)]
pub(crate) struct Categorical {
    cumulative: Vec<f64>,
}

impl Categorical {
    pub fn new(weights: impl IntoIterator<Item = f64>) -> Self {
        let mut total = 0.0;
        let running = weights.into_iter().map(|weight| {
            total += weight;
            total
        });
        Self { cumulative: running.collect() }
    }

    pub fn from_logs(log_weights: &[f64]) -> Self {
        let mut weights = log_weights.to_vec();
        crate::linalg::vector::normalise(&mut weights);
        Self::new(weights)
    }

    pub fn draw(&self, random: &mut Random) -> usize {
        let last = self.cumulative.len() - 1;
        let target = uniform(random) * self.cumulative[last];
        self.cumulative.partition_point(|&sum| sum <= target).min(last)
    }
}

/// Moves `count` uniformly chosen entries to the front, and returns them.
pub(crate) fn choose_front<'a>(pool: &'a mut [usize], count: usize, random: &mut Random) -> &'a [usize] {
    for at in 0..count {
        pool.swap(at, random.random_range(at..pool.len()));
    }
    &pool[..count]
}
