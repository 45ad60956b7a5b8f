//! The state of chains. They advance in step, so that their proposals fill the vector lanes together.

use super::{langevin, single_site};
use crate::Conditional;
use crate::model::random::Random;
use crate::model::{SetFunction, Subsets};

/// How a chain proposes and accepts a move.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Rule {
    Gibbs,
    Metropolis,
    Langevin,
}

impl Rule {
    pub fn name(self) -> &'static str {
        match self {
            Self::Gibbs => "gibbs",
            Self::Metropolis => "metropolis",
            Self::Langevin => "langevin",
        }
    }
}

/// One chain, whose target is exp(power · f).
#[derive(Clone)]
pub(super) struct Walker {
    pub members: Vec<usize>,
    pub score: f64,
    pub power: f64,
    /// The Langevin sampler's 1/(2α): what a flip must overcome.
    pub reluctance: f64,
}

/// Walkers on one thread, with one random stream.
pub(super) struct Team<'a> {
    pub given: &'a Conditional<'a>,
    pub rule: Rule,
    pub walkers: Vec<Walker>,
    pub random: Random,
    /// One proposal for each walker, and its score.
    pub proposals: Subsets,
    pub scores: Vec<f64>,
}

impl Team<'_> {
    /// Enough steps for each item to have had about one chance to move. Only warm-up may `adapt`.
    pub fn sweep(&mut self, adapt: bool) {
        match self.rule {
            _ if self.given.items() == 0 => {}
            Rule::Langevin => langevin::sweep(self, adapt),
            _ => single_site::sweep(self),
        }
    }

    pub fn score_proposals(&mut self) {
        self.scores.resize(self.proposals.len(), 0.0);
        self.given.scores(&self.proposals, &mut self.scores);
    }

    /// Moves each walker to its proposal if `accept(walker, log ratio of the target, random)` says so.
    pub fn decide(&mut self, mut accept: impl FnMut(usize, f64, &mut Random) -> bool) {
        for (index, (walker, &score)) in self.walkers.iter_mut().zip(&self.scores).enumerate() {
            if score.is_finite() && accept(index, walker.power * (score - walker.score), &mut self.random) {
                walker.members.clear();
                walker.members.extend(self.proposals.get(index));
                walker.score = score;
            }
        }
    }
}
