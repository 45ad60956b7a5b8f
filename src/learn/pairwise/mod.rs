//! Learning at λ = 2, where a DKPP couples items in pairs: a kernel of low rank, couplings of single pairs, and a
//! mixture over qualities, all trained to predict a hidden item from the rest of its basket.

mod contrast;
mod loss;
mod parameters;
mod search;
mod stages;
#[cfg(test)]
mod tests;
mod train;
mod window;

pub(super) use search::{independent, search};

use super::layout::{STRENGTH_SLOPE, UNIT_SIZE};
use super::pairs::Adjacency;
use super::tally::Tally;
use crate::model::math::top;

/// Past this many items, a softmax runs over a minibatch's own items and a few random others.
const MOST_IN_SOFTMAX: usize = 1100;
/// The number of those others.
const EXTRA_ITEMS: usize = 64;
/// An item is common if it is in this share of the predictions' baskets.
const COMMON_SHARE: f64 = 0.1;
const MOST_COMMON: usize = 400;
/// The least predictions in a minibatch. Forming a window's matrices costs about one prediction for each of their
/// rows, so a whole softmax takes `PREDICTIONS_AN_ITEM` for each item if that is more.
const LEAST_PREDICTIONS: usize = 512;
const PREDICTIONS_AN_ITEM: usize = 3;

/// Training baskets, and what all settings trained on them share.
struct Problem<'a> {
    tally: &'a Tally<'a>,
    /// The candidates for a coupling of their own.
    pairs: Vec<(usize, usize)>,
    /// Each item's partners among them, with the pair's position.
    partners: Adjacency<u32>,
    /// The log odds of each item's being in a basket. Training adjusts the qualities' difference from them.
    log_odds: Vec<f64>,
    /// The sum of the baskets' sizes.
    purchases: f64,
    /// The smallest basket that is not empty.
    smallest: usize,
    /// The geometric mean of the size of the basket that a hidden item is in.
    typical_size: f64,
    /// β and γ at that size.
    typical_strength: f64,
    /// The common items, with their shares. Training takes their mean effect off each gain, as one centres the
    /// features of a regression, so that a step in a coupling does not upset the qualities.
    common: Vec<(usize, f64)>,
    /// The minibatches of one pass over the baskets.
    batches: usize,
    /// The log of each item's chance of being in a minibatch's softmax. Taking it off the item's logit makes a
    /// sampled softmax estimate the whole one (Bengio and Senécal, 2008).
    /// The second list is for minibatches that have a chain beside each basket.
    log_chances: [Vec<f64>; 2],
}

impl<'a> Problem<'a> {
    fn new(tally: &'a Tally<'a>, pairs: Vec<(usize, usize)>) -> Self {
        let items = tally.items();
        let mut purchases = 0.0;
        let mut log_sizes = 0.0;
        let mut in_context = vec![0.0; items];
        for (basket, count) in tally.interacting().filter(|(basket, _)| !basket.is_empty()) {
            let size = basket.len() as f64;
            purchases += count * size;
            log_sizes += count * size * size.ln();
            basket.iter().for_each(|&item| in_context[item] += count * (size - 1.0));
        }
        let purchases = f64::max(purchases, 1.0);
        let typical_size = (log_sizes / purchases).exp();
        let shares = top(&in_context, MOST_COMMON).into_iter().map(|item| (item, in_context[item] / purchases));
        let sizes = tally.interacting().map(|(basket, _)| basket.len());

        let batch = LEAST_PREDICTIONS.max(if items > MOST_IN_SOFTMAX { 0 } else { PREDICTIONS_AN_ITEM * items });
        let mut problem = Self {
            tally,
            partners: Adjacency::new(items, pairs.iter().zip(0..).map(|(&(i, j), index)| (i, j, index))),
            pairs,
            log_odds: tally.log_odds(),
            purchases,
            smallest: sizes.clone().filter(|&size| size > 0).min().unwrap_or(1),
            typical_size,
            typical_strength: (typical_size / UNIT_SIZE).powf(STRENGTH_SLOPE),
            common: shares.filter(|&(_, share)| share >= COMMON_SHARE).collect(),
            batches: sizes.sum::<usize>().div_ceil(batch).max(1),
            log_chances: [vec![0.0; items], vec![0.0; items]],
        };
        problem.set_chances();
        problem
    }

    /// The problem for more baskets, in which the same parameters mean the same.
    fn extended<'b>(self, all: &'b Tally<'b>) -> Problem<'b> {
        let Self { pairs, typical_size, typical_strength, common, .. } = self;
        let mut problem = Problem { typical_size, typical_strength, common, ..Problem::new(all, pairs) };
        problem.set_chances();
        problem
    }

    fn set_chances(&mut self) {
        if !self.samples_softmax() {
            return;
        }
        let not_drawn = (1.0 - 1.0 / self.tally.items() as f64).powi(EXTRA_ITEMS as i32);
        let elsewhere = 1.0 - 1.0 / self.batches as f64;
        for (log_chances, copies) in self.log_chances.iter_mut().zip([1.0, 2.0]) {
            let chance = |count: &f64| 1.0 - not_drawn * elsewhere.powf(copies * count);
            *log_chances = self.tally.item_counts.iter().map(|count| chance(count).ln()).collect();
            self.common.iter().for_each(|&(item, _)| log_chances[item] = 0.0);
        }
    }

    fn samples_softmax(&self) -> bool {
        self.tally.items() > MOST_IN_SOFTMAX
    }
}
