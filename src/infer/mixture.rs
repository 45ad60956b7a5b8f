//! A mixture of mean fields given the size. The first is the broad one, and any others sit on clusters.

use std::sync::Arc;

use crate::linalg::vector;
use crate::model::math::log_add;
use crate::model::random::{self, Random};
use crate::model::{FixedSize, SetFunction, Subsets};

#[derive(Clone)]
pub(super) struct Mixture {
    fields: Vec<Arc<FixedSize>>,
    weights: Vec<f64>,
}

/// Draws from each field, to judge its weight.
const DRAWS: usize = 16;
/// A cluster with less of the mass than this is dropped.
const NEGLIGIBLE: f64 = 1e-4;

impl Mixture {
    pub fn even(fields: Vec<Arc<FixedSize>>) -> Self {
        Self { weights: vec![1.0 / fields.len() as f64; fields.len()], fields }
    }

    pub fn first(&self) -> &FixedSize {
        &self.fields[0]
    }

    pub fn is_single(&self) -> bool {
        self.fields.len() == 1
    }

    pub fn with_first(&self, field: Arc<FixedSize>) -> Self {
        let mut other = self.clone();
        other.fields[0] = field;
        other
    }

    pub fn draw(&self, size: usize, random: &mut Random, subset: &mut Vec<usize>) {
        let field = if self.is_single() { 0 } else { random::pick(&self.weights, 1.0, random) };
        self.fields[field].draw(size, random, subset);
    }

    /// Makes `shares` each field's share of the subset's probability, and returns the log of that probability.
    fn shares(&self, subset: &[usize], shares: &mut Vec<f64>) -> f64 {
        shares.clear();
        shares.extend(self.fields.iter().map(|field| field.log_weight(subset) - field.log_z(subset.len())));
        let log_total = vector::normalise(shares);
        let weighted = vector::dot(shares, &self.weights);
        shares.iter_mut().zip(&self.weights).for_each(|(share, weight)| *share *= weight / weighted);
        log_total + weighted.ln()
    }

    pub fn log_probability(&self, subset: &[usize]) -> f64 {
        if self.is_single() {
            return self.first().log_weight(subset) - self.first().log_z(subset.len());
        }
        with_scratch!(|shares: Vec<f64>| self.shares(subset, shares))
    }

    /// Weighs the fields, which must be even, by the mass that each explains best, and drops those that explain none.
    pub fn fit_weights(&mut self, function: &dyn SetFunction, size: usize, random: &mut Random) {
        if self.is_single() {
            return;
        }
        let mut subsets = Subsets::default();
        for field in &self.fields {
            (0..DRAWS).for_each(|_| subsets.push_with(|items| field.draw(size, random, items)));
        }
        let scores = function.score_all(&subsets);
        let mut importance: Vec<f64> =
            subsets.iter().zip(&scores).map(|(subset, score)| score - self.log_probability(subset)).collect();
        let log_mean = vector::normalise(&mut importance) - (scores.len() as f64).ln();
        // If the broad field alone gives no draw a large weight, the others add nothing but cost.
        let broad = Self::even(vec![Arc::clone(&self.fields[0])]);
        let terms = subsets.iter().zip(&scores).zip(&importance).filter(|(_, share)| **share > 0.0);
        let log_second_moment =
            terms.map(|((subset, score), share)| share.ln() + score - broad.log_probability(subset) - log_mean);
        if log_second_moment.fold(f64::NEG_INFINITY, log_add) < 1.5 {
            return *self = broad;
        }

        let (mut masses, mut shares) = (vec![0.0; self.fields.len()], Vec::new());
        for (subset, &weight) in subsets.iter().zip(&importance) {
            self.shares(subset, &mut shares);
            vector::add_scaled(&mut masses, weight, &shares);
        }
        // The square root, and the broad field's floor, guard against a mass that these few draws got wrong.
        let mut kept: Vec<_> = self
            .fields
            .drain(..)
            .zip(masses)
            .enumerate()
            .filter(|(at, (_, mass))| *at == 0 || *mass > NEGLIGIBLE)
            .map(|(_, (field, mass))| (field, mass.sqrt()))
            .collect();
        kept[0].1 += 0.3 * kept.iter().map(|(_, weight)| weight).sum::<f64>();
        let total: f64 = kept.iter().map(|(_, weight)| weight).sum();
        (self.fields, self.weights) = kept.into_iter().map(|(field, weight)| (field, weight / total)).unzip();
    }
}
