//! The questions that a model answers.

use std::path::PathBuf;
use std::str::FromStr;

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use dkpp::{Conditional, Estimate, InferMethod, InferOptions, ModeMethod, ModeOptions, SampleMethod, SampleOptions};
use serde_json::{Value, json};

use super::console::{Console, aligned, decimal, fields, number};
use super::model::{EventFlags, Model, ModelFlags};
use crate::data::{BasketFormat, read_baskets};

/// The most rows of a table for a person. `--json` gives all.
const MOST_ROWS: usize = 30;
/// A smaller probability would print as 0.000000.
const SMALLEST_SHOWN: f64 = 5e-7;

/// A parser for one of the library's kinds of method, whose names the help lists.
fn methods<T>(all: &[T], name: fn(T) -> &'static str) -> impl TypedValueParser<Value = T>
where
    T: FromStr<Err = dkpp::Error> + Copy + Send + Sync + 'static,
{
    PossibleValuesParser::new(all.iter().copied().map(name)).try_map(|text| text.parse::<T>())
}

/// Puts a question to the model given the event, with a progress bar if the answer takes a while.
fn ask<T>(
    console: Console,
    model: &Model,
    event: &EventFlags,
    question: impl FnOnce(&Conditional) -> dkpp::Result<T>,
) -> Result<T> {
    let given = model.given(event)?;
    Ok(console.watch(|monitor| question(&given.with_monitor(monitor)))?)
}

/// The plain fields of an answer. A standard error or an R̂ that is not known is infinite, which JSON holds as null.
fn summary(object: &Value) -> String {
    let mut object = object.clone();
    for key in ["std_error", "ess", "r_hat"] {
        if let Some(unknown @ Value::Null) = object.get_mut(key) {
            *unknown = "unknown".into();
        }
    }
    fields(&object)
}

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("which").required(true).args(["subset", "subsets"])))]
pub struct Score {
    /// A subset, such as 0,3,5; the flag may be repeated
    #[arg(long, value_name = "ITEMS")]
    subset: Vec<String>,
    /// A file with one subset a line; {} is the empty one
    #[arg(long, value_name = "FILE")]
    subsets: Option<PathBuf>,
    /// How that file is laid out
    #[arg(long, ignore_case = true, default_value = "baskets")]
    format: BasketFormat,
    #[command(flatten)]
    model: ModelFlags,
    #[command(flatten)]
    event: EventFlags,
}

impl Score {
    pub fn run(self, console: Console) -> Result<()> {
        let model = self.model.load(console)?;
        let mut subsets = self.subset.iter().map(|list| model.subset(list)).collect::<Result<Vec<_>>>()?;
        if let Some(path) = &self.subsets {
            // The layout flags belong to the matrix, if there is one.
            let layout = if let Model::Fitted(..) = model { self.model.layout.clone() } else { Default::default() };
            let file = read_baskets(path, Some(self.format), &layout)?;
            // Beside a matrix, the flags that a warning would name are not this file's.
            let is_fitted = matches!(model, Model::Fitted(..));
            console.warn(file.notes.iter().filter(|note| is_fitted || !note.contains("--row-names")));
            for (basket, line) in file.baskets.iter().zip(&file.lines) {
                let items = basket.iter().map(|&label| model.item(&file.labels[label])).collect::<Result<_>>();
                subsets.push(items.with_context(|| format!("{}, line {line}", path.display()))?);
            }
        }
        let given = model.given(&self.event)?;
        let mut scores = model.scores(&subsets)?;
        for (score, subset) in scores.iter_mut().zip(&subsets) {
            if !given.condition().holds_for(subset) {
                *score = f64::NEG_INFINITY;
            }
        }
        let rows = subsets.iter().zip(&scores).map(|(subset, &score)| [decimal(score), model.text(subset)]);
        let object = json!({"scores": scores.iter().copied().map(number).collect::<Value>()});
        console.answer(&object, || aligned([["score".into(), "subset".into()]].into_iter().chain(rows)))
    }
}

