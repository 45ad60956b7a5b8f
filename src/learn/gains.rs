//! A fitted model's scores and gains, from sums over a subset's items.

use super::BasketModel;
use super::particle::Particle;
use crate::Dependence;
use crate::infer::estimator::Estimator;
use crate::linalg::{couplings, vector};
use crate::model::math::log_add;
use crate::model::{Rescoring, SetFunction, SubsetState, Subsets};

/// All that a subset's score depends on.
#[derive(Clone, Default)]
struct Sums {
    size: usize,
    quality: f64,
    drift: f64,
    trace: f64,
    pair_total: f64,
    /// The sum of each component's offsets.
    offsets: Vec<f64>,
}

impl Sums {
    fn set(&mut self, model: &BasketModel, subset: &[usize], trace: f64, pair_total: f64) {
        let over = |values: &[f64]| subset.iter().map(|&item| values[item]).sum::<f64>();
        self.size = subset.len();
        self.quality = over(&model.scorer.weights.quality);
        self.drift = over(&model.scorer.weights.drift);
        self.trace = trace;
        self.pair_total = pair_total;
        self.offsets.clear();
        self.offsets.extend(model.components.iter().map(|component| over(&component.offsets)));
    }

    /// Becomes the sums of a particle without one of its members, given those of the whole particle.
    fn set_without(&mut self, model: &BasketModel, whole: &Self, particle: &Particle, item: usize) {
        self.size = whole.size - 1;
        self.quality = whole.quality - model.scorer.weights.quality[item];
        self.drift = whole.drift - model.scorer.weights.drift[item];
        self.trace = whole.trace - particle.kernel_gains[item];
        self.pair_total = whole.pair_total - particle.pair_gains[item];
        self.offsets.clear();
        self.offsets.extend(model.components.iter().zip(&whole.offsets).map(|(own, sum)| sum - own.offsets[item]));
    }
}

impl BasketModel {
    /// The part of the score that all components share, if the subset were scored as one of `size` items.
    fn shared_score(&self, sums: &Sums, size: usize) -> f64 {
        let scorer = &self.scorer;
        let fields = self.sizes[size] + sums.quality + scorer.drift_weight(size) * sums.drift;
        if size > scorer.last_size() {
            return fields - self.tail_log_z(size);
        }
        fields + scorer.strength(size) * sums.trace + scorer.pair_strength(size) * sums.pair_total
    }

    /// The rest of each component's score, likewise.
    fn own_scores(&self, sums: &Sums, size: usize) -> impl Iterator<Item = f64> {
        self.components.iter().zip(&sums.offsets).map(move |(component, sum)| component.log_weight(size) + sum)
    }

    fn score_of(&self, sums: &Sums) -> f64 {
        let shared = self.shared_score(sums, sums.size);
        if sums.size > self.scorer.last_size() {
            return shared;
        }
        if self.components.len() == 1 {
            return shared + self.own_scores(sums, sums.size).fold(f64::NEG_INFINITY, log_add);
        }
        with_scratch!(|own: Vec<f64>| {
            own.clear();
            own.extend(self.own_scores(sums, sums.size));
            shared + vector::normalise(own)
        })
    }

    /// Turns the gains in the trace and in the pair total into whole gains, for outsiders.
    fn finish_gains(&self, sums: &Sums, outsiders: Outsiders, pair_gains: &[f64], gains: &mut [f64]) {
        let scorer = &self.scorer;
        let size = sums.size + 1;
        let before = self.score_of(sums);
        if before == f64::NEG_INFINITY {
            return gains.fill(before);
        }
        let mut shift = self.shared_score(sums, size) - before;
        if size > scorer.last_size() {
            gains.fill(0.0);
        } else {
            couplings::scale(gains, scorer.strength(size));
            outsiders.add(gains, scorer.pair_strength(size), pair_gains);
            shift += self.add_component_gains(sums, outsiders, gains);
        }
        outsiders.add(gains, 1.0, &scorer.weights.quality);
        outsiders.add(gains, scorer.drift_weight(size), &scorer.weights.drift);
        gains.iter_mut().for_each(|gain| *gain += shift);
    }

    /// Adds log Σ P(component | subset) · exp(offset) to each gain, and returns the log of the components' total.
    fn add_component_gains(&self, sums: &Sums, outsiders: Outsiders, gains: &mut [f64]) -> f64 {
        with_scratch!(|scratch: (Vec<f64>, Vec<f64>)| {
            let (posterior, mixed) = scratch;
            posterior.clear();
            posterior.extend(self.own_scores(sums, sums.size + 1));
            let log_total = vector::normalise(posterior);
            if let [only] = &self.components[..] {
                outsiders.add(gains, 1.0, &only.offsets);
            } else {
                mixed.clear();
                mixed.resize(gains.len(), 0.0);
                for (component, &share) in self.components.iter().zip(posterior.iter()) {
                    outsiders.add(mixed, share, &component.odds);
                }
                couplings::add_logs(gains, mixed);
            }
            log_total
        })
    }

