//! The fitted model as a distribution.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::labels::LabelIndex;
use super::scorer::{Scorer, Weights};
use crate::model::math::log_symmetric_sums;
use crate::model::{SetFunction, check_subset, is_fault, overflow};
use crate::{Condition, Conditional, Result};

/// A distribution over baskets of labelled items: a size k, then a component m, then a DKPP of that size.
///
/// P(A) = P(k) Σₘ P(m | k) exp(Σ_{i∈A} (hₘᵢ + c(k) uᵢ) + β(k) tr φ(L\[A\]) + γ(k) Σ_{i<j∈A} Sᵢⱼ) / Zₘₖ
///
/// The components differ in their qualities h, and share the rest. Its score f(A) is log P(A). Items are positions
/// in [`BasketModel::labels`]. [`BasketModel::fit`] has an example.
#[derive(Clone, Debug)]
pub struct BasketModel {
    pub(super) labels: Vec<String>,
    pub(super) titles: Vec<Option<String>>,
    /// The share of the training baskets that held each item. The first model files did not record it.
    pub(super) frequencies: Option<Vec<f64>>,
    pub(super) scorer: Arc<Scorer>,
    /// log P(|A| = k), for k = 0 to N.
    pub(super) sizes: Vec<f64>,
    /// They cover the sizes at which items interact.
    pub(super) components: Vec<Component>,
    /// log Zₖ of the larger sizes, for k below each power of two. All of them at once would take N² steps.
    tails: Vec<OnceLock<Vec<f64>>>,
    index: OnceLock<LabelIndex>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Normaliser {
    pub log_z: f64,
    pub std_error: f64,
}

impl Normaliser {
    pub fn exact(log_z: f64) -> Self {
        Self { log_z, std_error: 0.0 }
    }
}

/// One DKPP of a mixture.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Component {
    /// What it adds to the shared quality of each item.
    pub offsets: Vec<f64>,
    /// log P(component | size), up to the largest size that it gives.
    pub log_shares: Vec<f64>,
    /// For the same sizes.
    pub normalisers: Vec<Normaliser>,
    /// exp of the offsets.
    #[serde(skip)]
    pub odds: Vec<f64>,
}

impl Component {
    pub fn new(offsets: Vec<f64>, log_shares: Vec<f64>, normalisers: Vec<Normaliser>) -> Self {
        Self { odds: offsets.iter().map(|offset| offset.exp()).collect(), offsets, log_shares, normalisers }
    }

    /// The component of a model that is no mixture.
    pub fn only(items: usize, normalisers: Vec<Normaliser>) -> Self {
        Self::new(vec![0.0; items], vec![0.0; normalisers.len()], normalisers)
    }

    /// P(component | size)
    pub fn share(&self, size: usize) -> f64 {
        self.log_shares.get(size).map_or(0.0, |log_share| log_share.exp())
    }

    /// log P(component | size) − log Z
    pub fn log_weight(&self, size: usize) -> f64 {
        self.normalisers.get(size).map_or(f64::NEG_INFINITY, |normaliser| self.log_shares[size] - normaliser.log_z)
    }

    /// The standard error that its normaliser brings to the total probability of this size.
    pub fn error(&self, size: usize) -> f64 {
        self.normalisers.get(size).map_or(0.0, |normaliser| self.share(size) * normaliser.std_error)
    }
}

/// The Monte Carlo error of a mean log-likelihood, from each size's share of the baskets.
///
/// One run gives all sizes of a component, so their errors do not cancel, and the plain sum bounds the whole.
/// The components' runs are independent.
pub(super) fn mean_error(components: &[Component], shares: &[f64]) -> f64 {
    let of = |component: &Component| -> f64 {
        shares.iter().enumerate().map(|(size, share)| share * component.error(size)).sum()
    };
    components.iter().map(|component| of(component).powi(2)).sum::<f64>().sqrt()
}

impl BasketModel {
    pub(super) fn new(
        labels: Vec<String>,
        scorer: impl Into<Arc<Scorer>>,
        sizes: Vec<f64>,
        components: Vec<Component>,
    ) -> Self {
        Self {
            titles: vec![None; labels.len()],
            frequencies: None,
            labels,
            scorer: scorer.into(),
            sizes,
            components,
            tails: vec![OnceLock::new(); usize::BITS as usize],
            index: OnceLock::new(),
        }
    }

    /// The label of each item.
    pub fn labels(&self) -> &[String] {
        &self.labels
    }

    /// The item with this label, or else with one that is the same after Unicode normalisation (NFC).
    pub fn item(&self, label: &str) -> Option<usize> {
        self.index.get_or_init(|| LabelIndex::new(&self.labels)).get(label)
    }

    /// An item's title, if it has one.
    pub fn title(&self, item: usize) -> Option<&str> {
        self.titles.get(item)?.as_deref()
    }

    /// Gives each item the title, if any, that `title_of` has for its label.
    pub fn set_titles(&mut self, title_of: impl FnMut(&str) -> Option<String>) {
        self.titles = self.labels.iter().map(String::as_str).map(title_of).collect();
    }

    /// The λ of its φ. At 2 items can attract or repel, and [`Fit::dependence`](super::Fit::dependence) says which.
    pub fn lambda(&self) -> f64 {
        self.scorer.weights.lambda
    }

    /// The number of DKPPs that it mixes.
    pub fn components(&self) -> usize {
        self.components.len()
    }

    /// The weights of each component, largest component first. A model that is no mixture has one.
    pub fn weights(&self) -> Vec<Weights> {
        let of = |component: &Component| {
            let mut weights = self.scorer.weights.clone();
            weights.quality.iter_mut().zip(&component.offsets).for_each(|(quality, offset)| *quality += offset);
            weights
        };
        self.components.iter().map(of).collect()
    }

    /// log P(|A| = k), for k from 0 to the number of items.
    pub fn size_log_probabilities(&self) -> &[f64] {
        &self.sizes
    }

    /// The model given an event. [`Condition::none`] gives the model itself.
    ///
    /// # Errors
    ///
    /// If the condition names an item that is out of range, or contradicts itself.
    pub fn given(&self, condition: &Condition) -> Result<Conditional<'_>> {
        Conditional::new(self, condition)
    }

    /// log P(A) for each subset.
    ///
    /// # Errors
    ///
    /// If a subset holds an item that is out of range or holds one twice, or if a score overflows.
    pub fn scores(&self, subsets: &[impl AsRef<[usize]>]) -> Result<Vec<f64>> {
        subsets.iter().try_for_each(|subset| check_subset(subset.as_ref(), self.labels.len()))?;
        let scores = self.score_all(&subsets.iter().collect());
        check_scores(&scores).map(|()| scores)
    }

    /// The Monte Carlo error of the mean log-likelihood of its own baskets.
    pub(super) fn mean_error(&self) -> f64 {
        mean_error(&self.components, &self.sizes.iter().map(|log| log.exp()).collect::<Vec<_>>())
    }

    /// log Zₖ of a size past the last at which items interact.
    pub(super) fn tail_log_z(&self, size: usize) -> f64 {
        let level = size.ilog2() as usize;
        let fields = (0..self.scorer.items()).map(|item| self.scorer.field(item, size));
        self.tails[level].get_or_init(|| log_symmetric_sums(fields, 2 << level))[size]
    }
}

/// An error if any score overflowed or is NaN.
pub(super) fn check_scores(scores: &[f64]) -> Result<()> {
    scores.iter().find(|&&score| is_fault(score)).map_or(Ok(()), |&score| Err(overflow(score, None)))
}
