//! The flags that name a model and an event, and the names of a model's items.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::ArgGroup;
use dkpp::{Bandwidth, BasketModel, Condition, Conditional, Dkpp, Kernel, Phi, Similarity, quality_from_relevance};
use serde_json::Value;

use super::console::Console;
use super::named;
use crate::data::{Export, Ids, Layout, Matrix, normalised, read_features, read_kernel, read_quality, read_text};
use crate::experiments::{parse_bandwidth, parse_phi};

const MOST_MODEL_BYTES: u64 = 1 << 31;
const SIMILARITIES: &[(&str, Similarity)] = &[
    ("gaussian", Similarity::Gaussian(Bandwidth::Median)),
    ("linear", Similarity::Linear),
    ("cosine", Similarity::Cosine),
];

#[derive(clap::Args)]
#[command(next_help_heading = "Model")]
#[command(group(ArgGroup::new("source").required(true).args(["kernel", "features", "model"])))]
#[command(group(ArgGroup::new("function").args(["lambda", "phi"]).conflicts_with("model")))]
#[command(group(ArgGroup::new("qualities").args(["quality", "quality_column"]).conflicts_with("model")))]
#[command(mut_args(Layout::hide_basket_flags))]
pub struct ModelFlags {
    /// An N × N kernel matrix: CSV, TSV, .npy, .npz, Parquet, JSON or .xlsx
    #[arg(long, value_name = "FILE", requires = "function")]
    kernel: Option<PathBuf>,
    /// A table of features, one item a row
    #[arg(long, value_name = "FILE", requires = "function")]
    features: Option<PathBuf>,
    /// A model written by `dkpp fit`
    #[arg(long, value_name = "FILE")]
    model: Option<PathBuf>,
    /// How features give the kernel [default: gaussian]
    #[arg(long, conflicts_with_all = ["kernel", "model"], ignore_case = true, value_parser = named(SIMILARITIES))]
    similarity: Option<Similarity>,
    /// H in exp(−d² / 2H²), or median [default: median]
    #[arg(long, conflicts_with_all = ["kernel", "model"], value_name = "H", allow_negative_numbers = true, value_parser = parse_bandwidth)]
    bandwidth: Option<Bandwidth>,
    /// λ in φ(x) = β(x^λ − 1)/λ: 0 repels, 1 is independent, 2 attracts. Needed without --phi or --model, but 0 by default for select
    #[arg(long, value_name = "X", allow_negative_numbers = true, value_parser = |text: &str| checked(text, |lambda| Phi::box_cox(lambda, 1.0)))]
    lambda: Option<f64>,
    /// β, the strength [default: 1]
    #[arg(long, value_name = "X", conflicts_with_all = ["phi", "model"], allow_negative_numbers = true, value_parser = |text: &str| checked(text, |beta| Phi::box_cox(1.0, beta)))]
    beta: Option<f64>,
    /// Another φ: log, affine:B,C or quadratic:A,B,C
    #[arg(long, value_parser = |text: &str| parse_phi(text)?.ok_or("for Box–Cox, give --lambda".to_owned()))]
    phi: Option<Phi>,
    /// One log weight for each item, or with --diversity one relevance score on any scale
    #[arg(long, value_name = "FILE")]
    quality: Option<PathBuf>,
    /// Reads the qualities as relevance scores: at 0 they count most, and at 1 not at all
    #[arg(long, value_name = "D", requires = "qualities", allow_negative_numbers = true, value_parser = parse_diversity)]
    diversity: Option<f64>,
    #[command(flatten)]
    pub layout: Layout,
}

fn checked(text: &str, check: fn(f64) -> dkpp::Result<Phi>) -> Result<f64> {
    let value = text.parse()?;
    check(value)?;
    Ok(value)
}

fn parse_diversity(text: &str) -> Result<f64> {
    let diversity = text.parse()?;
    ensure!((0.0..=1.0).contains(&diversity), "the diversity must be from 0 to 1");
    Ok(diversity)
}

#[derive(clap::Args)]
#[command(next_help_heading = "Event")]
pub struct EventFlags {
    /// Items that are in the subset, such as 0,3
    #[arg(long, value_name = "ITEMS")]
    include: Vec<String>,
    /// Items that are not
    #[arg(long, value_name = "ITEMS")]
    exclude: Vec<String>,
    /// The size of the subset, included items counted
    #[arg(long, value_name = "K")]
    pub size: Option<usize>,
}

