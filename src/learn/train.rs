//! Training one setting to convergence, by each method.

use rand::RngExt;
use rand::seq::SliceRandom;

use super::Baskets;
use super::blocks::Blocks;
use super::leave_one_out::{Contexts, LeaveOneOut};
use super::objectives::{Lpsd, RatioMatching};
use super::optimise::{Adam, lbfgs};
use super::weights::{Layout, Setting};
use crate::linalg::vector;
use crate::model::Subsets;
use crate::model::math::sigmoid;
use crate::model::random::{self, Categorical, Random};
use crate::{Phi, Result};

/// The mean and the precision of the Gaussian prior on each weight.
fn priors(layout: Layout, setting: Setting) -> Vec<Prior> {
    let mut priors = vec![Prior { mean: 0.0, precision: 2.0 * setting.penalty }; layout.len()];
    priors[layout.factor()].iter_mut().step_by(layout.rank).for_each(|prior| prior.mean = setting.centre());
    for (range, precision) in [(layout.quality(), 0.01), (layout.drift(), 20.0), (layout.strength(), 500.0)] {
        priors[range].fill(Prior { mean: 0.0, precision });
    }
    priors[layout.strength().start].mean = setting.strength_slope();
    priors
}

#[derive(Clone, Copy)]
struct Prior {
    mean: f64,
    precision: f64,
}

impl Prior {
    /// The derivative of its penalty.
    fn slope(self, value: f64) -> f64 {
        self.precision * (value - self.mean)
    }
}

/// Minimises a summed loss plus the penalty.
fn full_batch(
    baskets: &Baskets,
    layout: Layout,
    setting: Setting,
    values: &mut Vec<f64>,
    (steps, tolerance): (usize, f64),
    mut loss: impl FnMut(&[f64], &mut [f64]) -> f64,
) -> Result<()> {
    let (priors, total) = (priors(layout, setting), baskets.sets.len() as f64);
    // An item's curvature grows with the baskets that hold it.
    let mut scales = vec![1.0 / total; layout.len()];
    for (item, count) in baskets.item_counts().into_iter().enumerate() {
        layout.of_item(item).for_each(|at| scales[at] = 1.0 / (count + priors[at].precision + 1.0));
    }
    lbfgs(values, &scales, steps, tolerance * total, |values, gradient| {
        let mut total = loss(values, gradient);
        for ((slope, &value), prior) in gradient.iter_mut().zip(values).zip(&priors) {
            total += 0.5 * prior.slope(value) * (value - prior.mean);
            *slope += prior.slope(value);
        }
        total
    })
}

fn gains_a_step(baskets: &Baskets) -> usize {
    baskets.iter().map(<[usize]>::len).sum::<usize>().max(1) * baskets.items()
}

pub(super) fn leave_one_out(
    baskets: &Baskets,
    layout: Layout,
    setting: Setting,
    values: &mut Vec<f64>,
    brief: bool,
    seed: u64,
) -> Result<()> {
    let mut objective = LeaveOneOut::new(setting)?;
    if baskets.items() > 1000 || gains_a_step(baskets) > 20_000_000 {
        return leave_one_out_sampled(baskets, layout, setting, values, &mut objective, &mut random::stream(seed, 1));
    }
    // Without a closed form a step costs several times as much, so a brief look takes fewer on large data.
    let affordable = if brief && setting.ridge() > 0.0 { 60_000_000 / gains_a_step(baskets) } else { usize::MAX };
    let steps = affordable.clamp(20, 300);
    let (contexts, bias) = (Contexts::of(baskets.iter()), vec![0.0; layout.items]);
    full_batch(baskets, layout, setting, values, (steps, 3e-4), |values, gradient| {
        objective.loss(layout, values, &bias, &contexts, gradient)
    })
}

