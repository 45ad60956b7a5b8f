//! Groups of items that are coupled more to each other than to the rest.
//!
//! The coupling of two items is f({i, j}) − f({i}) − f({j}) + f(∅). Where there is a kernel, Lᵢⱼ² stands in for it.
//! Groups come from the first phase of the Louvain method (Blondel et al., 2008), which moves each item to the group
//! that raises the modularity most. They only shape the reference, so poor groups cost time and bias nothing.

use std::ops::Range;

use rayon::prelude::*;

use super::target::affordable;
use crate::model::SetFunction;
use crate::model::math::argmax;
use crate::model::random::{self, Random};
use crate::{Conditional, Dependence, Dkpp, Kernel};

/// The nanoseconds for computing couplings. Repulsion has one broad mode, so its groups matter less.
const BUDGET: f64 = 1e9;
const BUDGET_UNDER_REPULSION: f64 = 5e7;
/// The most couplings that are held, which is 64 MiB.
const MOST_COUPLINGS: usize = 1 << 24;
const FEWEST_LANDMARKS: usize = 8;
const LANDMARKS_A_TASK: usize = 64;
/// Keeps sums of couplings finite.
const STRONGEST: f64 = 1e30;
const MOST_PASSES: usize = 12;
/// A coupling below this share of the gains that it is the difference of is rounding.
const ROUNDING: f64 = 1e-11;

/// The items, laid out group by group.
pub(super) struct Groups {
    /// The item at each position.
    pub order: Vec<usize>,
    /// Each item's position.
    pub position: Vec<usize>,
    /// Each item's group.
    pub of: Vec<usize>,
    /// Each group's positions.
    pub spans: Vec<Range<usize>>,
}

impl Groups {
    /// All items in one group.
    pub fn single(items: usize) -> Self {
        Self::from_labels(&vec![0; items])
    }

    /// Groups as many items as the budget allows, the landmarks, and puts each other item with those it is closest to.
    pub fn find(given: &Conditional, random: &mut Random) -> Self {
        let items = given.items();
        let budget = if given.dependence() == Dependence::Repulsive { BUDGET_UNDER_REPULSION } else { BUDGET };
        let most = (MOST_COUPLINGS / items).max(FEWEST_LANDMARKS);
        let kernel = given.model.process().map(Dkpp::kernel).filter(|kernel| kernel.copies() == 1);
        // Matrix products give entries about five times as fast as they come one by one.
        let row_cost = |kernel: &Kernel| items as f64 * (3.0 + kernel.entry_cost() / 5.0);
        let cost = kernel.map_or_else(|| given.subset(2).cost(1), row_cost);
        let count = affordable(budget, cost, FEWEST_LANDMARKS..=most).min(items);
        let mut pool: Vec<usize> = (0..items).collect();
        let landmarks = random::choose_front(&mut pool, count, random);
        let strengths = strengths(given, kernel, landmarks);
        let communities = without_loose(communities(landmarks, &strengths), landmarks, &strengths);

        let mut sizes = vec![0.0; count];
        communities.iter().for_each(|&community| sizes[community] += 1.0);
        let mut labels = vec![usize::MAX; items];
        landmarks.iter().zip(&communities).for_each(|(&item, &community)| labels[item] = community);
        let mut closeness = vec![0.0; count];
        for (item, label) in labels.iter_mut().enumerate().filter(|(_, label)| **label == usize::MAX) {
            closeness.fill(0.0);
            for (row, &community) in strengths.iter().zip(&communities) {
                closeness[community] += f64::from(row[item]) / sizes[community];
            }
            let closest = argmax(&closeness);
            *label = if closeness[closest] > 0.0 { closest } else { count + item };
        }
        Self::from_labels(&labels)
    }

    fn from_labels(labels: &[usize]) -> Self {
        let mut order: Vec<usize> = (0..labels.len()).collect();
        order.sort_by_key(|&item| labels[item]);
        let mut position = vec![0; labels.len()];
        let mut of = vec![0; labels.len()];
        let mut spans = Vec::new();
        let mut start = 0;
        for group in order.chunk_by(|&a, &b| labels[a] == labels[b]) {
            for (offset, &item) in group.iter().enumerate() {
                position[item] = start + offset;
                of[item] = spans.len();
            }
            spans.push(start..start + group.len());
            start += group.len();
        }
        Self { order, position, of, spans }
    }

    pub fn items(&self, group: usize) -> &[usize] {
        &self.order[self.spans[group].clone()]
    }

    /// Puts a subset in the order of positions, which is how particles keep theirs.
    pub fn sort(&self, members: &mut [usize]) {
        members.sort_unstable_by_key(|&item| self.position[item]);
    }

    /// How many members each group has.
    pub fn count(&self, members: &[usize], counts: &mut Vec<usize>) {
        counts.clear();
        counts.resize(self.spans.len(), 0);
        members.iter().for_each(|&item| counts[self.of[item]] += 1);
    }
}

