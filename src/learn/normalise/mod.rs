//! From trained weights to a distribution: the normaliser of each component at each size, and the components' shares.

mod exact;
mod sampled;
#[cfg(test)]
pub(super) mod tests;

use super::BasketModel;
use super::fitted::{Component, Normaliser};
use super::scorer::{Scorer, Weights};
use super::sizes::component_shares;
use super::tally::Tally;
use crate::linalg::vector;
use crate::model::math::{log_sum_exp, top};
use crate::{Monitor, Result};

/// How well to know the normalisers.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Accuracy {
    /// Enough to compare settings.
    Search,
    Final,
}

/// A rule that shares baskets out among components: P(component | A) ∝ exp(log weight at |A| + Σ offsets over A).
#[derive(Clone)]
pub(super) struct Classifier {
    /// By component and item.
    pub offsets: Vec<Vec<f64>>,
    /// By component and size. Larger sizes take the last.
    pub log_weights: Vec<Vec<f64>>,
}

impl Classifier {
    /// The posterior of a normalised model.
    pub fn of(components: &[Component], last_size: usize) -> Self {
        let by_size = |component: &Component| (0..=last_size).map(|size| component.log_weight(size)).collect();
        Self {
            offsets: components.iter().map(|component| component.offsets.clone()).collect(),
            log_weights: components.iter().map(by_size).collect(),
        }
    }

    pub fn posterior(&self, basket: &[usize], posterior: &mut Vec<f64>) {
        let score = |(offsets, log_weights): (&Vec<f64>, &Vec<f64>)| {
            log_weights[basket.len().min(log_weights.len() - 1)] + basket.iter().map(|&item| offsets[item]).sum::<f64>()
        };
        posterior.clear();
        posterior.extend(self.offsets.iter().zip(&self.log_weights).map(score));
        vector::normalise(posterior);
    }
}

/// A trained model that lacks its normalisers.
pub(super) struct Draft {
    pub weights: Weights,
    /// Each component's offsets to the qualities.
    pub offsets: Vec<Vec<f64>>,
    /// A guess at the model's own posterior, which needs the normalisers.
    pub classifier: Classifier,
}

impl Draft {
    /// A model of one component.
    pub fn single(weights: Weights) -> Self {
        let offsets = vec![vec![0.0; weights.quality.len()]];
        let classifier = Classifier { offsets: offsets.clone(), log_weights: vec![vec![0.0; weights.strength.len()]] };
        Self { weights, offsets, classifier }
    }
}

/// The training baskets, shared out among the components by their posterior probabilities.
pub(super) struct Assignment {
    /// Each component's baskets by size.
    pub by_size: Vec<Vec<f64>>,
    /// Each component's baskets by item.
    pub by_item: Vec<Vec<f64>>,
}

impl Assignment {
    pub fn new(tally: &Tally, classifier: &Classifier) -> Self {
        /// A smaller share of a basket changes no count that matters.
        const NEGLIGIBLE: f64 = 1e-6;
        let Classifier { offsets, log_weights } = classifier;
        let sizes = log_weights[0].len();
        let mut by_size = vec![vec![0.0; sizes]; offsets.len()];
        let mut by_item = vec![vec![0.0; tally.items()]; offsets.len()];
        let mut posterior = Vec::new();
        for (basket, count) in tally.interacting().filter(|(basket, _)| basket.len() < sizes) {
            classifier.posterior(basket, &mut posterior);
            for (component, share) in posterior.iter().enumerate().filter(|(_, share)| **share > NEGLIGIBLE) {
                by_size[component][basket.len()] += count * share;
                basket.iter().for_each(|&item| by_item[component][item] += count * share);
            }
        }
        Self { by_size, by_item }
    }

    /// Each component's baskets.
    pub fn totals(&self) -> Vec<f64> {
        self.by_size.iter().map(|counts| counts.iter().sum()).collect()
    }
}

/// A component with fewer baskets than this is dropped.
const LEAST_BASKETS: f64 = 1.0;
/// A component ends at the last size of which it has this share. With at most 100 components, each size keeps one.
const LEAST_SHARE: f64 = 0.005;
/// Steps of EM for the components' shares, which start close to where they end.
const SHARE_STEPS: usize = 8;

/// The model with these weights whose sizes follow the baskets'.
pub(super) fn normalised(
    draft: Draft,
    tally: &Tally,
    accuracy: Accuracy,
    seed: u64,
    monitor: &Monitor,
) -> Result<BasketModel> {
    let totals = Assignment::new(tally, &draft.classifier).totals();
    let used = totals.iter().filter(|&&total| total >= LEAST_BASKETS).count().max(1);
    let order = top(&totals, used);
    let in_order = |lists: &[Vec<f64>]| -> Vec<Vec<f64>> { order.iter().map(|&at| lists[at].clone()).collect() };
    let Classifier { offsets, log_weights } = &draft.classifier;
    let assignment =
        Assignment::new(tally, &Classifier { offsets: in_order(offsets), log_weights: in_order(log_weights) });

    let start = |(offsets, shares): (Vec<f64>, Vec<f64>)| {
        let last = shares.iter().rposition(|&share| share >= LEAST_SHARE).unwrap_or(0);
        Component::new(offsets, shares[..=last].iter().map(|share| share.ln()).collect(), Vec::new())
    };
    let mut components: Vec<Component> =
        in_order(&draft.offsets).into_iter().zip(component_shares(&assignment.by_size)).map(start).collect();
    let mut scorer = Scorer::new(draft.weights)?;
    if scorer.is_independent() {
        for component in &mut components {
            let log_z = exact::independent(&scorer, &component.offsets, component.log_shares.len() - 1, monitor)?;
            component.normalisers = log_z.into_iter().map(Normaliser::exact).collect();
        }
    } else {
        sampled::normalise(&scorer, &mut components, &assignment, tally, accuracy, seed, monitor)?;
        scorer.forget_rows();
    }
    if components.len() > 1 {
        for _ in 0..SHARE_STEPS {
            monitor.check()?;
            refit_shares(&mut components, tally, scorer.last_size());
        }
    }
    Ok(BasketModel::new(tally.baskets.labels.clone(), scorer, tally.sizes.clone(), components))
}

/// One step of maximum likelihood for P(component | size). Predicting one item from the rest says little about the
/// weights of components that lie far apart, and with the normalisers known this step puts them right.
fn refit_shares(components: &mut [Component], tally: &Tally, last_size: usize) {
    let shares = component_shares(&Assignment::new(tally, &Classifier::of(components, last_size)).by_size);
    for size in 0..=last_size {
        let covers = |component: &Component| size < component.log_shares.len();
        let covering = components.iter().zip(&shares).filter(|(component, _)| covers(component));
        let log_total = log_sum_exp(&covering.map(|(_, shares)| shares[size].ln()).collect::<Vec<_>>());
        for (component, shares) in components.iter_mut().zip(&shares).filter(|(component, _)| covers(component)) {
            component.log_shares[size] = shares[size].ln() - log_total;
        }
    }
}