/// The same loss on minibatches, with the softmax over the batch's own items and a few random others.
/// Taking the log of each item's chance of being there off its logit makes that estimate the full softmax.
fn leave_one_out_sampled(
    baskets: &Baskets,
    layout: Layout,
    setting: Setting,
    values: &mut [f64],
    objective: &mut LeaveOneOut,
    random: &mut Random,
) -> Result<()> {
    const EXTRAS: usize = 32;
    const EPOCHS: usize = 3;
    let (n, total) = (layout.items, baskets.sets.len());
    let counts = baskets.item_counts();
    let batch = ((150.0 * total as f64 / counts.iter().sum::<f64>()) as usize).clamp(1, total);
    let missed =
        |count: f64| (1.0 - count / total as f64).powi(batch as i32) * (1.0 - 1.0 / n as f64).powi(EXTRAS as i32);
    let chances: Vec<f64> = counts.iter().map(|&count| 1.0 - missed(count)).collect();
    let steps = (EPOCHS * total / batch).max(2000);

    let (priors, mut adam) = (priors(layout, setting), Adam::new(layout.len()));
    let (mut order, mut next): (Vec<usize>, _) = ((0..total).collect(), total);
    let (mut items, mut local_baskets, mut places) = (Vec::new(), Subsets::default(), Vec::new());
    let (mut local_values, mut gradient, mut bias) = (Vec::new(), Vec::new(), Vec::new());
    for step in 0..steps {
        if next + batch > total {
            order.shuffle(random);
            next = 0;
        }
        let chosen = order[next..next + batch]
            .iter()
            .map(|&at| baskets.sets.get(at))
            .filter(|basket| basket.len() <= super::weights::LARGEST_BASKET);
        next += batch;
        items.clear();
        items.extend(chosen.clone().flatten().copied().chain((0..EXTRAS).map(|_| random.random_range(0..n))));
        items.sort_unstable();
        items.dedup();
        local_baskets.clear();
        chosen.for_each(|basket| {
            local_baskets.push(basket.iter().map(|item| items.partition_point(|other| other < item)))
        });

        let local = Layout { items: items.len(), rank: layout.rank };
        places.resize(local.len(), (0, 0.0));
        for (own, &item) in items.iter().enumerate() {
            local
                .of_item(own)
                .zip(layout.of_item(item))
                .for_each(|(here, there)| places[here] = (there, chances[item]));
        }
        local.strength().zip(layout.strength()).for_each(|(here, there)| places[here] = (there, 1.0));
        local_values.clear();
        local_values.extend(places.iter().map(|&(there, _)| values[there]));
        bias.clear();
        bias.extend(items.iter().map(|&item| -chances[item].ln()));
        gradient.resize(local.len(), 0.0);
        let loss = objective.loss(local, &local_values, &bias, &Contexts::of(local_baskets.iter()), &mut gradient);
        require!(loss.is_finite(), Diverged, "the loss overflowed at step {step}; use a larger penalty");

        let rate = 0.04 * (1.0 - step as f64 / steps as f64);
        for (here, (&(there, chance), slope)) in places.iter().zip(&gradient).enumerate() {
            let prior = priors[there].slope(values[there]) * batch as f64 / total as f64 / chance;
            // The strength is in every batch, and scales everything else.
            adam.update(values, there, slope + prior, if here < local.strength().start { rate } else { rate / 20.0 });
        }
    }
    Ok(())
}

/// The loss of an objective of scores, with item qualities added to them. The gradient is added to `gradient`.
fn with_qualities(
    blocks: &mut Blocks,
    subsets: &Subsets,
    (layout, ridge): (Layout, f64),
    values: &[f64],
    gradient: &mut [f64],
    loss: impl FnOnce(&[f64], &mut Vec<f64>) -> f64,
) -> f64 {
    let (factor, quality) = (&values[layout.factor()], &values[layout.quality()]);
    blocks.evaluate(factor, ridge);
    blocks
        .scores
        .iter_mut()
        .zip(subsets.iter())
        .for_each(|(score, subset)| *score += subset.iter().map(|&item| quality[item]).sum::<f64>());
    with_scratch!(|slopes: Vec<f64>| {
        let loss = loss(&blocks.scores, slopes);
        blocks.add_gradient(factor, slopes, &mut gradient[layout.factor()]);
        for (subset, slope) in subsets.iter().zip(slopes.iter()) {
            subset.iter().for_each(|item| gradient[layout.quality().start + item] += slope);
        }
        loss
    })
}

/// Takes φ(Lᵢᵢ) out of each quality, so that a single item starts at its log odds.
fn offset_qualities(layout: Layout, setting: Setting, phi: &Phi, values: &mut [f64]) {
    for item in 0..layout.items {
        values[layout.quality().start + item] -= own_score(layout, setting, phi, values, item);
    }
}

fn own_score(layout: Layout, setting: Setting, phi: &Phi, values: &[f64], item: usize) -> f64 {
    let row = &values[item * layout.rank..][..layout.rank];
    phi.value(vector::dot(row, row) + setting.ridge())
}

