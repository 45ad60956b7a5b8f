//! Sequential Monte Carlo over sizes (Del Moral, Doucet and Jasra, 2006). One run gives an unbiased estimate of
//! Zₖ at every size k.
//!
//! Particles gain or lose one item a step, are resampled by their importance weights, and then make Gibbs swaps.
//! A run starts in one of two ways that fail differently: at the smallest subset, or at a common size, by annealing from
//! independent items.

pub mod anchors;
mod level;
mod plan;

use anchors::{Anchors, Heaviest};
pub use level::{Buffers, Fixed, Level};
pub use plan::Plan;
use plan::{LEAST_PARTICLES, temperatures, thinning};

use crate::learn::particle::Particle;
use crate::linalg::vector;
use crate::model::FixedSize;
use crate::model::random::{self, Random};
use crate::{Monitor, Result};

/// One component, as its runs see it.
pub struct Target<'a> {
    /// From size 0.
    pub levels: Vec<Level<'a>>,
    pub anchors: Vec<Anchors>,
    /// The share of the component's baskets at each size.
    pub shares: Vec<f64>,
    /// The log odds of the independent items that an annealed run starts from.
    pub log_odds: Vec<f64>,
    /// The smallest size that is wanted, which is above the number of included items.
    pub first: usize,
    pub monitor: &'a Monitor,
}

/// What a run has found at one size.
pub struct Found<'a> {
    pub size: usize,
    /// Its estimate of log Zₖ.
    pub log_z: f64,
    /// Subsets that stand for the level, with weights that sum to 1.
    pub subsets: Vec<(&'a [usize], f64)>,
}

#[derive(Clone)]
struct Population {
    particles: Vec<Particle>,
    /// The estimate of log Z at the particles' level.
    log_z: f64,
}

impl Target<'_> {
    /// One estimate of log Zₖ for each size. Those below `first` mean nothing. It shows `observe` each wanted size once,
    /// and offers its particles to `met`, which is by size.
    pub fn run(
        &self,
        plan: Plan,
        random: Random,
        met: &mut [Heaviest],
        observe: &mut dyn FnMut(Found),
    ) -> Result<Vec<f64>> {
        let smallest = &self.levels[self.levels[0].pinned()];
        let buffers = Buffers::new(smallest.scorer.items(), random);
        let mut run = Run { target: self, plan, buffers, monitor: self.monitor, met, observe };
        let start = if plan.start == smallest.pinned() {
            let particle = Particle::new(smallest.scorer, smallest.fixed.included);
            Population { log_z: smallest.score(&particle), particles: vec![particle; plan.particles] }
        } else {
            run.anneal(plan.start)?
        };
        let mut log_z = vec![start.log_z; self.levels.len()];
        let mut population = start.clone();
        for size in (self.first..plan.start).rev() {
            let level = &self.levels[size];
            let above = &self.levels[size + 1];
            let wanted = &self.shares[self.first..size];
            run.step(&mut population, size, wanted, |particle, buffers| level.shrink(above, particle, buffers))?;
            log_z[size] = population.log_z;
        }
        population = start;
        for (size, estimate) in log_z.iter_mut().enumerate().skip(plan.start + 1) {
            let level = &self.levels[size];
            let below = &self.levels[size - 1];
            let wanted = &self.shares[self.first.max(size + 1)..];
            run.step(&mut population, size, wanted, |particle, buffers| level.grow(below, particle, buffers))?;
            *estimate = population.log_z;
        }
        Ok(log_z)
    }
}

struct Run<'a> {
    target: &'a Target<'a>,
    plan: Plan,
    buffers: Buffers,
    monitor: &'a Monitor,
    met: &'a mut [Heaviest],
    observe: &'a mut dyn FnMut(Found),
}

