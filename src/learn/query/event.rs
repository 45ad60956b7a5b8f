//! A fitted model within an event, as strata: one for each component, and one for what needs no particles.

use crate::learn::BasketModel;
use crate::learn::filter::anchors::{self, Known};
use crate::learn::filter::{Buffers, Fixed, Level, Target};
use crate::linalg::vector;
use crate::model::math::{log_choose, log_sum_exp};
use crate::model::random::{self, Categorical, Random};
use crate::model::{FixedSize, SetFunction};
use crate::{Conditional, Monitor, Result};

/// Sizes this many nats below the best hold no mass that a number could show.
const NEGLIGIBLE: f64 = 30.0;
/// The share of the particles that follow the stored weights, whatever earlier runs found.
const DEFENSIVE_SHARE: f64 = 0.1;

pub struct Event<'a> {
    pub model: &'a BasketModel,
    pub fixed: Fixed<'a>,
    pub monitor: &'a Monitor,
    pub strata: Vec<Stratum>,
    pub closed: Closed,
    pub known: Known,
}

/// One component, at the sizes at which items interact. Each list is by size, and is −∞ outside the event.
pub struct Stratum {
    component: usize,
    /// log P(size) + log P(component | size) − log Z
    pub log_weights: Vec<f64>,
    /// The log masses if the condition's items made no difference but for their number. Without any, they are right.
    pub expected: Vec<f64>,
    /// The log masses that the last runs found.
    pub found: Vec<f64>,
}

impl<'a> Event<'a> {
    /// `size` counts the included items.
    pub fn new(model: &'a BasketModel, fixed: Fixed<'a>, size: Option<usize>, monitor: &'a Monitor) -> Result<Self> {
        let pinned = fixed.included.len();
        let room = model.items() - fixed.excluded.len();
        let is_allowed = |own: usize| (pinned + 1..=room).contains(&own) && size.is_none_or(|size| size == own);
        let stratum = |index: usize| {
            let component = &model.components[index];
            let by_size = |of: &dyn Fn(usize) -> f64| -> Vec<f64> {
                let at = |size| if is_allowed(size) { model.sizes[size] + of(size) } else { f64::NEG_INFINITY };
                (0..component.log_shares.len()).map(at).collect()
            };
            // A larger subset has more ways to hold the included items.
            let mut expected = by_size(&|size| component.log_shares[size] + log_choose(size, pinned));
            let cut = vector::largest(&expected) - NEGLIGIBLE;
            expected.truncate(expected.iter().rposition(|&mass| mass > cut)? + 1);
            let log_weights = by_size(&|size| component.log_weight(size));
            Some(Stratum { component: index, log_weights, found: expected.clone(), expected })
        };
        let strata = (0..model.components.len()).filter_map(stratum).collect();
        let closed = Closed::new(model, fixed, size, monitor)?;
        Ok(Self { model, fixed, monitor, strata, closed, known: Known::nothing(&model.scorer) })
    }

    /// How the strata share particles: each one's share at each size.
    pub fn shares(&self) -> Vec<Vec<f64>> {
        let total = |of: fn(&Stratum) -> &[f64]| {
            log_sum_exp(&self.strata.iter().map(|stratum| log_sum_exp(of(stratum))).collect::<Vec<_>>())
        };
        let all_found = total(|stratum| &stratum.found);
        let all_expected = total(|stratum| &stratum.expected);
        let share = |(found, expected): (&f64, &f64)| {
            (1.0 - DEFENSIVE_SHARE) * (found - all_found).exp() + DEFENSIVE_SHARE * (expected - all_expected).exp()
        };
        self.strata.iter().map(|stratum| stratum.found.iter().zip(&stratum.expected).map(share).collect()).collect()
    }

