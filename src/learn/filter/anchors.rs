//! Subsets known to be heavy, which the particle filter sums exactly instead of hoping to meet them.
//!
//! A mode that is narrow can hold most of a size's mass and still be missed by every particle. The modes that
//! training makes lie at training baskets, or are reached from them by adding the best item or removing the worst.
//! The heaviest subsets that one round of runs met anchor the next, so a mode that was found once stays found.

use std::collections::HashSet;

use super::level::Level;
use crate::learn::particle::Particle;
use crate::learn::scorer::Scorer;
use crate::learn::tally::Tally;
use crate::model::math::{argmax, top};
use crate::model::{SetFunction, Subsets};
use crate::{Monitor, Result};

/// The known subsets that anchor each size. A mode with more heavy subsets than this is wide enough to be found.
const MOST_ANCHORS: usize = 128;
/// What a round adds to the known subsets for each component: so many of one size, and so many members in all.
const MOST_MET: usize = 32;
const MOST_MEMBERS_MET: f64 = 65_536.0;

/// The anchors of one size.
#[derive(Clone, Default)]
pub struct Anchors {
    pub subsets: Subsets,
    pub scores: Vec<f64>,
    keys: HashSet<u64>,
}

/// A subset, with the parts of its score that take time and that all components share.
#[derive(Clone)]
pub struct Scored {
    members: Vec<usize>,
    trace: f64,
    pair_total: f64,
}

/// The heaviest distinct particles of one size that were offered.
#[derive(Clone)]
pub struct Heaviest {
    room: usize,
    /// Each with its score and its key, heaviest first.
    entries: Vec<(f64, u64, Scored)>,
}

impl Heaviest {
    /// An empty list for each size, with room by its share of the baskets.
    pub fn by_size(shares: &[f64]) -> Vec<Self> {
        let room = |size: usize| MOST_MET.min((shares[size] * MOST_MEMBERS_MET / size.max(1) as f64) as usize);
        (0..shares.len()).map(|size| Self { room: room(size), entries: Vec::new() }).collect()
    }

    pub fn offer(&mut self, particle: &Particle, score: f64) {
        let Particle { members, trace, pair_total, .. } = particle;
        self.insert(score, members, || Scored { members: members.clone(), trace: *trace, pair_total: *pair_total });
    }

    fn insert(&mut self, score: f64, members: &[usize], scored: impl FnOnce() -> Scored) {
        let place = self.entries.partition_point(|entry| entry.0 >= score);
        if place == self.room {
            return;
        }
        let key = key(members);
        if self.entries.iter().all(|entry| entry.1 != key) {
            self.entries.truncate(self.room - 1);
            self.entries.insert(place, (score, key, scored()));
        }
    }
}

/// Subsets that may anchor any component, by size.
#[derive(Clone)]
pub struct Known {
    by_size: Vec<Vec<Scored>>,
    keys: HashSet<u64>,
}

impl Known {
    pub fn nothing(scorer: &Scorer) -> Self {
        Self { by_size: vec![Vec::new(); scorer.last_size() + 1], keys: HashSet::new() }
    }

    pub fn baskets(scorer: &Scorer, tally: &Tally, monitor: &Monitor) -> Result<Self> {
        /// Past this many of one size, the rarest baskets are left out.
        const MOST_SCORED: usize = 2000;
        let mut by_size = vec![Vec::new(); scorer.last_size() + 1];
        for (basket, count) in tally.interacting().filter(|(basket, _)| basket.len() <= scorer.last_size()) {
            by_size[basket.len()].push((basket, count));
        }
        let score = |mut baskets: Vec<(&[usize], f64)>| {
            baskets.sort_by(|a, b| b.1.total_cmp(&a.1));
            let scored = |(members, _): (&[usize], f64)| {
                monitor.check()?;
                let trace = SetFunction::score(&scorer.kernel, members);
                Ok(Scored { members: members.to_vec(), trace, pair_total: scorer.pair_total(members) })
            };
            baskets.into_iter().take(MOST_SCORED).map(scored).collect()
        };
        let by_size: Vec<Vec<Scored>> = by_size.into_iter().map(score).collect::<Result<_>>()?;
        Ok(Self { keys: by_size.iter().flatten().map(|scored| key(&scored.members)).collect(), by_size })
    }

    /// Adds the heaviest of what one component's runs met. Components share their couplings, so the main mode of one is
    /// often a minor mode of another.
    pub fn learn(&mut self, runs: &[Vec<Heaviest>]) {
        for (size, (known, first)) in self.by_size.iter_mut().zip(&runs[0]).enumerate() {
            let mut best = first.clone();
            for (score, _, scored) in runs[1..].iter().flat_map(|run| &run[size].entries) {
                best.insert(*score, &scored.members, || scored.clone());
            }
            let new = best.entries.into_iter().filter(|(_, key, _)| self.keys.insert(*key));
            known.extend(new.map(|(_, _, scored)| scored));
        }
    }
}

/// A key that does not depend on the order of the items: the sum of a SplitMix64 hash of each.
fn key(members: &[usize]) -> u64 {
    let hash = |&item: &usize| {
        let mut bits = (item as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        bits ^ (bits >> 31)
    };
    members.iter().map(hash).fold(0, u64::wrapping_add)
}

impl Anchors {
    pub fn contains(&self, members: &[usize]) -> bool {
        self.keys.contains(&key(members))
    }

    fn insert(&mut self, members: &[usize], score: f64) {
        if self.keys.insert(key(members)) {
            self.subsets.push(members.iter().copied());
            self.scores.push(score);
        }
    }
}

/// The anchors of each level: the heaviest that are known, and greedy paths up and down through them.
pub fn find(levels: &[Level], known: &Known, monitor: &Monitor) -> Result<Vec<Anchors>> {
    let mut all = vec![Anchors::default(); levels.len()];
    for ((anchors, level), known) in all.iter_mut().zip(levels).zip(&known.by_size) {
        let scores: Vec<f64> =
            known.iter().map(|own| level.score_of(&own.members, own.trace, own.pair_total)).collect();
        top(&scores, MOST_ANCHORS).into_iter().for_each(|at| anchors.insert(&known[at].members, scores[at]));
    }
    let scorer = levels[0].scorer;
    let pinned = levels[0].pinned();
    let mut best = Particle::new(scorer, levels[0].fixed.included);
    let mut gains = vec![0.0; scorer.items()];
    for size in (pinned + 1..levels.len()).chain((pinned + 1..levels.len() - 1).rev()) {
        monitor.check()?;
        let level = &levels[size];
        if size > best.members.len() {
            level.gains_from(&mut best, 0, &mut gains);
            best.add(scorer, argmax(&gains));
        } else {
            best.refresh(scorer);
            let losses: Vec<f64> = best.members[pinned..].iter().map(|&item| -level.gain(&best, item)).collect();
            best.remove_at(scorer, pinned + argmax(&losses));
        }
        let anchors = &mut all[size];
        anchors.insert(&best.members, level.score(&best));
        let heaviest = anchors.subsets.get(argmax(&anchors.scores));
        if key(heaviest) != key(&best.members) {
            best = Particle::new(scorer, heaviest);
        }
    }
    Ok(all)
}
