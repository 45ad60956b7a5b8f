//! The most probable subset.

mod attractive;
mod candidates;
mod double_greedy;
mod greedy;
mod guarantee;
mod local_search;
mod min_norm;
mod random_greedy;

pub(crate) use candidates::Candidates;
pub(crate) use min_norm::{MinNorm, greedy_vertex};

use crate::exact::{AFFORDABLE, Enumeration, too_many};
use crate::model::SetFunction;
use crate::model::math::top;
use crate::model::random::{self, Random};
use crate::{Conditional, Dependence, Result};

/// How to look for the mode.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ModeMethod {
    /// An exact method if one is affordable, and otherwise the best of several greedy runs, polished.
    #[default]
    Auto,
    /// Enumeration, or the closed form for independent items.
    Exact,
    /// Wolfe's minimum-norm point, for attractive models. It takes no size.
    MinNorm,
    /// The best gain at each step, evaluated lazily if the model repels.
    Greedy,
    /// Deterministic double greedy (Buchbinder et al., 2012). It takes no size.
    DoubleGreedy,
    /// Randomised double greedy (Buchbinder et al., 2012). It takes no size.
    RandomDoubleGreedy,
    /// A uniform choice among the k best gains at each step (Buchbinder et al., 2014). It needs a size k.
    RandomGreedy,
}

/// Settings for [`Conditional::mode`]. Start from `default()`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ModeOptions {
    /// The method.
    pub method: ModeMethod,
    /// Whether local search then improves a named method's answer.
    pub polish: bool,
    /// The seed of the randomised methods.
    pub seed: u64,
}

/// A subset of high probability.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Mode {
    /// Its items, in order.
    pub subset: Vec<usize>,
    /// f of it.
    pub score: f64,
    /// The method that found it.
    pub method: &'static str,
    /// What is proven of it, if that proof's conditions were checked and hold.
    pub guarantee: Option<&'static str>,
}

impl Mode {
    fn found(
        function: &dyn SetFunction,
        subset: Vec<usize>,
        method: &'static str,
        guarantee: Option<&'static str>,
    ) -> Self {
        Self { score: function.score(&subset), subset, method, guarantee }
    }

    pub(crate) fn is_optimal(&self) -> bool {
        self.guarantee == Some(guarantee::OPTIMAL)
    }
}

impl Conditional<'_> {
    /// The most probable subset in the event, or an approximation to it.
    pub fn mode(&self, options: &ModeOptions) -> Result<Mode> {
        let mut random = random::stream(options.seed, 0);
        let mut mode = match options.method {
            ModeMethod::Auto => {
                let n = self.items();
                require!(
                    self.size.is_some() || self.dependence() != Dependence::Attractive || self.cost(n) < 2e11,
                    TooLarge,
                    "the mode of an attractive model may hold all {n} items, which are too many to score; give a size"
                );
                search(self, self.size, AFFORDABLE, &mut random)
            }
            ModeMethod::Exact => exact(self, self.size, f64::INFINITY).ok_or_else(|| too_many(self))?,
            ModeMethod::MinNorm => {
                self.refuse_size("min-norm", "auto or greedy")?;
                let attracts = matches!(self.dependence(), Dependence::Attractive | Dependence::Independent);
                require!(
                    attracts,
                    Unsupported,
                    "min-norm needs an attractive model (1 ≤ λ ≤ 2); use auto or double-greedy"
                );
                self.refuse_whole_set("min-norm")?;
                attractive::mode(self, f64::INFINITY)
            }
            ModeMethod::Greedy => {
                Mode::found(self, greedy::run(self, self.size, None), "greedy", guarantee::of_greedy(self))
            }
            ModeMethod::DoubleGreedy | ModeMethod::RandomDoubleGreedy => {
                let randomised = options.method == ModeMethod::RandomDoubleGreedy;
                let name = if randomised { "random-double-greedy" } else { "double-greedy" };
                self.refuse_size(name, "greedy or random-greedy")?;
                self.refuse_whole_set(name)?;
                let subset = double_greedy::run(self, randomised.then_some(&mut random));
                Mode::found(self, subset, name, guarantee::of_double_greedy(self, randomised))
            }
            ModeMethod::RandomGreedy => {
                require!(
                    self.size.is_some(),
                    Unsupported,
                    "random-greedy needs a size; give one, or use random-double-greedy"
                );
                let subset = random_greedy::run(self, self.size.unwrap_or(0), &mut random);
                Mode::found(self, subset, "random-greedy", guarantee::of_random_greedy(self))
            }
        };
        if options.polish && !mode.is_optimal() {
            local_search::polish(self, self.size.is_some(), AFFORDABLE, &mut mode);
        }
        mode.subset = self.complete(&mode.subset);
        self.finish(mode.score, mode)
    }

    /// An error if scoring N blocks of nearly all N items, as `method` does, would take hours.
    pub(crate) fn refuse_whole_set(&self, method: &str) -> Result<()> {
        let n = self.items();
        require!(sweep_cost(self) < 1e13, TooLarge, "{method} scores blocks of all {n} items, which would take hours");
        Ok(())
    }
}

fn sweep_cost(function: &dyn SetFunction) -> f64 {
    function.items() as f64 * function.cost(function.items())
}

fn exact(function: &dyn SetFunction, size: Option<usize>, budget: f64) -> Option<Mode> {
    let subset = if function.dependence() == Dependence::Independent {
        let gains = function.singleton_gains();
        top(&gains, size.unwrap_or_else(|| gains.iter().filter(|&&gain| gain > 0.0).count()))
    } else {
        let (subset, score) = Enumeration::within(function, size, budget)?.mode();
        if score == f64::NEG_INFINITY {
            return Some(Mode { subset, score, method: "exact", guarantee: None });
        }
        subset
    };
    Some(Mode::found(function, subset, "exact", Some(guarantee::OPTIMAL)))
}

/// The best that about `budget` nanoseconds of work for each stage can find.
pub(crate) fn search(function: &dyn SetFunction, size: Option<usize>, budget: f64, random: &mut Random) -> Mode {
    if let Some(mode) = exact(function, size, budget) {
        return mode;
    }
    let n = function.items();
    let whole_set = size.is_none() && sweep_cost(function) < AFFORDABLE;
    if size.is_none() && function.dependence() == Dependence::Attractive {
        return attractive::mode(function, 20.0 * AFFORDABLE);
    }
    let mut starts = vec![Mode::found(function, greedy::run(function, size, None), "greedy", None)];
    if whole_set {
        starts.push(Mode::found(function, double_greedy::run(function, None), "double-greedy", None));
    }
    // The first item decides where an attractive set grows, and on a unit diagonal all first items tie.
    let steps = size.unwrap_or(starts[0].subset.len().max(1));
    let run_cost = |steps: usize| (n * steps) as f64 * function.cost(steps);
    let restarts = if steps == 0 { 0 } else { ((budget / run_cost(steps)) as usize).min(n).min(128) };
    let mut spent = 0.0;
    for &first in random::choose_front(&mut (0..n).collect::<Vec<_>>(), restarts, random) {
        let subset = greedy::run(function, size, Some(first));
        spent += run_cost(subset.len());
        starts.push(Mode::found(function, subset, "greedy", None));
        if spent > budget {
            break;
        }
    }
    starts.sort_by(|a, b| b.score.total_cmp(&a.score));
    starts.truncate((restarts / 8).clamp(1, 8));
    let share = budget / starts.len() as f64;
    starts.iter_mut().for_each(|start| local_search::polish(function, size.is_some(), share, start));
    starts.sort_by(|a, b| b.score.total_cmp(&a.score));
    starts.swap_remove(0)
}