#[derive(clap::Args)]
pub struct Infer {
    /// auto is exact wherever that is affordable; elbo, lfield and perturb-map are for logz alone
    #[arg(long, default_value = "auto", ignore_case = true, value_parser = methods(InferMethod::ALL, InferMethod::name))]
    method: InferMethod,
    /// Samples to take [default: enough for a standard error of log Z of 0.02, or less where that is quick]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    samples: Option<u64>,
    #[command(flatten)]
    model: ModelFlags,
    #[command(flatten)]
    event: EventFlags,
}

fn estimate_object(name: &str, estimate: &Estimate) -> Value {
    let mut object = json!({name: number(estimate.value), "std_error": estimate.std_error, "method": estimate.method});
    for (side, bound) in [("lower", estimate.lower), ("upper", estimate.upper)] {
        bound.into_iter().for_each(|bound| object[side] = number(bound));
    }
    object["warnings"] = json!(estimate.warnings);
    object
}

impl Infer {
    fn options(&self, seed: u64) -> InferOptions {
        let options = InferOptions::default().method(self.method).seed(seed);
        match self.samples {
            Some(samples) => options.samples(samples as usize),
            None => options,
        }
    }

    pub fn log_z(self, console: Console, seed: u64) -> Result<()> {
        let model = self.model.load(console)?;
        let estimate = ask(console, &model, &self.event, |given| given.log_z(&self.options(seed)))?;
        console.warn(&estimate.warnings);
        let object = estimate_object("log_z", &estimate);
        console.answer(&object, || summary(&object))
    }

    pub fn marginals(self, console: Console, seed: u64) -> Result<()> {
        let model = self.model.load(console)?;
        let found = ask(console, &model, &self.event, |given| given.marginals(&self.options(seed)))?;
        console.warn(&found.warnings);
        let mut object = json!({
            "inclusion": found.inclusion,
            "size": found.size,
            "std_error": found.std_error,
            "method": found.method,
            "warnings": found.warnings,
        });
        if let Some(names) = model.names() {
            object["items"] = names;
        }
        console.answer(&object, || {
            let describe = |item: usize| [model.label(item), model.title(item).unwrap_or("").into()];
            let items = likeliest("item", &found.inclusion, f64::NEG_INFINITY, describe);
            let sizes = likeliest("size", &found.size, SMALLEST_SHOWN, |size| [size.to_string(), String::new()]);
            format!("{items}\n{sizes}\n{}", summary(&object))
        })
    }
}

/// A table of the most probable entries from `least` up, in their own order. `describe` gives a name and a remark.
fn likeliest(what: &str, probabilities: &[f64], least: f64, describe: impl Fn(usize) -> [String; 2]) -> String {
    let mut shown: Vec<usize> = (0..probabilities.len()).filter(|&at| probabilities[at] >= least).collect();
    shown.sort_by(|&a, &b| probabilities[b].total_cmp(&probabilities[a]));
    let hidden = shown.split_off(shown.len().min(MOST_ROWS)).len();
    shown.sort_unstable();
    let row = |at: usize| {
        let [name, remark] = describe(at);
        [name, format!("{:.6}", probabilities[at]), remark]
    };
    let table =
        aligned([[what.into(), "probability".into(), String::new()]].into_iter().chain(shown.into_iter().map(row)));
    if hidden == 0 { table } else { format!("{table}and {hidden} less likely; --json gives all\n") }
}

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("question").required(true).multiple(true).args(["subset", "include", "exclude", "size"])))]
pub struct Prob {
    /// A subset, such as 0,3, whose probability given the event is wanted
    #[arg(long, value_name = "ITEMS")]
    subset: Option<String>,
    #[command(flatten)]
    infer: Infer,
}