    /// A stratum as the filter sees it. The sizes are wanted in proportion to `shares`.
    pub fn target(&self, stratum: &Stratum, shares: &[f64], seed: u64) -> Result<Target<'a>> {
        let scorer = &self.model.scorer;
        let offsets = &self.model.components[stratum.component].offsets;
        let total = shares.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let levels: Vec<Level> =
            (0..shares.len()).map(|size| Level::new(scorer, offsets, size).given(self.fixed)).collect();
        let mut target = Target {
            anchors: anchors::find(&levels, &self.known, self.monitor)?,
            levels,
            shares: shares.iter().map(|share| share / total).collect(),
            log_odds: Vec::new(),
            monitor: self.monitor,
            first: stratum.expected.iter().position(|mass| mass.is_finite()).unwrap_or(shares.len() - 1),
        };
        let median = target.quantile(0.5);
        let mut buffers = Buffers::new(scorer.items(), random::stream(seed, usize::MAX));
        target.log_odds = target.levels[median].mean_gains(median, &mut buffers, self.monitor)?;
        Ok(target)
    }
}

/// The subsets that are summed and drawn in closed form: the included items alone, and the sizes at which items are
/// independent.
pub struct Closed {
    independent: FixedSize,
    /// By the number of free members.
    counts: Categorical,
    pub log_mass: f64,
}

impl Closed {
    fn new(model: &BasketModel, fixed: Fixed, size: Option<usize>, monitor: &Monitor) -> Result<Self> {
        const FIRST_SIZES: usize = 32;
        let Fixed { included, excluded } = fixed;
        let last_size = model.scorer.last_size();
        let free = model.items() - included.len() - excluded.len();
        let mut fields: Vec<f64> = (0..model.items()).map(|item| model.scorer.field(item, last_size)).collect();
        let of_included: f64 = included.iter().map(|&item| fields[item]).sum();
        included.iter().chain(excluded).for_each(|&item| fields[item] = f64::NEG_INFINITY);

        let mut most = match size {
            Some(size) if size > last_size => size - included.len(),
            Some(_) => 0,
            None => free.min(last_size + FIRST_SIZES),
        };
        // Beside sampled sizes these are a small part, and need fewer digits.
        let depth = if included.len() < last_size { NEGLIGIBLE / 2.0 } else { NEGLIGIBLE };
        loop {
            monitor.check()?;
            let independent = FixedSize::new(fields.clone(), most)?;
            let log_mass = |count: usize| match count + included.len() {
                whole if size.is_some_and(|size| size != whole) => f64::NEG_INFINITY,
                _ if count == 0 => model.score(included),
                whole if whole <= last_size => f64::NEG_INFINITY,
                whole => model.sizes[whole] + of_included + independent.log_z(count) - model.tail_log_z(whole),
            };
            let masses: Vec<f64> = (0..=most).map(log_mass).collect();
            if size.is_some() || most == free || masses[most] < vector::largest(&masses[1..]) - depth {
                let counts = Categorical::from_logs(&masses);
                return Ok(Self { independent, counts, log_mass: log_sum_exp(&masses) });
            }
            most = free.min(2 * most);
        }
    }

    /// The free members of one subset. The mass must not be 0.
    pub fn draw(&self, random: &mut Random) -> Vec<usize> {
        let mut members = Vec::new();
        self.independent.draw(self.counts.draw(random), random, &mut members);
        members
    }
}

/// The model's items that a conditional distribution excludes, and each item's position among the free ones.
pub struct Positions {
    pub excluded: Vec<usize>,
    among_free: Vec<usize>,
}

impl Positions {
    pub fn new(given: &Conditional) -> Self {
        let mut among_free = vec![usize::MAX; given.model.items()];
        given.free.iter().enumerate().for_each(|(position, &item)| among_free[item] = position);
        Self { excluded: given.excluded(), among_free }
    }

    /// The positions of the free items among these.
    pub fn of<'a>(&'a self, members: &'a [usize]) -> impl Iterator<Item = usize> + 'a {
        members.iter().map(|&item| self.among_free[item]).filter(|&position| position != usize::MAX)
    }
}
