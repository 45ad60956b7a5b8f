//! Independent runs of one schedule. Their spread gives the standard error.

use rand::RngExt;
use rayon::prelude::*;

use super::Observer;
use super::schedule::{LARGEST_SECOND_MOMENT, Schedule};
use super::target::{Target, affordable};
use crate::Result;
use crate::infer::errors::{Measured, Replicate};
use crate::model::SetFunction;
use crate::model::math::{log_mean_exp, variance};
use crate::model::random::{self, Random};

const MOST_REPLICATES: usize = 32;
const FEWEST_REPLICATES: usize = 8;
/// The nanoseconds for the first runs, if the fewest particles allow it.
const FIRST_BUDGET: f64 = 2e9;
/// The particles in a first run. Tempering needs enough to resample from.
const FIRST_TEMPERED: usize = 32;
const FIRST_PLAIN: usize = 4;
/// The most particles in one run, and the most members in all of them. More particles make several runs.
const LARGEST_POPULATION: usize = 8192;
const MOST_MEMBERS: usize = 1 << 22;
/// Estimates of log Z that spread more than this have a tail too heavy to average with better ones.
const WIDE_SPREAD: f64 = 0.7;

pub(super) struct Replicates {
    pub schedule: Schedule,
    /// Each sums population · Z over its runs.
    replicates: Vec<Replicate>,
    /// The particles in each replicate so far.
    pub population: usize,
    /// The nanoseconds so far, with those of runs that were discarded.
    pub spent: f64,
}

impl Replicates {
    /// None has run yet. There will be at most `most` of them.
    pub fn new(schedule: Schedule, most: usize) -> Self {
        let first_cost = schedule.cost() * first_population(&schedule) as f64;
        let count = affordable(FIRST_BUDGET, first_cost, FEWEST_REPLICATES..=MOST_REPLICATES).min(most);
        let replicates = vec![Replicate::new(0); count];
        Self { schedule, replicates, population: 0, spent: 0.0 }
    }

    pub fn len(&self) -> usize {
        self.replicates.len()
    }

    /// The particles in all replicates.
    pub fn particles(&self) -> usize {
        self.len() * self.population
    }

    /// The nanoseconds for one more particle in each replicate.
    pub fn unit_cost(&self) -> f64 {
        self.len() as f64 * self.schedule.cost()
    }

    pub fn start(&mut self, target: &Target, observer: Observer, random: &mut Random) -> Result<()> {
        self.extend(target, first_population(&self.schedule), observer, random)
    }

    /// Spends `factor` times as much as so far on better estimates.
    pub fn refine(&mut self, target: &Target, factor: f64, observer: Observer, random: &mut Random) -> Result<()> {
        let mut more = factor * self.population as f64;
        if !self.schedule.stages.is_empty() && factor >= 2.0 && self.spread() > WIDE_SPREAD {
            // Start again, and share the added time between particles and moves.
            self.schedule.stages.iter_mut().for_each(|moves| *moves = moves.times(factor.sqrt()));
            self.discard();
            more /= factor.sqrt();
        }
        self.extend(target, more.ceil() as usize, observer, random)
    }

    /// Whether the runs are importance sampling, and their weights have proved more uneven than the pilot allowed.
    pub fn is_unsafe(&self) -> bool {
        let second_moment = 1.0 + self.particles() as f64 * log_mean_exp(&self.logs()).1.powi(2);
        self.schedule.stages.is_empty() && second_moment > LARGEST_SECOND_MOMENT
    }

    /// Starts again with tempering, through evenly spaced powers.
    pub fn temper(&mut self, target: &Target, observer: Observer, random: &mut Random) -> Result<()> {
        const POWERS: [f64; 2] = [1.0 / 3.0, 2.0 / 3.0];
        self.schedule.stages = POWERS.map(|power| self.schedule.last.at(power)).into();
        self.discard();
        self.start(target, observer, random)
    }

    fn discard(&mut self) {
        self.replicates.iter_mut().for_each(|replicate| replicate.log_z = f64::NEG_INFINITY);
        self.population = 0;
    }

    /// Gives each replicate `more` particles.
    pub fn extend(&mut self, target: &Target, more: usize, observer: Observer, random: &mut Random) -> Result<()> {
        let schedule = &self.schedule;
        let runs = more.div_ceil(largest_population(schedule));
        let population = more.div_ceil(runs);
        let monitor = &target.given.monitor;
        monitor.start("running particles", (runs * self.replicates.len()) as u64);
        let seed = random.random();
        self.replicates.par_iter_mut().with_max_len(1).enumerate().for_each(|(index, replicate)| {
            let mut random = random::stream(seed, index);
            replicate.means.resize(observer.length, 0.0);
            for _ in (0..runs).take_while(|_| !monitor.is_cancelled()) {
                let run = schedule.run(target, population, &mut random);
                monitor.advance(1);
                let members = run.particles.iter().map(|particle| &particle.members[..]);
                let weighted = members.zip(run.weights.iter().copied()).take_while(|_| !monitor.is_cancelled());
                replicate.add(run.log_z + (population as f64).ln(), weighted, observer);
            }
        });
        self.population += runs * population;
        self.spent += (runs * population) as f64 * self.unit_cost();
        target.given.fault()
    }

    /// Each replicate's estimate of log Z, and its means.
    pub fn estimates(&self) -> Vec<Replicate> {
        let estimate = |(own, log_z): (&Replicate, f64)| Replicate { log_z, means: own.means.clone() };
        self.replicates.iter().zip(self.logs()).map(estimate).collect()
    }

    fn logs(&self) -> Vec<f64> {
        let log_population = (self.population as f64).ln();
        self.replicates.iter().map(|replicate| replicate.log_z - log_population).collect()
    }

    /// The standard deviation of the estimates of log Z that are finite.
    pub fn spread(&self) -> f64 {
        variance(&self.logs().into_iter().filter(|log_z| log_z.is_finite()).collect::<Vec<_>>()).sqrt()
    }

    pub fn measured(&self) -> Measured {
        let Measured { value, std_error } = Measured::of(&self.logs());
        // No sample can show an event that is rarer than one particle in all.
        Measured { value, std_error: std_error.hypot((self.particles() as f64).recip()) }
    }
}

fn first_population(schedule: &Schedule) -> usize {
    if schedule.stages.is_empty() { FIRST_PLAIN } else { FIRST_TEMPERED }
}

pub(super) fn largest_population(schedule: &Schedule) -> usize {
    (MOST_MEMBERS / (1 + schedule.reference.usual_size)).clamp(FIRST_TEMPERED, LARGEST_POPULATION)
}