impl Run<'_> {
    /// Particles at one size, from exact draws of independent items through evenly spaced temperatures.
    fn anneal(&mut self, size: usize) -> Result<Population> {
        let Target { levels, log_odds, .. } = self.target;
        let level = &levels[size];
        let Fixed { included, excluded } = level.fixed;
        let mut free_odds = log_odds.clone();
        included.iter().chain(excluded).for_each(|&item| free_odds[item] = f64::NEG_INFINITY);
        let wanted = size - included.len();
        let independent = FixedSize::new(free_odds, wanted)?;
        let log_z = independent.log_z(wanted) + included.iter().map(|&item| log_odds[item]).sum::<f64>();
        let mut population = Population { particles: Vec::new(), log_z };
        for _ in 0..self.plan.particles {
            self.monitor.check()?;
            let mut members = included.to_vec();
            independent.draw(wanted, &mut self.buffers.random, &mut members);
            population.particles.push(Particle::new(level.scorer, &members));
        }
        let steps = temperatures(size);
        for step in 1..=steps {
            let log_ratio = |particle: &Particle| {
                level.score(particle) - particle.members.iter().map(|&item| log_odds[item]).sum::<f64>()
            };
            let log_weights = population.particles.iter().map(|particle| log_ratio(particle) / steps as f64).collect();
            let tempered = level.tempered(step as f64 / steps as f64, log_odds);
            self.resample_and_move(
                &mut population,
                log_weights,
                &tempered,
                (step == steps).then_some(size),
                self.plan.particles,
            )?;
        }
        Ok(population)
    }

    /// Takes the particles to a neighbouring size. `wanted` has the shares of the sizes that are still to come.
    fn step(
        &mut self,
        population: &mut Population,
        size: usize,
        wanted: &[f64],
        change: impl Fn(&mut Particle, &mut Buffers) -> f64,
    ) -> Result<()> {
        let changed = |particle| self.monitor.check().map(|()| change(particle, &mut self.buffers));
        let log_weights = population.particles.iter_mut().map(changed).collect::<Result<_>>()?;
        let thinned = (self.plan.particles as f64 * thinning(wanted.iter().sum())) as usize;
        let count = if wanted.is_empty() { 0 } else { thinned.max(LEAST_PARTICLES) };
        self.resample_and_move(population, log_weights, &self.target.levels[size], Some(size), count)
    }

    /// Updates log Z, and leaves `count` particles of equal weight. `size` is given unless the level is a tempered one.
    ///
    /// The anchors join with their exact weights, so a particle that is at one counts for nothing.
    fn resample_and_move(
        &mut self,
        population: &mut Population,
        mut weights: Vec<f64>,
        level: &Level,
        size: Option<usize>,
        count: usize,
    ) -> Result<()> {
        let none = Anchors::default();
        let anchors = size.map_or(&none, |size| &self.target.anchors[size]);
        let particles = &mut population.particles;
        let each = population.log_z - (particles.len() as f64).ln();
        for (weight, particle) in weights.iter_mut().zip(particles.iter()) {
            *weight = if anchors.contains(&particle.members) { f64::NEG_INFINITY } else { *weight + each };
        }
        weights.extend(&anchors.scores);
        population.log_z = vector::normalise(&mut weights);
        require!(population.log_z.is_finite(), Diverged, "a normaliser is not finite; use a larger penalty");
        if let Some(size) = size.filter(|&size| size >= self.target.first) {
            let subsets = particles.iter().map(|particle| &particle.members[..]).chain(anchors.subsets.iter());
            let subsets = subsets.zip(weights.iter().copied()).filter(|(_, weight)| *weight > 0.0).collect();
            (self.observe)(Found { size, log_z: population.log_z, subsets });
        }

        let offspring = systematic(&weights, count, &mut self.buffers.random);
        let (own, from_anchors) = offspring.split_at(particles.len());
        let mut parents: Vec<_> = std::mem::take(particles).into_iter().zip(own.iter().copied()).collect();
        for (members, &copies) in anchors.subsets.iter().zip(from_anchors).filter(|(_, copies)| **copies > 0) {
            self.monitor.check()?;
            parents.push((Particle::new(level.scorer, members), copies));
        }
        for (parent, copies) in parents {
            particles.extend(std::iter::repeat_n(parent, copies));
        }
        for particle in particles {
            self.monitor.check()?;
            level.swap(particle, self.plan.swaps, &mut self.buffers);
            if let Some(met) = size.and_then(|size| self.met.get_mut(size)) {
                met.offer(particle, level.score(particle));
            }
        }
        Ok(())
    }
}

/// Systematic resampling: how many of `count` evenly spaced points fall in each weight. The weights sum to 1.
pub fn systematic(weights: &[f64], count: usize, random: &mut Random) -> Vec<usize> {
    let mut reached = random::uniform(random);
    let copies = |weight: &f64| {
        let before = reached as usize;
        reached += weight * count as f64;
        reached as usize - before
    };
    weights.iter().map(copies).collect()
}
