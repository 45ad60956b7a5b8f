//! The stages that a search at λ = 2 is made of. Each starts from the weights of the last.

use super::Problem;
use super::parameters::{Parameters, Setting};
use super::train::{Run, train, validation_loss};
use crate::learn::Trial;
use crate::learn::mixture::expectation_maximisation;
use crate::learn::normalise::Classifier;
use crate::learn::search::{Context, Scored};
use crate::model::random;
use crate::{Error, Result};

const FIRST_RANK: usize = 16;
const LARGEST_RANK: usize = 64;
/// The penalty starts at the root of an item's mean count, which is the scale of the noise in its counts, up to this.
const LARGEST_FIRST_PENALTY: f64 = 32.0;
pub const FIRST_PAIR_PENALTY: f64 = 8.0;
/// How often a penalty may be halved or doubled.
const MOST_STEPS: usize = 6;
/// A change that takes less than this share off the loss ends a walk.
const LEAST_IMPROVEMENT: f64 = 5e-4;

/// Components that overlap are weighed within each prediction, which takes time for each, and differ little.
const OVERLAPPING_COMPONENTS: usize = 12;
const OVERLAPPING_PRECISION: f64 = 6.0;
/// Components that EM finds cost no more than one, and differ much.
const MOST_CLUSTERS: usize = 100;
const CLUSTER_PRECISION: f64 = 1.5;
/// What each of those is given beside its own purchases, in the first EM.
const CLUSTER_PRIOR: f64 = 32.0;
/// A smaller basket says too little about its component for EM to get far, as a rule.
const LEAST_CLUSTERED_SIZE: f64 = 5.0;
/// As with the bins of a histogram, the components that pay grow about as the root of the number of baskets.
const COMPONENTS_A_ROOT: f64 = 0.75;
/// Bounds the offsets of a mixture, and with them its file and the time of its normalisers.
const MOST_OFFSETS: usize = 100_000;

/// The most rounds of further training that a model gets, while each one helps.
const MOST_ROUNDS: usize = 3;
/// Clusters whose log-likelihood is this share behind another model's are not refined.
const FAR_BEHIND: f64 = 0.003;
/// The factor by which penalties are raised again after a walk that lowered them.
const BACK_OFF: f64 = 4.0;
/// A Monte Carlo error past this, in nats a basket, means that runs of the normaliser find different modes.
pub const HARD_ERROR: f64 = 0.2;

/// Trained weights, and their leave-one-out loss on the validation baskets.
pub struct Trained {
    pub parameters: Parameters,
    pub loss: f64,
}

/// Trained weights with their normalised model.
pub struct Candidate {
    pub parameters: Parameters,
    pub scored: Scored,
    /// How they would go on training.
    pub next: Run,
}

impl Candidate {
    pub fn trial(&self) -> Trial {
        let setting = self.parameters.setting;
        self.scored.trial(setting.rank.max(1), setting.penalty, setting.pair_penalty)
    }

    pub fn better(self, other: Option<Self>) -> Self {
        other.filter(|other| other.scored.merit() > self.scored.merit()).unwrap_or(self)
    }
}

/// `None` for a setting that diverged, which is passed over.
pub fn unless_diverged<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(Error::Diverged(_)) => Ok(None),
        other => other.map(Some),
    }
}

pub struct Search<'a> {
    pub context: &'a Context<'a>,
    pub problem: Problem<'a>,
}