/// For each landmark, how much stronger its coupling to each item is than the weakest coupling of all.
fn strengths(given: &Conditional, kernel: Option<&Kernel>, landmarks: &[usize]) -> Vec<Vec<f32>> {
    let rows_of = |landmarks: &[usize]| {
        let mut couplings = vec![0.0; landmarks.len() * given.items()];
        match kernel {
            _ if given.monitor.is_cancelled() => {}
            Some(kernel) => {
                let rows: Vec<usize> = landmarks.iter().map(|&landmark| given.free[landmark]).collect();
                kernel.block(&rows, &given.free, &mut couplings);
                couplings.iter_mut().for_each(|entry| *entry *= *entry);
            }
            None => couplings_from_gains(given, landmarks, &mut couplings),
        }
        let row_of = |(row, &landmark): (&[f64], &usize)| {
            let mut row: Vec<f32> = row.iter().map(|coupling| coupling.clamp(-STRONGEST, STRONGEST) as f32).collect();
            row[landmark] = f32::NAN;
            row
        };
        couplings.chunks(given.items()).zip(landmarks).map(row_of).collect::<Vec<_>>()
    };
    let mut rows: Vec<Vec<f32>> = landmarks.par_chunks(LANDMARKS_A_TASK).flat_map_iter(rows_of).collect();
    // `min`, `max` and `>` pass over NaN, so an item's strength with itself becomes 0.
    let weakest = rows.iter().flatten().copied().fold(f32::INFINITY, f32::min);
    // What rounding leaves of no coupling must not draw a lone item into a group.
    let noise = f32::EPSILON.powi(2) * rows.iter().flatten().copied().fold(0.0, f32::max);
    let above_weakest = |strength: f32| if strength - weakest > noise { strength - weakest } else { 0.0 };
    rows.iter_mut().flatten().for_each(|strength| *strength = above_weakest(*strength));
    rows
}

/// A row for each landmark, with the sign that makes a strong coupling positive.
fn couplings_from_gains(given: &Conditional, landmarks: &[usize], couplings: &mut [f64]) {
    let sign = if given.dependence() == Dependence::Repulsive { -1.0 } else { 1.0 };
    let mut state = given.subset(2);
    let mut alone = vec![0.0; given.items()];
    state.gains(&mut alone);
    for (row, &landmark) in couplings.chunks_mut(given.items()).zip(landmarks) {
        state.reset(&[landmark]);
        state.gains(row);
        for (gain, alone) in row.iter_mut().zip(&alone) {
            let coupling = sign * (*gain - alone);
            *gain = if coupling.abs() > ROUNDING * alone.abs() { coupling } else { 0.0 };
        }
    }
}

/// A community for each landmark, named by a landmark's index.
fn communities(landmarks: &[usize], strengths: &[Vec<f32>]) -> Vec<usize> {
    let degree = |row: &Vec<f32>| landmarks.iter().map(|&other| f64::from(row[other])).sum();
    let degrees: Vec<f64> = strengths.iter().map(degree).collect();
    let total: f64 = degrees.iter().sum();
    let mut communities: Vec<usize> = (0..landmarks.len()).collect();
    let mut volumes = degrees.clone();
    let mut rises = vec![0.0; landmarks.len()];
    for _ in 0..MOST_PASSES {
        let mut moved = false;
        for (at, row) in strengths.iter().enumerate().filter(|(at, _)| degrees[*at] > 0.0) {
            let old = communities[at];
            volumes[old] = (volumes[old] - degrees[at]).max(0.0);
            rises.iter_mut().zip(&volumes).for_each(|(rise, volume)| *rise = -degrees[at] * volume / total);
            landmarks
                .iter()
                .zip(&communities)
                .for_each(|(&other, &community)| rises[community] += f64::from(row[other]));
            let best = argmax(&rises);
            if rises[best] > rises[old] + ROUNDING * degrees[at] {
                communities[at] = best;
                moved = true;
            }
            volumes[communities[at]] += degrees[at];
        }
        if !moved {
            break;
        }
    }
    communities
}

/// Makes one community of all those that are no more coupled within than to the rest.
///
/// Modularity discounts each item's total coupling, so it finds communities even in a kernel of rank one. Their curves
/// would draw together items that the model does not.
fn without_loose(mut communities: Vec<usize>, landmarks: &[usize], strengths: &[Vec<f32>]) -> Vec<usize> {
    let count = landmarks.len();
    let mut sizes = vec![0; count];
    let mut within = vec![0.0; count];
    let mut beyond = vec![0.0; count];
    for (row, &own) in strengths.iter().zip(&communities) {
        sizes[own] += 1;
        for (&other, &community) in landmarks.iter().zip(&communities) {
            let sums = if community == own { &mut within } else { &mut beyond };
            sums[own] += f64::from(row[other]);
        }
    }
    let is_loose = |community: usize| {
        let size = sizes[community];
        size > 1 && within[community] * ((count - size) as f64) < beyond[community] * (size - 1) as f64
    };
    if let Some(first) = (0..count).find(|&community| is_loose(community)) {
        communities.iter_mut().filter(|community| is_loose(**community)).for_each(|community| *community = first);
    }
    communities
}
