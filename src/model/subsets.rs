//! Many subsets in one allocation.

use crate::{Error, Result};

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Subsets {
    items: Vec<usize>,
    ends: Vec<usize>,
}

impl Subsets {
    pub fn clear(&mut self) {
        self.items.clear();
        self.ends.clear();
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn push(&mut self, subset: impl IntoIterator<Item = usize>) {
        self.push_with(|items| items.extend(subset));
    }

    /// Adds the subset that `append` puts at the end of the list it is given.
    pub fn push_with(&mut self, append: impl FnOnce(&mut Vec<usize>)) {
        append(&mut self.items);
        self.ends.push(self.items.len());
    }

    /// Adds `subset`, with `item` put in if it was out and out if it was in.
    pub fn push_flipped(&mut self, subset: &[usize], item: usize) {
        let added = (!subset.contains(&item)).then_some(item);
        self.push(subset.iter().copied().filter(|&other| other != item).chain(added));
    }

    /// Adds `subset` with `item` last, whether or not it held it, which is the form that gains take.
    pub fn push_ending_in(&mut self, subset: &[usize], item: usize) {
        self.push(subset.iter().copied().filter(|&other| other != item).chain([item]));
    }

    #[inline]
    pub fn get(&self, index: usize) -> &[usize] {
        &self.items[if index == 0 { 0 } else { self.ends[index - 1] }..self.ends[index]]
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[usize]> + Clone {
        (0..self.len()).map(|index| self.get(index))
    }

    /// The positions of the subsets, largest subset first, so that a batch of neighbours wastes little on padding.
    pub fn order_by_size(&self, order: &mut Vec<usize>) {
        // The size rides in the high bits, so that the sort compares plain integers.
        const SHIFT: u32 = usize::BITS * 5 / 8;
        order.clear();
        order.extend(self.iter().enumerate().map(|(index, subset)| !subset.len() << SHIFT | index));
        order.sort_unstable();
        order.iter_mut().for_each(|key| *key &= (1 << SHIFT) - 1);
    }
}

impl<S: AsRef<[usize]>> FromIterator<S> for Subsets {
    fn from_iter<I: IntoIterator<Item = S>>(subsets: I) -> Self {
        let mut all = Self::default();
        subsets.into_iter().for_each(|subset| all.push(subset.as_ref().iter().copied()));
        all
    }
}

/// Refuses an item that is out of range or there twice.
pub(crate) fn check_subset(subset: &[usize], items: usize) -> Result<()> {
    if let Some(&item) = subset.iter().find(|&&item| item >= items) {
        return Err(Error::ItemOutOfRange { item, items });
    }
    if subset.is_sorted_by(|a, b| a < b) {
        return Ok(());
    }
    let repeated = with_scratch!(|seen: Vec<bool>| {
        seen.resize(seen.len().max(items), false);
        let repeated = subset.iter().find(|&&item| std::mem::replace(&mut seen[item], true));
        subset.iter().for_each(|&item| seen[item] = false);
        repeated
    });
    repeated.map_or(Ok(()), |item| Err(Error::Parameter(format!("item {item} is in the subset twice"))))
}