impl Prob {
    pub fn run(self, console: Console, seed: u64) -> Result<()> {
        let model = self.infer.model.load(console)?;
        let options = self.infer.options(seed);
        let subset = self.subset.as_ref().map(|list| model.subset(list)).transpose()?;
        let estimate = ask(console, &model, &self.infer.event, |given| match &subset {
            Some(subset) => given.log_probability_of(subset, &options),
            None => given.log_probability(&options),
        })?;
        console.warn(&estimate.warnings);
        let mut object = estimate_object("log_probability", &estimate);
        object["probability"] = estimate.value.exp().into();
        console.answer(&object, || summary(&object))
    }
}

#[derive(clap::Args)]
pub struct Sample {
    /// Subsets to draw
    #[arg(long, value_name = "M", default_value_t = 1)]
    count: usize,
    /// auto is exact wherever that is affordable
    #[arg(long, default_value = "auto", ignore_case = true, value_parser = methods(SampleMethod::ALL, SampleMethod::name))]
    method: SampleMethod,
    #[command(flatten)]
    model: ModelFlags,
    #[command(flatten)]
    event: EventFlags,
}

/// Prints subsets, one a line or under `subsets`, with some more fields.
fn print_subsets(console: Console, model: &Model, subsets: &[Vec<usize>], mut object: Value) -> Result<()> {
    if console.json {
        object["subsets"] = subsets.iter().map(|subset| model.json(subset)).collect();
    }
    console.answer(&object, || {
        format!("{}\n{}", aligned(subsets.iter().map(|subset| [model.text(subset)])), summary(&object))
    })
}

impl Sample {
    pub fn run(self, console: Console, seed: u64) -> Result<()> {
        let model = self.model.load(console)?;
        let options = SampleOptions::default().method(self.method).seed(seed);
        let samples = ask(console, &model, &self.event, |given| given.sample(self.count, &options))?;
        console.warn(&samples.warnings);
        let mut object = json!({"method": samples.method, "warnings": samples.warnings});
        if samples.ess.is_some() {
            object["ess"] = json!(samples.ess);
            object["r_hat"] = json!(samples.r_hat);
            object["temperatures"] = json!(samples.temperatures);
        }
        print_subsets(console, &model, &samples.subsets, object)
    }
}

#[derive(clap::Args)]
pub struct Mode {
    /// auto is exact wherever that is affordable
    #[arg(long, default_value = "auto", ignore_case = true, value_parser = methods(ModeMethod::ALL, ModeMethod::name))]
    method: ModeMethod,
    /// Improve a named method's answer by local search, as auto does
    #[arg(long)]
    polish: bool,
    #[command(flatten)]
    model: ModelFlags,
    #[command(flatten)]
    event: EventFlags,
}

impl Mode {
    pub fn run(self, console: Console, seed: u64) -> Result<()> {
        let model = self.model.load(console)?;
        let options = ModeOptions::default().method(self.method).polish(self.polish).seed(seed);
        let mode = ask(console, &model, &self.event, |given| given.mode(&options))?;
        let object = |subset: Value, guarantee: Value| json!({"subset": subset, "score": number(mode.score), "method": mode.method, "guarantee": guarantee});
        console.answer(&object(model.json(&mode.subset), json!(mode.guarantee)), || {
            let titles =
                mode.subset.iter().filter_map(|&item| Some([model.label(item), model.title(item)?.to_owned()]));
            fields(&object(model.text(&mode.subset).into(), mode.guarantee.unwrap_or("none").into())) + &aligned(titles)
        })
    }
}

#[derive(clap::Args)]
#[command(mut_arg("size", |size| size.required(true)))]
pub struct Acquire {
    /// Subsets to acquire
    #[arg(long, value_name = "M", default_value_t = 1)]
    count: usize,
    #[command(flatten)]
    model: ModelFlags,
    #[command(flatten)]
    event: EventFlags,
}

impl Acquire {
    pub fn run(self, console: Console, seed: u64) -> Result<()> {
        let model = self.model.load(console)?;
        let subsets = ask(console, &model, &self.event, |given| given.acquire(self.count, seed))?;
        print_subsets(console, &model, &subsets, json!({"method": "algorithm-1"}))
    }
}