    /// The gain of each item outside a particle that leaves some out. The members' entries mean nothing.
    pub(super) fn outside_gains(&self, particle: &mut Particle, gains: &mut [f64]) {
        particle.refresh(&self.scorer);
        gains.copy_from_slice(&particle.kernel_gains);
        with_scratch!(|sums: Sums| {
            sums.set(self, &particle.members, particle.trace, particle.pair_total);
            self.finish_gains(sums, Outsiders::All, &particle.pair_gains, gains);
        });
    }
}

/// The items that a list of gains is for.
#[derive(Clone, Copy)]
enum Outsiders<'a> {
    All,
    Listed(&'a [usize]),
}

impl Outsiders<'_> {
    /// Adds `factor` times each item's value to its gain.
    fn add(self, gains: &mut [f64], factor: f64, values: &[f64]) {
        match self {
            _ if factor == 0.0 => {}
            Self::All => vector::add_scaled(gains, factor, values),
            Self::Listed(items) => gains.iter_mut().zip(items).for_each(|(gain, &item)| *gain += factor * values[item]),
        }
    }
}

impl SetFunction for BasketModel {
    fn items(&self) -> usize {
        self.scorer.items()
    }

    /// The terms in the size alone break any order between gains.
    fn dependence(&self) -> Dependence {
        Dependence::Unknown
    }

    fn cost(&self, size: usize) -> f64 {
        let interacting = if size <= self.scorer.last_size() { size } else { 0 };
        let lookups = if self.scorer.weights.pairs.is_empty() { 0 } else { interacting * interacting / 2 };
        ((4 + self.components.len()) * (size + 4) + 10 * lookups) as f64 + self.scorer.kernel.cost(interacting)
    }

    fn scores(&self, subsets: &Subsets, scores: &mut [f64]) {
        with_scratch!(|scratch: (Subsets, Sums)| {
            let (interacting, sums) = scratch;
            interacting.clear();
            for subset in subsets.iter() {
                interacting.push(subset.iter().copied().filter(|_| subset.len() <= self.scorer.last_size()));
            }
            SetFunction::scores(&self.scorer.kernel, interacting, scores);
            for ((score, subset), coupled) in scores.iter_mut().zip(subsets.iter()).zip(interacting.iter()) {
                sums.set(self, subset, *score, self.scorer.pair_total(coupled));
                *score = self.score_of(sums);
            }
        });
    }

    fn candidate_gains(&self, base: &[usize], candidates: &[usize], gains: &mut [f64]) {
        if candidates.is_empty() {
            return;
        }
        let scorer = &self.scorer;
        let trace = if base.len() <= scorer.last_size() { SetFunction::score(&scorer.kernel, base) } else { 0.0 };
        if base.len() < scorer.last_size() {
            scorer.kernel.candidate_gains(base, candidates, gains);
        }
        with_scratch!(|scratch: (Sums, Vec<f64>)| {
            let (sums, pair_gains) = scratch;
            let mut pair_total = 0.0;
            if !scorer.weights.pairs.is_empty() {
                pair_gains.clear();
                pair_gains.resize(scorer.items(), 0.0);
                for &item in base {
                    pair_total += pair_gains[item];
                    scorer.add_pair_row(item, 1.0, pair_gains);
                }
            }
            sums.set(self, base, trace, pair_total);
            self.finish_gains(sums, Outsiders::Listed(candidates), pair_gains, gains);
        });
    }

    fn subset(&self, _most: usize) -> Box<dyn SubsetState + '_> {
        if !self.scorer.is_pairwise() {
            return Box::new(Rescoring::new(self));
        }
        let particle = Particle::new(&self.scorer, &[]);
        Box::new(PairwiseState { model: self, particle, whole: Sums::default(), without: Sums::default() })
    }

    fn size_distribution(&self) -> Option<&[f64]> {
        Some(&self.sizes)
    }

    fn estimator(&self) -> Option<&dyn Estimator> {
        Some(self)
    }

    fn size_error(&self, size: usize) -> f64 {
        self.components.iter().map(|component| component.error(size).powi(2)).sum::<f64>().sqrt()
    }
}

struct PairwiseState<'a> {
    model: &'a BasketModel,
    particle: Particle,
    whole: Sums,
    without: Sums,
}

impl SubsetState for PairwiseState<'_> {
    fn reset(&mut self, members: &[usize]) {
        self.particle = Particle::new(&self.model.scorer, members);
    }

    fn add(&mut self, item: usize) {
        self.particle.add(&self.model.scorer, item);
    }

    fn remove(&mut self, item: usize) {
        self.particle.remove(&self.model.scorer, item);
    }

    fn gains(&mut self, gains: &mut [f64]) {
        let Self { model, particle, whole, without } = self;
        if particle.members.len() < gains.len() {
            model.outside_gains(particle, gains);
        }
        whole.set(model, &particle.members, particle.trace, particle.pair_total);
        let score = model.score_of(whole);
        for &item in &particle.members {
            without.set_without(model, whole, particle, item);
            gains[item] = score - model.score_of(without);
        }
    }

    fn cost(&self, size: usize) -> f64 {
        let components = self.model.components.len() as f64;
        self.model.scorer.move_cost(size) + components * (0.3 * self.model.items() as f64 + 12.0 * size as f64)
    }
}
