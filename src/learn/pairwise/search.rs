//! The search at λ = 2: which stages run, and in what order.
//!
//! As a rule, penalties and the rank are tuned on the validation baskets' leave-one-out loss, which needs no normaliser.
//! Only each stage's winner is normalised, and the stages are compared by their validation log-likelihood.

use super::Problem;
use super::parameters::{Parameters, Setting};
use super::stages::{Candidate, FIRST_PAIR_PENALTY, HARD_ERROR, Search, Trained, unless_diverged};
use super::train::{Run, train};
use crate::Result;
use crate::learn::pairs;
use crate::learn::search::{Context, Leader};
use crate::learn::tally::Tally;

/// If couplings take less than this share off the loss of independent items, there is nothing to refine.
const LEAST_DEPENDENCE: f64 = 1e-3;
/// The factor between the penalties of a brief search.
const COARSE_STEP: f64 = 4.0;

/// Items that are independent given the size, with qualities that drift.
pub fn independent<'a>(context: &'a Context<'a>) -> Result<Leader<'a>> {
    let search = Search { context, problem: Problem::new(context.training, Vec::new()) };
    let start = Parameters::independent(&search.problem);
    let candidate = search.judged(search.trained(&start, start.setting, Run::Warm)?.parameters, Run::Warm)?;
    Ok(search.leader(candidate))
}

/// The best model at λ = 2 that the options allow.
pub fn search<'a>(context: &'a Context<'a>) -> Result<Leader<'a>> {
    let options = context.options;
    let with_pairs = options.rank.is_none() || options.pair_penalty.is_some();
    let candidates = if with_pairs { pairs::candidates(context.training) } else { Vec::new() };
    let search = Search { context, problem: Problem::new(context.training, candidates) };
    let is_one_setting = options.rank.is_some() && options.penalty.is_some();
    let record = |candidate: &Candidate| {
        if !is_one_setting {
            context.record(candidate.trial());
        }
    };

    options.monitor.start("learning a kernel", None);
    let first = search.trained(&Parameters::independent(&search.problem), search.first_setting(), Run::Cold)?;
    let is_open = options.rank.is_none() && options.components.is_none();
    let best = if !is_open {
        search.by_prediction(first, record)?
    } else if Run::Cold.is_over_budget(&search.problem, &first.parameters) {
        search.briefly(first)?
    } else if let Some(start) = search.hard_start(&first)? {
        search.by_likelihood(start, record)?
    } else {
        search.by_prediction(first, record)?
    };
    if !context.has_recorded(&best.trial()) {
        context.record(best.trial());
    }
    Ok(search.leader(best))
}

impl<'a> Search<'a> {
    /// The stages, with each setting tuned on the leave-one-out loss.
    fn by_prediction(&self, first: Trained, record: impl Fn(&Candidate) + Copy) -> Result<Candidate> {
        let options = self.context.options;
        let mut trained = self.kernel(first)?;
        let mut best = self.backed_off(self.judged(trained.parameters.clone(), Run::Warm)?, record)?;
        if options.pair_penalty.is_none() && !self.problem.pairs.is_empty() {
            options.monitor.start("learning single pairs", None);
            let paired = unless_diverged(self.with_pairs(&trained))?;
            if let Some(paired) = paired.filter(|paired| paired.loss < trained.loss) {
                trained = paired;
                let judged = self.judged(trained.parameters.clone(), Run::Warm);
                best = best.better(unless_diverged(judged.and_then(|judged| self.backed_off(judged, record)))?);
            }
        }
        let independent = Parameters::independent(&self.problem);
        let unexplained = self.trained(&independent, independent.setting, Run::Warm)?.loss;
        if trained.loss < unexplained * (1.0 - LEAST_DEPENDENCE) || options.components.is_some() {
            best = self.mixed_and_refined(best, &trained, record)?;
        }
        Ok(best)
    }

    /// The search for few baskets of many items, which cannot tell close settings apart: coarse steps, and no mixture.
    fn briefly(&self, mut best: Trained) -> Result<Candidate> {
        let options = self.context.options;
        if options.penalty.is_none() {
            best = self.walked(best, |setting| Setting { penalty: COARSE_STEP * setting.penalty, ..setting })?;
        }
        if options.pair_penalty.is_none() && !self.problem.pairs.is_empty() {
            best = self.walked(best, |setting| Setting {
                pair_penalty: Some(setting.pair_penalty.unwrap_or(FIRST_PAIR_PENALTY) / COARSE_STEP),
                ..setting
            })?;
        }
        self.refined(self.judged(best.parameters, Run::Warm)?)
    }

    /// The first kernel, if it is over a large catalogue and is hard to normalise.
    fn hard_start(&self, first: &Trained) -> Result<Option<Candidate>> {
        if !self.problem.samples_softmax() {
            return Ok(None);
        }
        let judged = unless_diverged(self.judged(first.parameters.clone(), Run::Warm))?;
        Ok(judged.filter(|start| start.scored.error() > HARD_ERROR))
    }

    /// The search where the leave-one-out loss is no guide. Among thousands of rare items, a kernel of low rank couples
    /// some that were never seen together, and that loss does not see the modes that they form. So one model raises its
    /// penalty while the likelihood gains, beside a mixture whose clusters leave the couplings less to explain.
    fn by_likelihood(&self, start: Candidate, record: impl Fn(&Candidate) + Sync) -> Result<Candidate> {
        let options = self.context.options;
        let first = start.parameters.setting;
        let pair_penalty = Some(first.pair_penalty.unwrap_or(FIRST_PAIR_PENALTY));
        let single = || {
            let kernel = self.backed_off(start, &record)?;
            let setting = Setting { pair_penalty, ..kernel.parameters.setting };
            let paired = self.trained(&kernel.parameters, setting, Run::Warm);
            let paired = unless_diverged(paired.and_then(|paired| self.judged(paired.parameters, Run::Warm)))?;
            self.refined(kernel.better(paired.inspect(&record)))
        };
        let clustered = || {
            let penalty = options.penalty.unwrap_or(2.0 * first.penalty);
            let setting = Setting { rank: 2 * first.rank, penalty, pair_penalty, ..first };
            let clustered = unless_diverged(self.clustered(setting))?.flatten();
            clustered.map(|own| self.refined(own)).transpose()
        };
        options.monitor.start("learning single pairs and mixtures", None);
        let (single, clustered) = rayon::join(single, clustered);
        Ok(single?.better(clustered?.inspect(&record)))
    }

    fn leader(self, best: Candidate) -> Leader<'a> {
        let trial = best.trial();
        let Candidate { mut parameters, scored, next } = best;
        let context = self.context;
        let least = scored.merit() - scored.error();
        let finish = move |all: &Tally| {
            if all.total() == self.problem.tally.total() {
                return parameters.draft(&self.problem);
            }
            let problem = self.problem.extended(all);
            let options = context.options;
            options.monitor.start("fitting to all baskets", None);
            let chosen = parameters.draft(&problem)?;
            let trained = train(&problem, &mut parameters, next, options.seed, &options.monitor);
            // It has now seen the validation baskets, so it can only fit them worse if training has made a new mode.
            let judged = unless_diverged(trained.and_then(|()| context.judge(parameters.draft(&problem)?, all)))?;
            if judged.is_some_and(|judged| judged.merit() >= least) { parameters.draft(&problem) } else { Ok(chosen) }
        };
        Leader { scored, trial, finish: Box::new(finish) }
    }
}