pub enum Model {
    /// With the ids of its items, if they are not row numbers.
    Plain(Dkpp, Option<Ids>),
    /// With the item of each label.
    Fitted(Box<BasketModel>, HashMap<String, usize>),
}

pub fn read_fitted(path: &Path) -> Result<BasketModel> {
    BasketModel::from_json(&read_text(path, MOST_MODEL_BYTES)?).with_context(|| path.display().to_string())
}

impl ModelFlags {
    /// Reads the model, and prints any warnings about its files.
    pub fn load(&self, console: Console) -> Result<Model> {
        let similarity = self.similarity()?;
        let (path, file) = match (&self.kernel, &self.features, &self.model) {
            (Some(path), ..) => (path, read_kernel(path, &self.layout, Kernel::MAX_DENSE_ITEMS)?),
            (_, Some(path), _) => (path, read_features(path, &self.layout)?),
            (.., path) => {
                self.layout.refuse_feature_flags()?;
                return Ok(Model::fitted(read_fitted(path.as_deref().context("no model was given")?)?));
            }
        };
        console.warn(&file.notes);
        let mut quality = file.quality;
        if let Some(path) = &self.quality {
            let (values, notes) = read_quality(path, &self.layout, file.matrix.dim().0, file.ids.as_ref())?;
            console.warn(notes);
            quality = Some(values);
        }

        let kernel = match (file.matrix, self.features.is_some()) {
            (Matrix::Single(features), true) => Kernel::from_features_f32(features, similarity),
            (features, true) => Kernel::from_features(features.into_double(), similarity),
            (Matrix::Complex(matrix), false) => Kernel::hermitian(matrix),
            (matrix, false) if file.is_half => Kernel::dense_f16(matrix.into_double()),
            (matrix, false) => Kernel::dense(matrix.into_double()),
        };
        let kernel = kernel.with_context(|| path.display().to_string())?;
        console.warn(kernel.warnings());
        let mut model = Dkpp::new(kernel, self.phi()?);
        if let Some(values) = quality {
            let source = self.quality.as_ref().unwrap_or(path);
            model = self.with_quality(model, values).with_context(|| source.display().to_string())?;
        }
        Ok(Model::Plain(model, file.ids))
    }

    fn similarity(&self) -> Result<Similarity> {
        Ok(match (self.similarity, self.bandwidth) {
            (None | Some(Similarity::Gaussian(_)), bandwidth) => {
                Similarity::Gaussian(bandwidth.unwrap_or(Bandwidth::Median))
            }
            (Some(other), None) => other,
            (Some(_), Some(_)) => bail!("--bandwidth goes only with --similarity gaussian"),
        })
    }

    fn phi(&self) -> dkpp::Result<Phi> {
        self.phi.clone().map_or_else(|| Phi::box_cox(self.lambda.unwrap_or(0.0), self.beta.unwrap_or(1.0)), Ok)
    }

    fn with_quality(&self, model: Dkpp, values: Vec<f64>) -> dkpp::Result<Dkpp> {
        match self.diversity {
            Some(diversity) => model.with_quality(quality_from_relevance(&values, diversity)?),
            None => model.with_quality(values),
        }
    }

    /// Prepares to write rows of the features' file to `target`.
    pub fn export<'a>(&'a self, target: &'a Path) -> Result<Export<'a>> {
        let source = self.features.as_ref().context("--output writes rows of a table, so it needs --features")?;
        let is_target = |input: &PathBuf| {
            input.canonicalize().is_ok_and(|input| target.canonicalize().is_ok_and(|target| target == input))
        };
        ensure!(
            !self.quality.as_ref().is_some_and(is_target),
            "--output {} would overwrite an input",
            target.display()
        );
        Export::new(source, &self.layout, target)
    }
}

impl Model {
    pub fn fitted(model: BasketModel) -> Self {
        // An older model may hold labels that are not normalised. An exact match comes last, so that it wins.
        let normal = model.labels().iter().map(|label| normalised(label).into_owned()).zip(0..);
        let items = normal.chain(model.labels().iter().cloned().zip(0..)).collect();
        Self::Fitted(Box::new(model), items)
    }

    pub fn scores(&self, subsets: &[Vec<usize>]) -> dkpp::Result<Vec<f64>> {
        match self {
            Self::Plain(model, _) => model.scores(subsets),
            Self::Fitted(model, _) => model.scores(subsets),
        }
    }

