//! Several chains from far-apart starts: warm-up, thinning, tempering when needed, and a verdict on their mixing.

use rand::RngExt;
use rayon::prelude::*;

use super::batch::{Batch, Chain, Rule};
use super::diagnostics::Mixing;
use super::{SampleMethod, Samples, acquire::acquire, langevin, single_site, tempering};
use crate::infer::agreement::MIXED;
use crate::linalg::LANES;
use crate::model::random::{self, Random};
use crate::model::{SetFunction, Subsets};
use crate::{Conditional, Dependence, Result};

/// Batches run on separate threads. Each has one chain a lane.
const BATCHES: usize = 2;
const CHAINS: usize = BATCHES * LANES;
const WARM: f64 = 1.02;
const MOST_DOUBLINGS: usize = 4;
const MOST_THINNING: f64 = 32.0;
/// An autocorrelation time this little above a whole number is noise, and is rounded down.
const THINNING_SLACK: f64 = 0.2;
/// The nanoseconds of warm-up that are refused, which is hours on a few cores.
const TOO_LONG: f64 = 4e13;
/// Tempering takes about this many times the sweeps, and may take this many budgets.
const TEMPERING_SWEEPS: f64 = 30.0;
const TEMPERING_BUDGETS: f64 = 10.0;
/// The largest start under repulsion, where full subsets are slow and far from the mass.
const LARGEST_REPULSIVE_START: usize = 128;
/// The fewest draws a chain that the diagnostics are computed from.
const SHORTEST: usize = 48;
/// The nanoseconds that longer warm-up, or thinning, may add.
const BUDGET: f64 = 2e10;

pub(super) struct Chains<'a> {
    given: &'a Conditional<'a>,
    batches: Vec<Batch<'a>>,
    /// A random number for each item. Its sum tells apart sets of equal size and score.
    marks: Vec<f64>,
    temperatures: usize,
    /// By the sweep, at the end of warm-up.
    mixing: Mixing,
}

/// One chain's draws, and the score, size and mark of each.
#[derive(Clone, Default)]
struct Trace {
    subsets: Vec<Vec<usize>>,
    statistics: [Vec<f64>; 3],
}

impl<'a> Chains<'a> {
    pub fn warmed_up(given: &'a Conditional<'a>, rule: Rule, seed: u64) -> Result<Self> {
        let n = given.items();
        let mut random = random::stream(seed, BATCHES);
        let marks = (0..n).map(|_| random::normal(&mut random)).collect();
        let mut chains = Self { given, batches: Vec::new(), marks, temperatures: 1, mixing: Mixing::PERFECT };
        // How large a repulsive model's sets are is known only once its chains run.
        let size = given.size.unwrap_or(if given.dependence() == Dependence::Repulsive { n / 8 } else { n });
        require!(
            3.0 * SHORTEST as f64 * chains.sweep_cost(size) < TOO_LONG,
            TooLarge,
            "chains over subsets of about {size} of {n} items would take many hours; give a smaller size"
        );
        let new_batch = |index: usize| {
            let mut random = random::stream(seed, index);
            let chains = (0..LANES).map(|lane| start(given, lane, &mut random)).collect::<Result<_>>()?;
            Ok(Batch { given, rule, chains, random, proposals: Subsets::default(), scores: Vec::new() })
        };
        chains.batches = (0..BATCHES).into_par_iter().map(new_batch).collect::<Result<_>>()?;
        chains.warm_up();
        Ok(chains)
    }

    fn have_mixed(&self) -> bool {
        self.mixing.r_hat <= MIXED
    }

    pub fn tempered_if_needed(mut self) -> Self {
        if !self.have_mixed()
            && TEMPERING_SWEEPS * SHORTEST as f64 * self.current_sweep_cost() < TEMPERING_BUDGETS * BUDGET
        {
            let powers = tempering::ladder(&mut self.batches[0], |batch| sweep(batch, true));
            self.batches.iter_mut().for_each(|batch| tempering::spread(batch, &powers));
            self.temperatures = powers.len();
            self.warm_up();
        }
        self
    }

    fn sweep_cost(&self, size: usize) -> f64 {
        (CHAINS * self.temperatures * single_site::steps(self.given.items(), self.given.size)) as f64
            * self.given.cost(size)
    }

    fn current_sweep_cost(&self) -> f64 {
        self.sweep_cost(self.batches[0].chains.iter().map(|chain| chain.members.len()).max().unwrap_or(0))
    }

    /// Half as many draws will do where sweeps are slow.
    fn shortest(&self) -> usize {
        if SHORTEST as f64 * self.current_sweep_cost() > BUDGET / 4.0 { SHORTEST / 2 } else { SHORTEST }
    }

