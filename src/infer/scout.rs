//! A first look over the sizes: which of them hold mass, and how each can be sampled.

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::InferMethod;
use super::anneal::{Cloud, Start};
use super::proposal::Proposals;
use super::sizes::{NEGLIGIBLE, grid};
use crate::model::SetFunction;
use crate::model::math::log_mean_exp;
use crate::model::random::{self, Random};
use crate::{Conditional, Dependence, Result};

const PARTICLES: usize = 32;
/// Importance sampling serves while its weights' second moment is below this.
const LARGEST_SECOND_MOMENT: f64 = 12.0;
/// The most nanoseconds that a look at one size may take.
const LONGEST_LOOK: f64 = 1e12;

/// How the subsets of one size are sampled.
#[derive(Clone)]
pub(super) struct Stratum {
    pub size: usize,
    /// The latest estimate of its log Z.
    pub log_z: f64,
    /// Whether importance sampling alone can be trusted here.
    pub easy: bool,
    /// Temperatures, or just 1 for importance sampling.
    pub schedule: Vec<f64>,
    pub moves: usize,
    origin: Origin,
}

#[derive(Clone)]
enum Origin {
    Field(Arc<Proposals>),
    /// Annealing starts on the clusters too, because it does not find them itself.
    Clusters(Arc<Proposals>),
    /// One stratum for all sizes.
    Free,
}

impl Stratum {
    pub fn anneals(&self) -> bool {
        self.schedule.len() > 1
    }

    /// All sizes at once, by annealing with flips. That can miss a mode, but it crosses between the many modes of many
    /// small clusters far better than swaps do.
    pub fn of_all_sizes(function: &dyn SetFunction, random: &mut Random) -> Self {
        let (n, mut cloud) = (function.items(), Cloud::draw(function, Start::Free, 4 * PARTICLES, random));
        let schedule = cloud.explore(2 * n, random);
        Self { size: n / 2, log_z: cloud.log_z, easy: false, schedule, moves: 2 * n, origin: Origin::Free }
    }

    /// About how many nanoseconds one particle takes.
    pub fn cost(&self, function: &dyn SetFunction) -> f64 {
        let step = match self.origin {
            // A quadratic's gain takes one row, not the whole block.
            Origin::Free if function.cost(self.size) < (self.size * self.size) as f64 => 50.0 + 4.0 * self.size as f64,
            _ => function.cost(self.size) + 30.0 * self.size as f64,
        };
        (1 + (self.schedule.len() - 1) * self.moves) as f64 * step
    }

    /// Its proposals, if they are a single mean field.
    fn plain_proposals(&self) -> Option<&Arc<Proposals>> {
        match &self.origin {
            Origin::Field(proposals) if proposals.sharp.sets.is_single() => Some(proposals),
            _ => None,
        }
    }

    pub fn run<'a>(&'a self, function: &'a dyn SetFunction, particles: usize, random: &mut Random) -> Cloud<'a> {
        let start = match &self.origin {
            Origin::Free => Start::Free,
            Origin::Clusters(proposals) if self.anneals() => Start::Sized(&proposals.soft_with_clusters, self.size),
            Origin::Field(proposals) if self.anneals() => Start::Sized(&proposals.soft, self.size),
            Origin::Field(proposals) | Origin::Clusters(proposals) => Start::Sized(&proposals.sharp, self.size),
        };
        let mut cloud = Cloud::draw(function, start, particles, random);
        cloud.follow(&self.schedule, self.moves, random);
        cloud
    }
}

struct Scout<'a> {
    given: &'a Conditional<'a>,
    method: InferMethod,
    seed: u64,
}

/// The sizes that matter, in order. Empty if no particle of any size was possible.
pub(super) fn scout(given: &Conditional, method: InferMethod, seed: u64) -> Result<Vec<Stratum>> {
    let scout = Scout { given, method, seed };
    if let Some(size) = given.size {
        return Ok(Vec::from_iter(
            Some(scout.look(size, None, 4 * PARTICLES)?).filter(|found| found.log_z.is_finite()),
        ));
    }
    let mut found = BTreeMap::new();
    let best = |found: &BTreeMap<usize, Stratum>| found.values().map(|s| s.log_z).fold(f64::NEG_INFINITY, f64::max);
    // Under repulsion the mass has one peak, so the large sizes, which cost most, are seldom reached.
    let single_peak = given.dependence() == Dependence::Repulsive;
    if given.model.size_distribution().is_none() {
        scout.check_cost(if single_peak { given.items() / 8 } else { given.items() })?;
    }
    let grid = grid(given, &mut random::stream(seed, usize::MAX));
    for sizes in grid.chunks(if single_peak { 2 } else { grid.len() }) {
        let looks = sizes.par_iter().with_max_len(1).map(|&size| Ok((size, scout.look(size, None, PARTICLES)?)));
        found.extend(looks.collect::<Result<Vec<_>>>()?);
        if found[&sizes[sizes.len() - 1]].log_z < best(&found) - 2.0 * NEGLIGIBLE {
            break;
        }
    }
    loop {
        let (cut, known) = (best(&found) - NEGLIGIBLE, found.values().collect::<Vec<_>>());
        let promising = known.par_windows(2).filter(|pair| {
            let (a, b) = (pair[0].log_z, pair[1].log_z);
            pair[1].size - pair[0].size > 1 && a.max(b) + ((a - b).abs() / 2.0).min(NEGLIGIBLE) > cut
        });
        let looks =
            promising.map(|pair| scout.look(pair[0].size.midpoint(pair[1].size), Some([pair[0], pair[1]]), PARTICLES));
        let looks = looks.collect::<Result<Vec<_>>>()?;
        if looks.is_empty() {
            return Ok(found
                .into_values()
                .filter(|stratum| stratum.log_z >= cut && stratum.log_z.is_finite())
                .collect());
        }
        found.extend(looks.into_iter().map(|stratum| (stratum.size, stratum)));
    }
}

