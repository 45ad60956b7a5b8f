//! The paper's two objectives, as functions of the scores of some subsets. Neither needs log Z.

use super::Baskets;
use crate::linalg::vector;
use crate::model::Subsets;
use crate::model::math::sigmoid;

/// Ratio matching: Σ weight · σ(f(A with item n flipped) − f(A))² over pairs (A, n).
#[derive(Default)]
pub(super) struct RatioMatching {
    pub subsets: Subsets,
    /// The positions of a basket and of one flip of it, and the pair's weight.
    pairs: Vec<(usize, usize, f64)>,
}

impl RatioMatching {
    pub fn clear(&mut self) {
        self.subsets.clear();
        self.pairs.clear();
    }

    /// Adds a basket's pairs, as items with weights.
    pub fn add(&mut self, basket: &[usize], flips: impl IntoIterator<Item = (usize, f64)>) {
        let kept = self.subsets.len();
        self.subsets.push(basket.iter().copied());
        for (item, weight) in flips {
            self.pairs.push((kept, self.subsets.len(), weight));
            self.subsets.push_flipped(basket, item);
        }
    }

    /// The loss. `slopes` becomes its derivative in each score.
    pub fn loss(&self, scores: &[f64], slopes: &mut Vec<f64>) -> f64 {
        slopes.clear();
        slopes.resize(scores.len(), 0.0);
        let mut loss = 0.0;
        for &(kept, flipped, weight) in &self.pairs {
            let g = sigmoid(scores[flipped] - scores[kept]);
            loss += weight * g * g;
            slopes[flipped] = 2.0 * weight * g * g * (1.0 - g);
            slopes[kept] -= slopes[flipped];
        }
        loss
    }
}

/// The localised pseudo-spherical divergence (Takenouchi and Kanamori, 2017) over the distinct baskets, with
/// α = 2 and α′ = −1: Σ share · log Σ frequency^α · exp((1 − α) f), over the two powers.
pub(super) struct Lpsd {
    pub subsets: Subsets,
    log_frequencies: Vec<f64>,
    terms: Vec<f64>,
}

impl Lpsd {
    /// Each power with its share, which make the loss blind to a constant added to f.
    const POWERS: [(f64, f64); 2] = [(2.0, 2.0 / 3.0), (-1.0, 1.0 / 3.0)];

    pub fn new(baskets: &Baskets) -> Self {
        let (subsets, counts) = baskets.distinct();
        let log_frequencies = counts.iter().map(|count| (count / baskets.sets.len() as f64).ln()).collect();
        Self { subsets, log_frequencies, terms: counts }
    }

    /// The loss. `slopes` becomes its derivative in each score.
    pub fn loss(&mut self, scores: &[f64], slopes: &mut Vec<f64>) -> f64 {
        slopes.clear();
        slopes.resize(scores.len(), 0.0);
        let mut loss = 0.0;
        for (power, share) in Self::POWERS {
            for ((term, score), log_frequency) in self.terms.iter_mut().zip(scores).zip(&self.log_frequencies) {
                *term = power * log_frequency + (1.0 - power) * score;
            }
            loss += share * vector::normalise(&mut self.terms);
            vector::add_scaled(slopes, share * (1.0 - power), &self.terms);
        }
        loss
    }
}
