//! Observed subsets of labelled items.

use std::collections::{BTreeSet, HashMap};

use rand::seq::SliceRandom;

use crate::model::{Subsets, random};
use crate::{Error, Result};

/// Baskets over a list of labelled items. An item repeated in a basket counts once, and a basket may be empty.
#[derive(Clone, Debug)]
pub struct Baskets {
    pub(super) labels: Vec<String>,
    pub(super) sets: Subsets,
}

impl Baskets {
    /// Baskets of positions in `labels`.
    pub fn new(labels: Vec<String>, baskets: &[impl AsRef<[usize]>]) -> Result<Self> {
        require!(!baskets.is_empty(), Data, "there are no baskets");
        check_labels(&labels)?;
        let (mut sets, mut sorted) = (Subsets::default(), Vec::new());
        for basket in baskets {
            basket.as_ref().clone_into(&mut sorted);
            sorted.sort_unstable();
            sorted.dedup();
            if let Some(&item) = sorted.last().filter(|&&item| item >= labels.len()) {
                return Err(Error::ItemOutOfRange { item, items: labels.len() });
            }
            sets.push(sorted.iter().copied());
        }
        Ok(Self { labels, sets })
    }

    /// Baskets of labels. The items are the labels that occur, in alphabetical order.
    pub fn from_labels<L: AsRef<str>>(baskets: &[impl AsRef<[L]>]) -> Result<Self> {
        let labels: BTreeSet<&str> = baskets.iter().flat_map(|basket| basket.as_ref().iter().map(L::as_ref)).collect();
        let labels: Vec<&str> = labels.into_iter().collect();
        let position = |label: &L| labels.partition_point(|&other| other < label.as_ref());
        let sets: Vec<Vec<usize>> =
            baskets.iter().map(|basket| basket.as_ref().iter().map(position).collect()).collect();
        Self::new(labels.iter().map(|&label| label.to_owned()).collect(), &sets)
    }

    /// The label of each item.
    pub fn labels(&self) -> &[String] {
        &self.labels
    }

    /// Each basket, as positions in [`Baskets::labels`], in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[usize]> {
        self.sets.iter()
    }

    pub(super) fn items(&self) -> usize {
        self.labels.len()
    }

    /// The same baskets over other labels, or the first basket and label that those lack.
    pub(super) fn relabelled(&self, labels: &[String]) -> Result<Self> {
        let known: HashMap<&str, usize> =
            labels.iter().enumerate().map(|(item, label)| (label.as_str(), item)).collect();
        let renumbered: Vec<Option<usize>> =
            self.labels.iter().map(|label| known.get(label.as_str()).copied()).collect();
        let mut sets = Subsets::default();
        for (index, basket) in self.iter().enumerate() {
            let unknown = |item: usize| {
                Error::Data(format!(
                    "basket {} holds `{}`, which the model has never seen",
                    index + 1,
                    self.labels[item]
                ))
            };
            let mut items =
                basket.iter().map(|&item| renumbered[item].ok_or_else(|| unknown(item))).collect::<Result<Vec<_>>>()?;
            items.sort_unstable();
            sets.push(items);
        }
        Ok(Self { labels: labels.to_vec(), sets })
    }

    /// A random `count` of the baskets, and the rest.
    pub(super) fn split(&self, count: usize, seed: u64) -> (Self, Self) {
        let mut order: Vec<usize> = (0..self.sets.len()).collect();
        order.shuffle(&mut random::stream(seed, 0));
        let part = |order: &[usize]| Self {
            labels: self.labels.clone(),
            sets: order.iter().map(|&at| self.sets.get(at)).collect(),
        };
        (part(&order[..count]), part(&order[count..]))
    }

    /// The distinct baskets, and how often each occurs.
    pub(super) fn distinct(&self) -> (Subsets, Vec<f64>) {
        let mut sorted: Vec<&[usize]> = self.iter().collect();
        sorted.sort_unstable();
        let groups = || sorted.chunk_by(|a, b| a == b);
        (groups().map(|group| group[0]).collect(), groups().map(|group| group.len() as f64).collect())
    }

    /// The baskets that hold each item.
    pub(super) fn item_counts(&self) -> Vec<f64> {
        let mut counts = vec![0.0; self.items()];
        self.iter().flatten().for_each(|&item| counts[item] += 1.0);
        counts
    }

    /// The baskets of each size from 0 to N.
    pub(super) fn size_counts(&self) -> Vec<f64> {
        let mut counts = vec![0.0; self.items() + 1];
        self.iter().for_each(|basket| counts[basket.len()] += 1.0);
        counts
    }

    pub(super) fn largest(&self) -> usize {
        self.iter().map(<[usize]>::len).max().unwrap_or(0)
    }
}

pub(super) fn check_labels(labels: &[String]) -> Result<()> {
    require!(!labels.is_empty(), Data, "there are no items");
    let mut seen = BTreeSet::new();
    labels
        .iter()
        .find(|&label| !seen.insert(label))
        .map_or(Ok(()), |label| Err(Error::Data(format!("two items have the label `{label}`"))))
}