    /// Doubles the warm-up until the chains agree, or it is plain that they will not.
    fn warm_up(&mut self) {
        self.run(SHORTEST / 4, 1, true, 0);
        let shortest = self.shortest();
        for sweeps in (0..=MOST_DOUBLINGS).map(|doublings| shortest << doublings) {
            self.mixing = mixing(&self.run(sweeps, 1, true, 0));
            if self.mixing.r_hat < WARM || 2.0 * sweeps as f64 * self.current_sweep_cost() > BUDGET {
                break;
            }
        }
    }

    fn run(&mut self, draws: usize, thinning: usize, adapt: bool, keep: usize) -> Vec<Trace> {
        let marks = &self.marks;
        let tempered = self.temperatures > 1;
        let monitor = &self.given.monitor;
        monitor.start(if adapt { "warming up chains" } else { "running chains" }, (BATCHES * draws) as u64);
        let run_batch = |batch: &mut Batch| {
            let mut traces = vec![Trace::default(); LANES];
            // The diagnostics need a few draws even of a call that was cancelled.
            for draw in (0..draws).take_while(|&draw| draw < SHORTEST || !monitor.is_cancelled()) {
                monitor.advance(1);
                for done in draw * thinning..(draw + 1) * thinning {
                    sweep(batch, adapt);
                    if tempered {
                        tempering::exchange(batch, LANES, done % 2);
                    }
                }
                for (trace, Chain { members, score, .. }) in traces.iter_mut().zip(&batch.chains) {
                    let values = [*score, members.len() as f64, members.iter().map(|&item| marks[item]).sum()];
                    trace.statistics.iter_mut().zip(values).for_each(|(statistic, value)| statistic.push(value));
                    if draws - draw <= keep {
                        trace.subsets.push(members.clone());
                    }
                }
            }
            traces
        };
        self.batches.par_iter_mut().flat_map_iter(run_batch).collect()
    }

    /// Draws about one autocorrelation time apart, from each chain in turn.
    pub fn draw(mut self, count: usize) -> Result<Samples> {
        let each = count.div_ceil(CHAINS);
        let draws = each.max(self.shortest());
        let affordable = (BUDGET / (draws as f64 * self.current_sweep_cost())).clamp(1.0, MOST_THINNING);
        let thinning = (self.mixing.autocorrelation_time - THINNING_SLACK).ceil().min(affordable) as usize;
        let mut traces = self.run(draws, thinning, false, each);
        self.given.fault()?;
        let Mixing { r_hat, autocorrelation_time } = mixing(&traces);
        let subsets = (0..count).map(|at| std::mem::take(&mut traces[at % CHAINS].subsets[at / CHAINS])).collect();
        let warning = (r_hat > MIXED).then(|| {
            format!("the chains have not mixed (R-hat is {r_hat:.2}), so these subsets may not follow the model; try the method smc")
        });
        // Draws from different chains that have mixed are independent, however few they are.
        let fewest = if warning.is_some() { 0 } else { count.min(CHAINS) };
        let method = match self.batches[0].rule {
            Rule::Gibbs => SampleMethod::Gibbs,
            Rule::Metropolis => SampleMethod::Metropolis,
            Rule::Langevin => SampleMethod::Langevin,
        };
        Ok(Samples {
            subsets,
            method: method.name(),
            ess: Some((count as f64 / autocorrelation_time).max(fewest as f64)),
            r_hat: Some(r_hat),
            temperatures: Some(self.temperatures),
            warnings: warning.into_iter().collect(),
        })
    }
}

/// Enough steps for each item to have had about one chance to move. Only warm-up may `adapt`.
fn sweep(batch: &mut Batch, adapt: bool) {
    match batch.rule {
        _ if batch.given.items() == 0 || batch.given.monitor.is_cancelled() => {}
        Rule::Langevin => langevin::sweep(batch, adapt),
        _ => single_site::sweep(batch),
    }
}

fn mixing(traces: &[Trace]) -> Mixing {
    let of = |at: usize| Mixing::of(&traces.iter().map(|trace| trace.statistics[at].clone()).collect::<Vec<_>>());
    (0..3).map(of).fold(Mixing::PERFECT, Mixing::worse)
}

/// Starts on every side of the modes: empty, full, uniform, and clustered by acquisition.
fn start(given: &Conditional, lane: usize, random: &mut Random) -> Result<Chain> {
    let n = given.items();
    let most = if given.dependence() == Dependence::Repulsive { n.min(LARGEST_REPULSIVE_START) } else { n };
    let size = given.size.unwrap_or_else(|| [0, most, random.random_range(0..=most)][lane % 3]);
    let mut members = rand::seq::index::sample(random, n, size).into_vec();
    let clustered = given.size.is_some() && lane % 2 == 1 && given.dependence() != Dependence::Repulsive;
    if clustered || given.score(&members) == f64::NEG_INFINITY {
        members = acquire(given, given.size.unwrap_or(0), random)?;
    }
    Ok(Chain { score: given.score(&members), members, power: 1.0, inverse_step: 1.0 })
}
