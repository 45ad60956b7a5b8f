//! Choosing λ, rank and penalty on validation baskets, one of them at a time.

use rayon::prelude::*;

use super::normalise::{Care, normalised};
use super::scorer::Parts;
use super::weights::{LARGEST_BASKET, Layout, Setting};
use super::{BasketModel, Baskets, Fit, FitMethod, FitOptions, Trial, train};
use crate::Result;
use crate::model::SetFunction;
use crate::model::math::mean;

/// On large data the search trains on this many baskets, so that only the final fit grows with the data.
const MOST_SEARCHED: usize = 50_000;

pub(super) struct Search<'a> {
    training: &'a Baskets,
    validation: &'a Baskets,
    options: &'a FitOptions,
    progress: &'a (dyn Fn(&Trial) + Sync),
    tried: Vec<Tried>,
}

struct Tried {
    setting: Setting,
    values: Vec<f64>,
    trial: Trial,
}

impl<'a> Search<'a> {
    pub fn new(
        training: &'a Baskets,
        validation: &'a Baskets,
        options: &'a FitOptions,
        progress: &'a (dyn Fn(&Trial) + Sync),
    ) -> Self {
        Self { training, validation, options, progress, tried: Vec::new() }
    }

    /// Searches, and returns the best setting as fitted to `all`.
    pub fn run(mut self, all: &Baskets) -> Result<Fit> {
        let sample =
            (self.training.sets.len() > MOST_SEARCHED).then(|| self.training.split(MOST_SEARCHED, self.options.seed).0);
        let training = sample.as_ref().unwrap_or(self.training);
        let FitOptions { lambda, rank, penalty, .. } = *self.options;
        let items = all.items();
        // λ = 2 has a closed form and trains many times faster, so it finds the rank and the penalty.
        let first = Setting {
            lambda: lambda.unwrap_or(2.0),
            rank: rank.unwrap_or(16).min(items),
            penalty: penalty.unwrap_or(4.0),
        };
        let penalties = penalty.map_or(vec![0.5, 1.0, 2.0, 4.0, 8.0, 16.0], |penalty| vec![penalty]);
        self.try_all(training, penalties.iter().map(|&penalty| Setting { penalty, ..first }))?;
        if rank.is_none() {
            let best = self.best().setting;
            self.try_all(training, [4, 48].map(|rank| Setting { rank: items.min(rank), ..best }))?;
        }
        if lambda.is_none() {
            let best = self.best().setting;
            self.try_all(training, [1.5, 0.5, 1.0, 0.0].map(|lambda| Setting { lambda, ..best }))?;
        }

        let best = self.best();
        let values = match training.sets.len() == all.sets.len() {
            true => best.values.clone(),
            false => self.train(all, best.setting, Some(&best.values))?,
        };
        let model = self.model(all, best.setting, &values, Care::Final)?;
        Ok(Fit { model, chosen: Some(best.trial), trials: self.tried.iter().map(|tried| tried.trial).collect() })
    }

    fn best(&self) -> &Tried {
        self.tried.iter().fold(&self.tried[0], |best, other| {
            if other.trial.log_likelihood > best.trial.log_likelihood { other } else { best }
        })
    }

    /// A setting that diverges is passed over, unless none has worked.
    fn try_all(&mut self, training: &Baskets, settings: impl IntoIterator<Item = Setting>) -> Result<()> {
        let mut fresh: Vec<Setting> = Vec::new();
        for setting in settings {
            if !fresh.contains(&setting) && self.tried.iter().all(|tried| tried.setting != setting) {
                fresh.push(setting);
            }
        }
        let outcomes: Vec<Result<Tried>> =
            fresh.par_iter().with_max_len(1).map(|&setting| self.try_one(training, setting)).collect();
        let failure = outcomes.iter().find_map(|outcome| outcome.as_ref().err().cloned());
        self.tried.extend(outcomes.into_iter().flatten());
        failure.filter(|_| self.tried.is_empty()).map_or(Ok(()), Err)
    }

    fn try_one(&self, training: &Baskets, setting: Setting) -> Result<Tried> {
        let values = self.train(training, setting, None)?;
        let log_likelihood =
            mean(&self.model(training, setting, &values, Care::Search)?.score_all(&self.validation.sets));
        require!(
            log_likelihood.is_finite(),
            Diverged,
            "some validation basket has probability 0; use a larger penalty"
        );
        let trial = Trial { lambda: setting.lambda, rank: setting.rank, penalty: setting.penalty, log_likelihood };
        (self.progress)(&trial);
        Ok(Tried { setting, values, trial })
    }

    fn train(&self, baskets: &Baskets, setting: Setting, start: Option<&[f64]>) -> Result<Vec<f64>> {
        let (layout, seed) = (Layout { items: baskets.items(), rank: setting.rank }, self.options.seed);
        let mut values = layout.start(baskets, seed);
        match self.options.method {
            FitMethod::RatioMatching => train::ratio_matching(baskets, layout, setting, &mut values, seed)?,
            FitMethod::Lpsd => train::lpsd(baskets, layout, setting, &mut values)?,
            _ => {
                values = start.map_or(values, <[f64]>::to_vec);
                train::leave_one_out(baskets, layout, setting, &mut values, seed)?;
            }
        }
        require!(
            values.iter().all(|value| value.abs() < 1e6),
            Diverged,
            "the weights grew without bound; use a larger penalty"
        );
        Ok(values)
    }

    fn model(&self, baskets: &Baskets, setting: Setting, values: &[f64], care: Care) -> Result<BasketModel> {
        let layout = Layout { items: baskets.items(), rank: setting.rank };
        let largest = baskets.largest().min(LARGEST_BASKET);
        let parts = Parts::trained(layout, setting, values, largest, layout.items.min(largest + 4));
        normalised(parts, baskets, care, self.options.seed)
    }
}