impl Search<'_> {
    fn train(&self, parameters: &mut Parameters, run: Run) -> Result<()> {
        train(&self.problem, parameters, run, self.context.options.seed, &self.context.options.monitor)
    }

    pub fn trained(&self, start: &Parameters, setting: Setting, run: Run) -> Result<Trained> {
        let options = self.context.options;
        let mut parameters = start.adapted(&self.problem, setting, &mut random::stream(options.seed, setting.width()));
        self.train(&mut parameters, run)?;
        let loss = validation_loss(&self.problem, &parameters, self.context.validation, &options.monitor)?;
        Ok(Trained { parameters, loss })
    }

    pub fn judged(&self, parameters: Parameters, next: Run) -> Result<Candidate> {
        let scored = self.context.judge(parameters.draft(&self.problem)?, self.problem.tally)?;
        Ok(Candidate { parameters, scored, next })
    }

    /// The setting that the search starts from.
    pub fn first_setting(&self) -> Setting {
        let options = self.context.options;
        let items = self.problem.tally.items();
        let noise = (self.problem.purchases / items as f64).sqrt().clamp(1.0, LARGEST_FIRST_PENALTY);
        Setting {
            rank: options.rank.unwrap_or(FIRST_RANK).min(items),
            penalty: options.penalty.unwrap_or(noise.log2().round().exp2()),
            pair_penalty: options.pair_penalty,
            components: 1,
            offset_precision: OVERLAPPING_PRECISION,
        }
    }

    /// Raises the penalties that a stage's walk lowered for as long as the likelihood gains.
    ///
    /// Where one item all but decides another, the leave-one-out loss keeps falling as couplings grow, while the
    /// modes' weights, which it cannot see, go ever further wrong.
    /// A model that is hard to normalise has the same fault, so its kernel's penalty is raised in any case.
    pub fn backed_off(&self, mut best: Candidate, record: impl Fn(&Candidate)) -> Result<Candidate> {
        let first = self.first_setting();
        let raised = |penalty: f64, first: f64| if BACK_OFF * penalty <= first { BACK_OFF * penalty } else { penalty };
        record(&best);
        loop {
            let last = best.parameters.setting;
            let first_pair_penalty = first.pair_penalty.unwrap_or(FIRST_PAIR_PENALTY);
            let pair_penalty = last.pair_penalty.map(|penalty| raised(penalty, first_pair_penalty));
            let is_hard = best.scored.error() > HARD_ERROR && self.context.options.penalty.is_none();
            let limit = if is_hard { f64::INFINITY } else { first.penalty };
            let setting = Setting { penalty: raised(last.penalty, limit), pair_penalty, ..last };
            if setting == last {
                return Ok(best);
            }
            let next = self.trained(&best.parameters, setting, Run::Warm);
            best = best.better(
                unless_diverged(next.and_then(|next| self.judged(next.parameters, Run::Warm)))?.inspect(&record),
            );
            if best.parameters.setting == last {
                return Ok(best);
            }
        }
    }

    /// Tries both kinds of mixture beside the best single model, and refines the leaders.
    pub fn mixed_and_refined(
        &self,
        single: Candidate,
        trained: &Trained,
        record: impl Fn(&Candidate),
    ) -> Result<Candidate> {
        let options = self.context.options;
        options.monitor.start("learning mixtures", None);
        // If the likelihood and the leave-one-out loss chose differently, the data have modes that lie apart.
        let has_clusters = self.problem.typical_size >= LEAST_CLUSTERED_SIZE
            || single.parameters.setting != trained.parameters.setting;
        let (overlapping, clustered) = rayon::join(
            || self.overlapping(&single.parameters),
            || if has_clusters { self.clustered(trained.parameters.setting) } else { Ok(None) },
        );
        let overlapping = unless_diverged(overlapping)?.flatten().inspect(&record);
        let clustered = unless_diverged(clustered)?.flatten().inspect(&record);
        let best = match overlapping {
            Some(asked_for) if options.components.is_some() => asked_for,
            overlapping => single.better(overlapping),
        };

        options.monitor.start("refining", None);
        let merit = best.scored.merit();
        let clustered = clustered.filter(|clustered| clustered.scored.merit() > merit - FAR_BEHIND * merit.abs());
        let (best, clustered) =
            rayon::join(|| self.refined(best), || clustered.map(|own| self.refined(own)).transpose());
        Ok(best?.better(clustered?))
    }

    /// The kernel alone, with its penalty and its rank.
    pub fn kernel(&self, mut best: Trained) -> Result<Trained> {
        let options = self.context.options;
        let items = self.problem.tally.items();
        if options.penalty.is_none() {
            best = self.tuned(best, |setting, factor| Setting { penalty: setting.penalty * factor, ..setting })?;
        }
        if options.rank.is_none() {
            let doubled =
                |setting: Setting| Setting { rank: (2 * setting.rank).min(LARGEST_RANK).min(items), ..setting };
            best = self.walked(best, doubled)?;
        }
        Ok(best)
    }

    /// Adds couplings of single pairs. The kernel then has less to explain, and may want a larger penalty.
    pub fn with_pairs(&self, kernel: &Trained) -> Result<Trained> {
        let setting = Setting { pair_penalty: Some(FIRST_PAIR_PENALTY), ..kernel.parameters.setting };
        let first = self.trained(&kernel.parameters, setting, Run::Warm)?;
        let scaled = |setting: Setting, factor: f64| Setting {
            pair_penalty: setting.pair_penalty.map(|penalty| penalty * factor),
            ..setting
        };
        let best = self.tuned(first, scaled)?;
        if self.context.options.penalty.is_some() {
            return Ok(best);
        }
        self.walked(best, |setting| Setting { penalty: 2.0 * setting.penalty, ..setting })
    }

    /// Halves and doubles a penalty, and goes on in the better direction.
    fn tuned(&self, start: Trained, scaled: impl Fn(Setting, f64) -> Setting + Sync) -> Result<Trained> {
        let at = |factor: f64| {
            let trained = self.trained(&start.parameters, scaled(start.parameters.setting, factor), Run::Warm);
            unless_diverged(trained.map(|trained| (factor, trained)))
        };
        let (halved, doubled) = rayon::join(|| at(0.5), || at(2.0));
        match halved?.into_iter().chain(doubled?).min_by(|a, b| a.1.loss.total_cmp(&b.1.loss)) {
            Some((factor, next)) if next.loss < start.loss => self.walked(next, |setting| scaled(setting, factor)),
            _ => Ok(start),
        }
    }

    /// Repeats a change of setting for as long as it helps.
    pub fn walked(&self, mut best: Trained, changed: impl Fn(Setting) -> Setting) -> Result<Trained> {
        for _ in 0..MOST_STEPS {
            let setting = changed(best.parameters.setting);
            if setting == best.parameters.setting {
                break;
            }
            match unless_diverged(self.trained(&best.parameters, setting, Run::Warm))? {
                Some(next) if next.loss < best.loss * (1.0 - LEAST_IMPROVEMENT) => best = next,
                _ => break,
            }
        }
        Ok(best)
    }

    /// The components to try, up to `most` unless the options say, or `None` if that is no mixture.
    fn components(&self, most: usize) -> Option<usize> {
        let options = self.context.options;
        let tally = self.problem.tally;
        let affordable =
            most.min((COMPONENTS_A_ROOT * tally.total().sqrt()) as usize).min(MOST_OFFSETS / tally.items());
        Some(options.components.unwrap_or(if options.rank.is_some() { 1 } else { affordable }))
            .filter(|&count| count > 1)
    }

    /// A mixture whose components grow apart from one model.
    fn overlapping(&self, single: &Parameters) -> Result<Option<Candidate>> {
        let Some(components) = self.components(OVERLAPPING_COMPONENTS) else { return Ok(None) };
        let setting = Setting { components, offset_precision: OVERLAPPING_PRECISION, ..single.setting };
        self.judged(self.trained(single, setting, Run::Cold)?.parameters, Run::Warm).map(Some)
    }

    /// A mixture that starts from clusters of baskets, and whose couplings explain what is left within them.
    pub fn clustered(&self, single: Setting) -> Result<Option<Candidate>> {
        let Search { context, problem } = self;
        let Some(components) = self.components(MOST_CLUSTERS) else { return Ok(None) };
        let options = context.options;
        let clusters =
            expectation_maximisation(problem.tally, components, CLUSTER_PRIOR, options.seed, &options.monitor)?;
        let start = Parameters::independent(problem).classified(clusters);
        let setting = Setting { components, offset_precision: CLUSTER_PRECISION, ..single };
        self.judged(self.trained(&start, setting, Run::Cold)?.parameters, Run::Warm).map(Some)
    }

    /// Rounds of EM: the model's own posterior assigns the baskets, and it trains on, by maximum likelihood.
    pub fn refined(&self, mut best: Candidate) -> Result<Candidate> {
        let run = Run::Likelihood;
        for _ in 0..MOST_ROUNDS {
            let model = &best.scored.model;
            let mut parameters = best.parameters.clone();
            if parameters.setting.components > 1 {
                parameters = parameters.classified(Classifier::of(&model.components, model.scorer.last_size()));
            }
            let next = self.train(&mut parameters, run).and_then(|()| self.judged(parameters, run));
            let before = best.scored.merit();
            best = best.better(unless_diverged(next)?);
            let after = best.scored.merit();
            if after - before < LEAST_IMPROVEMENT * after.abs() {
                break;
            }
        }
        Ok(best)
    }
}