pub(super) fn lpsd(baskets: &Baskets, layout: Layout, setting: Setting, values: &mut Vec<f64>) -> Result<()> {
    let phi = Phi::box_cox(setting.lambda, 1.0)?;
    offset_qualities(layout, setting, &phi, values);
    let (mut objective, mut blocks) = (Lpsd::new(baskets), Blocks::new(layout.items, &phi)?);
    let (subsets, total) = (std::mem::take(&mut objective.subsets), baskets.sets.len() as f64);
    blocks.set(&subsets);
    full_batch(baskets, layout, setting, values, (400, 1e-6), |values, gradient| {
        gradient.fill(0.0);
        with_qualities(&mut blocks, &subsets, (layout, setting.ridge()), values, gradient, |scores, slopes| {
            let loss = objective.loss(scores, slopes);
            slopes.iter_mut().for_each(|slope| *slope *= total);
            total * loss
        })
    })
}

/// Draws the items to flip by importance, after Liu et al. (2022): a first-order guess at each term of the loss
/// says which matter. Removals, which are few and large, are all kept.
pub(super) struct GuidedFlips {
    chances: Vec<f64>,
    additions: Categorical,
}

impl GuidedFlips {
    const DRAWS: usize = 8;

    /// From a guess at each item's gain.
    pub fn new(gains: impl Iterator<Item = f64>) -> Self {
        let terms: Vec<f64> = gains.map(|gain| sigmoid(gain).powi(2) + 1e-300).collect();
        let (total, uniform) = (terms.iter().sum::<f64>(), 1.0 / terms.len() as f64);
        // The uniform part bounds the weights where the guess is wrong.
        let chances: Vec<f64> = terms.iter().map(|term| 0.7 * term / total + 0.3 * uniform).collect();
        Self { additions: Categorical::new(chances.iter().copied()), chances }
    }

    /// Pairs whose weighted sum is unbiased for `weight` times the sum over all items.
    pub fn add_to(&self, batch: &mut RatioMatching, basket: &[usize], weight: f64, random: &mut Random) {
        let additions = (0..Self::DRAWS).map(|_| self.additions.draw(random)).filter(|item| !basket.contains(item));
        let additions = additions.map(|item| (item, weight / (Self::DRAWS as f64 * self.chances[item])));
        batch.add(basket, basket.iter().map(|&item| (item, weight)).chain(additions));
    }
}

pub(super) fn ratio_matching(
    baskets: &Baskets,
    layout: Layout,
    setting: Setting,
    values: &mut [f64],
    seed: u64,
) -> Result<()> {
    const BATCH: usize = 32;
    let phi = Phi::box_cox(setting.lambda, 1.0)?;
    offset_qualities(layout, setting, &phi, values);
    let (total, mut random) = (baskets.sets.len(), random::stream(seed, 1));
    let steps = (3 * total / BATCH).max(6000);
    let (mut batch, mut blocks) = (RatioMatching::default(), Blocks::new(layout.items, &phi)?);
    let (priors, mut adam, mut gradient) = (priors(layout, setting), Adam::new(layout.len()), vec![0.0; layout.len()]);
    let guess = |values: &[f64]| {
        GuidedFlips::new(
            (0..layout.items)
                .map(|item| values[layout.quality().start + item] + own_score(layout, setting, &phi, values, item)),
        )
    };
    let (mut flips, mut last_touched) = (guess(values), vec![0; layout.items]);
    for step in 1..=steps {
        if step % (20 + layout.items / 50) == 0 {
            flips = guess(values);
        }
        batch.clear();
        for _ in 0..BATCH {
            flips.add_to(&mut batch, baskets.sets.get(random.random_range(0..total)), 1.0 / BATCH as f64, &mut random);
        }
        blocks.set(&batch.subsets);
        let loss = |scores: &[f64], slopes: &mut Vec<f64>| batch.loss(scores, slopes);
        let loss = with_qualities(&mut blocks, &batch.subsets, (layout, setting.ridge()), values, &mut gradient, loss);
        require!(loss.is_finite(), Diverged, "the loss overflowed at step {step}; use a larger penalty");
        let rate = 0.03 * (1.0 - step as f64 / steps as f64).powi(2);
        for item in blocks.touched() {
            // The penalty of the steps that skipped this item is made up now.
            let skipped = (step - std::mem::replace(&mut last_touched[item], step)) as f64;
            for at in layout.of_item(item) {
                let slope =
                    std::mem::take(&mut gradient[at]) + 0.25 * priors[at].slope(values[at]) * skipped / total as f64;
                adam.update(values, at, slope, rate);
            }
        }
    }
    Ok(())
}