    pub fn included_and_excluded(&self, event: &EventFlags) -> Result<(Vec<usize>, Vec<usize>)> {
        let included = self.items(&event.include).context("--include")?;
        let excluded = self.items(&event.exclude).context("--exclude")?;
        if let Some(&item) = included.iter().find(|item| excluded.contains(item)) {
            bail!("contradictory conditions: item {} is both included and excluded", self.label(item));
        }
        Ok((included, excluded))
    }

    pub fn given(&self, event: &EventFlags) -> Result<Conditional<'_>> {
        let (included, excluded) = self.included_and_excluded(event)?;
        let condition =
            event.size.into_iter().fold(Condition::none().include(included).exclude(excluded), Condition::size);
        Ok(match self {
            Self::Plain(model, _) => model.given(&condition),
            Self::Fitted(model, _) => model.given(&condition),
        }?)
    }

    /// The item that a row number, an id or a label names.
    pub fn item(&self, name: &str) -> Result<usize> {
        match self {
            Self::Plain(_, Some(ids)) => {
                ids.row(name).ok_or_else(|| anyhow!("no item has the id `{name}` in --id-column"))
            }
            Self::Plain(model, None) => {
                let count = model.items();
                let item = name.parse().map_err(|_| {
                    anyhow!("`{name}` is not an item: items are row numbers from 0, unless --id-column names them")
                })?;
                ensure!(item < count, "item {item} is out of range: the model has {count} items, numbered from 0");
                Ok(item)
            }
            Self::Fitted(_, items) => {
                let item = items.get(name).or_else(|| items.get(normalised(name).as_ref()));
                item.copied().ok_or_else(|| anyhow!("the model has never seen the item `{name}`"))
            }
        }
    }

    /// The items of comma-separated lists. A label that holds a comma goes in double quotes, or in a list of its own.
    pub fn items(&self, lists: &[String]) -> Result<Vec<usize>> {
        let mut items = Vec::new();
        for list in lists.iter().filter(|list| !["{}", "[]"].contains(&list.trim())) {
            if let Ok(item) = self.item(list) {
                items.push(item);
                continue;
            }
            for record in csv::ReaderBuilder::new()
                .has_headers(false)
                .trim(csv::Trim::All)
                .from_reader(list.as_bytes())
                .into_records()
            {
                for name in record?.iter().filter(|name| !name.is_empty()) {
                    items.push(self.item(name)?);
                }
            }
        }
        Ok(items)
    }

    /// The same, refusing an item that is there twice.
    pub fn subset(&self, list: &str) -> Result<Vec<usize>> {
        let mut items = self.items(&[list.to_owned()])?;
        items.sort_unstable();
        items
            .windows(2)
            .find(|pair| pair[0] == pair[1])
            .map_or(Ok(()), |pair| Err(anyhow!("item {} is in the subset twice", self.label(pair[0]))))?;
        Ok(items)
    }

    pub fn label(&self, item: usize) -> String {
        match self {
            Self::Plain(_, None) => item.to_string(),
            Self::Plain(_, Some(ids)) => ids.name(item).to_owned(),
            Self::Fitted(model, _) => model.labels()[item].clone(),
        }
    }

    /// The names of all the items, unless they are row numbers.
    pub fn names(&self) -> Option<Value> {
        let count = match self {
            Self::Plain(model, ids) => ids.as_ref().map(|_| model.items())?,
            Self::Fitted(model, _) => model.labels().len(),
        };
        Some(self.json(&Vec::from_iter(0..count)))
    }

    /// Whether [`ModelFlags::load`] has printed this warning.
    pub fn has_warned(&self, warning: &String) -> bool {
        matches!(self, Self::Plain(model, _) if model.kernel().warnings().contains(warning))
    }

    pub fn title(&self, item: usize) -> Option<&str> {
        if let Self::Fitted(model, _) = self { model.title(item) } else { None }
    }

    /// Row numbers and integer ids as JSON numbers, and other ids and labels as strings.
    pub fn json(&self, subset: &[usize]) -> Value {
        let name = |&item: &usize| match self {
            Self::Plain(_, None) => Value::from(item),
            Self::Plain(_, Some(ids)) => ids.json(item),
            Self::Fitted(..) => self.label(item).into(),
        };
        subset.iter().map(name).collect()
    }

    pub fn text(&self, subset: &[usize]) -> String {
        if subset.is_empty() {
            "{}".into()
        } else {
            subset.iter().map(|&item| self.label(item)).collect::<Vec<_>>().join(",")
        }
    }
}