impl Scout<'_> {
    fn moves(&self, size: usize) -> usize {
        let movable = size.min(self.given.items() - size);
        match self.given.dependence() {
            _ if movable == 0 => 0,
            Dependence::Repulsive | Dependence::Independent => (movable / 2).clamp(4, 32),
            _ => movable.clamp(8, 128),
        }
    }

    fn check_cost(&self, size: usize) -> Result<()> {
        let cost = (PARTICLES * 5 * 32) as f64 * self.given.cost(size);
        require!(
            cost < LONGEST_LOOK,
            TooLarge,
            "this needs many scores of subsets of {size} items, which would take hours; give a smaller size"
        );
        Ok(())
    }

    /// A size between two plain ones borrows the proposals of the larger.
    fn look(&self, size: usize, between: Option<[&Stratum; 2]>, particles: usize) -> Result<Stratum> {
        self.check_cost(size)?;
        let (function, moves) = (self.given, self.moves(size));
        let mut random = random::stream(self.seed, size);
        let plain_around =
            between.filter(|pair| pair.iter().all(|other| other.plain_proposals().is_some() && other.moves > 0));
        let proposals = match plain_around.and_then(|[_, larger]| larger.plain_proposals()) {
            Some(borrowed) => Arc::clone(borrowed),
            None => Arc::new(Proposals::near(
                function,
                size,
                if self.given.size.is_some() { 1e8 } else { 1e7 },
                &mut random,
            )?),
        };
        let mut stratum = Stratum {
            size,
            log_z: 0.0,
            easy: true,
            schedule: vec![1.0],
            moves,
            origin: Origin::Field(Arc::clone(&proposals)),
        };
        let single = proposals.sharp.sets.is_single();
        let draws = stratum.run(
            function,
            if moves == 0 {
                1
            } else if single {
                particles
            } else {
                8 * particles
            },
            &mut random,
        );
        let (log_z, own_moment) =
            (draws.log_z, draws.weights.len() as f64 * draws.weights.iter().map(|weight| weight * weight).sum::<f64>());
        stratum.log_z = log_z;
        let easy_around =
            plain_around.is_some_and(|pair| pair.iter().all(|other| other.easy && other.log_z.is_finite()));
        if moves == 0 || (easy_around && self.method != InferMethod::Smc) {
            return Ok(stratum);
        }

        // Draws from a proposal cannot show the mass that it misses. Draws from the model can.
        let mut cloud = Cloud::draw(function, Start::Sized(&proposals.soft, size), particles, &mut random);
        let mut schedule = cloud.explore(moves, &mut random);
        cloud.refresh(particles, moves, &mut random);
        let log_weight =
            |at: usize| cloud.score(at) - proposals.sharp.sets.log_probability(cloud.particles.get(at)) - log_z;
        let log_moment = log_mean_exp(&(0..particles).map(log_weight).collect::<Vec<_>>()).0;
        // Annealing that found next to none of the mass says nothing against the clusters.
        let found = cloud.log_z - log_z;
        stratum.easy = own_moment < LARGEST_SECOND_MOMENT
            && (log_moment + found.min(0.0) < LARGEST_SECOND_MOMENT.ln() || (!single && found < -7.0));
        stratum.log_z = log_z.max(cloud.log_z);
        if self.method == InferMethod::Smc || (self.method == InferMethod::Auto && !stratum.easy) {
            if !single && found < -4.0 {
                stratum.origin = Origin::Clusters(Arc::clone(&proposals));
                schedule =
                    Cloud::draw(function, Start::Sized(&proposals.soft_with_clusters, size), particles, &mut random)
                        .explore(moves, &mut random);
            }
            stratum.schedule = schedule;
        }
        Ok(stratum)
    }
}
