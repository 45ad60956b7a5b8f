//! What a Monte Carlo method is asked and answers, and the choice between the general one and a model's own.

use super::agreement::Draws;
use super::errors::{Doubt, Measured, widened};
use super::{Estimate, InferMethod, InferOptions, smc};
use crate::model::SetFunction;
use crate::{Conditional, Result};

/// What is measured of each particle.
#[derive(Clone, Copy)]
pub(crate) struct Observer<'a> {
    /// How many numbers.
    pub length: usize,
    pub add: &'a AddMeasurements<'a>,
}

/// Adds a weight times a subset's numbers to their sums. The subset is in no particular order.
type AddMeasurements<'a> = dyn Fn(&[usize], f64, &mut [f64]) + Sync + 'a;

impl Observer<'_> {
    pub const NOTHING: Observer<'static> = Observer { length: 0, add: &|_, _, _| () };
}

/// log Z, and the observed expectations with their standard errors.
pub(crate) struct Outcome {
    pub log_z: Estimate,
    pub means: Vec<f64>,
    pub std_errors: Vec<f64>,
    /// The share of the mass that may be misjudged without the runs showing it.
    pub blind_share: f64,
}

/// A model that knows its own modes, and so has a quicker method than the general one. Subsets are of the free items.
pub(crate) trait Estimator {
    /// Whether that method suits these weights.
    fn applies(&self) -> bool;

    fn estimate(&self, given: &Conditional, options: &InferOptions, observer: Observer) -> Result<Outcome>;

    fn draw(&self, given: &Conditional, count: usize, seed: u64) -> Result<Draws>;

    /// Functions whose exp f sum to the model's on the subsets of `size` items or more. None unless it is a mixture there.
    fn terms(&self, size: usize) -> Vec<Box<dyn SetFunction + '_>>;
}

/// The method is `Auto`, `Importance` or `Smc`.
pub(super) fn estimate(given: &Conditional, options: &InferOptions, observer: Observer) -> Result<Outcome> {
    if given.items() == 0 {
        let mut means = vec![0.0; observer.length];
        (observer.add)(&[], 1.0, &mut means);
        let log_z = Estimate::exact(given.score(&[]));
        let std_errors = vec![0.0; means.len()];
        return given.finish(log_z.value, Outcome { log_z, std_errors, means, blind_share: 0.0 });
    }
    match own_estimator(given, options.method) {
        Some(own) => own.estimate(given, options, observer),
        None => {
            let outcome = with_terms(given, |terms| smc::estimate(terms, options, observer))?;
            confirmed(outcome, given, options.seed)
        }
    }
}

/// Stored normalisers say nothing of an event that fixes items, so there a model's own method checks the general one.
fn confirmed(mut outcome: Outcome, given: &Conditional, seed: u64) -> Result<Outcome> {
    let Some(own) = own_estimator(given, InferMethod::Auto).filter(|_| !given.all_free()) else { return Ok(outcome) };
    let other = own.estimate(given, &InferOptions::default().seed(seed), Observer::NOTHING)?.log_z;
    let measured = |estimate: &Estimate| Measured { value: estimate.value, std_error: estimate.std_error };
    // Either can only miss mass.
    let gap = other.value - outcome.log_z.value;
    if gap > 0.0 && measured(&other).disagrees_with(measured(&outcome.log_z)) {
        let doubt = Doubt::two_estimates(gap, gap);
        outcome.log_z.std_error = outcome.log_z.std_error.hypot(doubt.std_error);
        outcome.blind_share = outcome.blind_share.hypot(doubt.std_error).min(1.0);
        outcome.log_z.warnings.push(widened(&doubt.reason));
    }
    Ok(outcome)
}

/// The method is `Auto` or `Smc`.
pub(crate) fn draw(given: &Conditional, method: InferMethod, count: usize, seed: u64) -> Result<Draws> {
    if given.items() == 0 || count == 0 {
        return Ok(Draws { subsets: vec![Vec::new(); count], ess: count as f64, ..Draws::none() });
    }
    match own_estimator(given, method) {
        Some(own) => own.draw(given, count, seed),
        None => with_terms(given, |terms| smc::draw(terms, count, seed)),
    }
}

fn own_estimator<'a>(given: &Conditional<'a>, method: InferMethod) -> Option<&'a dyn Estimator> {
    given.model.estimator().filter(|own| method == InferMethod::Auto && own.applies())
}

/// Calls `run` on the event under each term of a mixture, or under the model if it is none.
fn with_terms<T>(given: &Conditional, run: impl FnOnce(&[Conditional]) -> Result<T>) -> Result<T> {
    let least = given.whole_size().unwrap_or(given.included.len());
    let terms = given.model.estimator().map(|own| own.terms(least)).unwrap_or_default();
    if terms.is_empty() {
        return run(std::slice::from_ref(given));
    }
    run(&terms.iter().map(|term| given.under(&**term)).collect::<Vec<_>>())
}
