//! The paper's learners exactly as published: plain gradient descent on V, at full rank, with no penalty.

use std::fmt;

use ndarray::Array2;
use rand::RngExt;

use super::Baskets;
use super::blocks::Blocks;
use super::objectives::{Lpsd, RatioMatching};
use crate::linalg::dense;
use crate::model::random::{self, Random};
use crate::{Error, Kernel, Phi, Result};

/// What [`Descent`] minimises.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Objective {
    /// Ratio matching, on minibatches of 10 baskets × 10 items. The gradient is their mean times N/10.
    RatioMatching,
    /// The localised pseudo-spherical divergence, on all distinct baskets.
    Lpsd,
}

/// The paper's training loop, one step at a time.
///
/// On real baskets it drives L to zero. [`BasketModel::fit`](crate::BasketModel::fit) gives models that fit.
pub struct Descent<'a> {
    baskets: &'a Baskets,
    loss: Loss,
    blocks: Blocks,
    factor: Vec<f64>,
    gradient: Vec<f64>,
    slopes: Vec<f64>,
    pool: Vec<usize>,
    random: Random,
}

enum Loss {
    RatioMatching(RatioMatching),
    Lpsd(Lpsd),
}

/// The baskets, and the items, in a minibatch.
const SIDE: usize = 10;
const MOST_ITEMS: usize = 5000;
/// Smaller entries of V become 0. Their products would be subnormal, which slows arithmetic a hundredfold.
const TINY: f64 = 1e-100;

impl<'a> Descent<'a> {
    /// Starts at the Cholesky factor of a draw from Wishart(N, I)/N, which depends on the seed alone.
    pub fn new(baskets: &'a Baskets, phi: &Phi, objective: Objective, seed: u64) -> Result<Self> {
        let n = baskets.items();
        require!(n <= MOST_ITEMS, TooLarge, "{n} items are past the limit of {MOST_ITEMS} for learning at full rank");
        let start = Kernel::wishart(n, seed)?;
        let factor = dense::cholesky(n, |i, j| start.entry(i, j))
            .ok_or_else(|| Error::Diverged("the start is singular".into()))?;
        let mut blocks = Blocks::new(n, phi)?;
        let loss = match objective {
            Objective::RatioMatching => Loss::RatioMatching(RatioMatching::default()),
            Objective::Lpsd => {
                let lpsd = Lpsd::new(baskets);
                blocks.set(&lpsd.subsets);
                Loss::Lpsd(lpsd)
            }
        };
        let (factor, gradient, random) = (factor.into_iter().collect(), vec![0.0; n * n], random::stream(seed, 1));
        Ok(Self { baskets, loss, blocks, factor, gradient, slopes: Vec::new(), pool: (0..n).collect(), random })
    }

    /// V ← V − rate · ∂loss/∂V. Returns the loss before the step.
    pub fn step(&mut self, rate: f64) -> Result<f64> {
        let n = self.baskets.items();
        if let Loss::RatioMatching(batch) = &mut self.loss {
            let items = random::choose_front(&mut self.pool, SIDE.min(n), &mut self.random);
            let weight = n as f64 / (SIDE * SIDE * items.len()) as f64;
            batch.clear();
            for _ in 0..SIDE {
                let basket = self.baskets.sets.get(self.random.random_range(0..self.baskets.sets.len()));
                batch.add(basket, items.iter().map(|&item| (item, weight)));
            }
            self.blocks.set(&batch.subsets);
        }
        self.blocks.evaluate(&self.factor, 0.0);
        let loss = match &mut self.loss {
            Loss::RatioMatching(batch) => batch.loss(&self.blocks.scores, &mut self.slopes),
            Loss::Lpsd(lpsd) => lpsd.loss(&self.blocks.scores, &mut self.slopes),
        };
        self.blocks.add_gradient(&self.factor, &self.slopes, &mut self.gradient);
        let mut bounded = loss.is_finite();
        for item in self.blocks.touched() {
            for (value, slope) in self.factor[item * n..][..n].iter_mut().zip(&mut self.gradient[item * n..][..n]) {
                let moved = *value - rate * std::mem::take(slope);
                *value = if moved.abs() < TINY { 0.0 } else { moved };
                bounded &= moved.abs() < 1e50;
            }
        }
        require!(bounded, Diverged, "the loss or the kernel overflowed; use a smaller step");
        Ok(loss)
    }

    /// The current L = VVᵀ.
    pub fn kernel(&self) -> Result<Kernel> {
        let n = self.baskets.items();
        Kernel::low_rank(Array2::from_shape_fn((n, n), |(i, j)| self.factor[i * n + j]))
    }
}

impl fmt::Debug for Descent<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("Descent").field("items", &self.baskets.items()).finish_non_exhaustive()
    }
}
