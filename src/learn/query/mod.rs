//! A fitted model's estimates and samples, from the particle filter that normalised it.
//!
//! The model is a sum over components and sizes, with known weights. So each component is a stratum, whose runs visit
//! every size, and nothing has to find the components or move between them.

mod draws;
mod event;
mod survey;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use super::BasketModel;
use super::fitted::Component;
use crate::infer::InferOptions;
use crate::infer::agreement::Draws;
use crate::infer::estimator::{Estimator, Observer, Outcome};
use crate::model::SetFunction;
use crate::{Conditional, Result};

impl Estimator for BasketModel {
    /// The filter needs every subset to be possible.
    fn applies(&self) -> bool {
        self.scorer.weights.lambda > 0.0 || self.scorer.weights.ridge > 0.0
    }

    fn estimate(&self, given: &Conditional, options: &InferOptions, observer: Observer) -> Result<Outcome> {
        survey::estimate(self, given, options, observer)
    }

    fn draw(&self, given: &Conditional, count: usize, seed: u64) -> Result<Draws> {
        draws::draw(self, given, count, seed)
    }

    fn terms(&self, size: usize) -> Vec<Box<dyn SetFunction + '_>> {
        let last_size = self.scorer.last_size();
        if self.components.len() == 1 || size > last_size {
            return Vec::new();
        }
        // The sizes at which items are independent go with one component, which has all the sizes below them.
        let with_tail = self.components.iter().position(|own| own.log_shares.len() > last_size);
        let term = |(index, component): (usize, &Component)| {
            let log_share = |size: usize| match component.log_shares.get(size) {
                Some(log_share) => *log_share,
                None if Some(index) == with_tail => 0.0,
                None => f64::NEG_INFINITY,
            };
            let sizes = self.sizes.iter().enumerate().map(|(size, log)| log + log_share(size)).collect();
            let alone = Component { log_shares: vec![0.0; component.log_shares.len()], ..component.clone() };
            Box::new(Self::new(Vec::new(), Arc::clone(&self.scorer), sizes, vec![alone])) as Box<dyn SetFunction>
        };
        self.components.iter().enumerate().filter(|(_, own)| size < own.log_shares.len()).map(term).collect()
    }
}
