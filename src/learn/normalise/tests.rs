//! Normalisers and gains against enumeration and closed forms.

use super::*;
use crate::learn::Baskets;
use crate::learn::given_size::GivenSize;
use crate::learn::tests::{baskets, normals};
use crate::model::math::{log_add, log_choose};
use crate::model::{FixedSize, SetFunction};

/// Two components over 9 items, which interact up to size 7.
pub fn small_mixture(lambda: f64) -> BasketModel {
    let data =
        baskets(9, &[vec![0, 1, 2], vec![3], vec![4, 8], vec![0, 5, 6], vec![], vec![2, 7], vec![1], vec![5, 6]]);
    let weights = Weights {
        lambda,
        ridge: 0.05,
        factor: normals(27, 1).chunks(3).map(<[f64]>::to_vec).collect(),
        drift: normals(9, 2),
        strength: (1..=8).map(|size| 2.0 / f64::from(size)).collect(),
        drift_weight: normals(8, 3),
        pairs: vec![(0, 1, 1.0), (0, 8, -2.0), (3, 4, 0.5)],
        pair_strength: normals(8, 4),
        ..Weights::independent(normals(9, 5), 7)
    };
    let offsets = vec![normals(9, 6), normals(9, 7)];
    let classifier = Classifier { offsets: offsets.clone(), log_weights: vec![vec![0.0; 8]; 2] };
    normalised(Draft { weights, offsets, classifier }, &Tally::new(&data), Accuracy::Final, 0, &Monitor::new()).unwrap()
}

#[test]
fn a_mixture_sums_to_one_and_its_gains_are_differences_of_scores() {
    let subsets: Vec<Vec<usize>> = (0..512).map(|mask| (0..9).filter(|item| mask >> item & 1 == 1).collect()).collect();
    for lambda in [0.5, 1.0, 2.0] {
        let model = BasketModel::from_json(&small_mixture(lambda).to_json().unwrap()).unwrap();
        let scores = model.scores(&subsets).unwrap();
        assert!(model.components() == 2 && log_sum_exp(&scores).abs() < 1e-8, "λ = {lambda}");
        let mut state = model.subset(9);
        let mut gains = [0.0; 9];
        let mut mask = 0;
        // A Gray code visits every subset by single changes.
        for flipped in (1..512usize).map(|step| step.trailing_zeros() as usize) {
            mask ^= 1 << flipped;
            if mask >> flipped & 1 == 1 {
                state.add(flipped)
            } else {
                state.remove(flipped)
            }
            let is_right =
                |item: usize, gain: f64| (gain - scores[mask | 1 << item] + scores[mask & !(1 << item)]).abs() < 1e-7;
            state.gains(&mut gains);
            assert!((0..9).all(|item| is_right(item, gains[item])), "λ = {lambda}, {:?}", subsets[mask]);
            let outside = &subsets[511 - mask];
            model.candidate_gains(&subsets[mask], outside, &mut gains[..outside.len()]);
            assert!(outside.iter().zip(gains).all(|(&item, gain)| is_right(item, gain)), "λ = {lambda}, {outside:?}");
        }
    }
}

#[test]
fn independent_items_given_their_number_match_the_plain_recursion() {
    for (items, most, spread) in [(12, 12, 10.0), (200, 30, 8.0), (60, 50, 1.0)] {
        let logits: Vec<f64> = normals(items, 1).iter().map(|logit| spread * logit).collect();
        let plain = FixedSize::new(logits.clone(), most).unwrap();
        let fast = GivenSize::with_counts(&logits, most);
        for size in 0..=most {
            assert!((fast.log_z()[size] - plain.log_z(size)).abs() < 1e-9);
            let one_basket: Vec<f64> = (0..=most).map(|other| f64::from(other == size)).collect();
            let counts = fast.expected_counts(&one_basket);
            assert!(counts.iter().zip(plain.inclusion(size)).all(|(a, b)| (a - b).abs() < 1e-8), "{items}, {size}");
        }
    }
}

/// Blocks of items, each with its length, the quality of its items, and the coupling of its pairs.
type Blocks = [(usize, f64, f64)];

/// A model of these blocks, and each size's normaliser by a convolution over them.
pub fn block_model(blocks: &Blocks, data: &Baskets) -> (BasketModel, Vec<f64>) {
    let tally = Tally::new(data);
    let last = tally.last_size();
    let mut weights = Weights::independent(Vec::new(), last);
    let mut truth = vec![0.0];
    for &(length, quality, coupling) in blocks {
        let first = weights.quality.len();
        weights.quality.resize(first + length, quality);
        weights.pairs.extend((0..length).flat_map(|i| (i + 1..length).map(move |j| (first + i, first + j, coupling))));
        let mut sums = vec![f64::NEG_INFINITY; truth.len() + length];
        for (before, inside) in (0..truth.len()).flat_map(|before| (0..=length).map(move |inside| (before, inside))) {
            let count = inside as f64;
            let own = log_choose(length, inside) + count * quality + coupling * count * (count - 1.0) / 2.0;
            sums[before + inside] = log_add(sums[before + inside], truth[before] + own);
        }
        truth = sums;
    }
    // At λ = 1 a row of length 1 adds φ(1) = 0.
    let weights = Weights {
        factor: vec![vec![1.0]; data.items()],
        drift: vec![0.0; data.items()],
        pair_strength: vec![1.0; last + 1],
        ..weights
    };
    (normalised(Draft::single(weights), &tally, Accuracy::Final, 0, &Monitor::new()).unwrap(), truth)
}

fn assert_blocks_are_normalised(blocks: &Blocks, data: &Baskets, largest_error: f64) {
    let (model, truth) = block_model(blocks, data);
    for (size, (found, truth)) in model.components[0].normalisers.iter().zip(truth).enumerate() {
        assert!((found.log_z - truth).abs() < 4.0 * found.std_error + 1e-6, "size {size}: {found:?} for {truth}");
        assert!(found.std_error < largest_error || size > data.largest(), "size {size}: {found:?}");
    }
}

/// Baskets of 4 to 12 items in a row, from 100.
fn baskets_of_blocks() -> Baskets {
    let data: Vec<Vec<usize>> =
        (0..200).map(|at| (0..4 + at % 9).map(|step| (5 * at + step) % 100).collect()).collect();
    baskets(100, &data)
}

#[test]
fn sampled_normalisers_cover_many_modes() {
    assert_blocks_are_normalised(&[(5, 0.0, 3.6); 20], &baskets_of_blocks(), 0.2);
}

#[test]
fn sampled_normalisers_cover_items_that_are_nearly_always_there() {
    let data: Vec<Vec<usize>> =
        (0..100).map(|at| (0..20).chain((0..5).map(|step| 20 + (at + 9 * step) % 60)).collect()).collect();
    assert_blocks_are_normalised(&[(20, 9.0, 0.0), (30, 0.0, -0.5), (30, -1.0, 0.2)], &baskets(80, &data), 0.1);
}

/// The 12 rare items outweigh all else only when they are together, and no path of likely subsets leads there.
#[test]
fn a_narrow_mode_at_a_training_basket_is_not_missed() {
    let scattered = (0..200).map(|at| (0..12).map(|step| 12 + (at + 7 * step) % 88).collect());
    let data = baskets(100, &scattered.chain([(0..12).collect()]).collect::<Vec<Vec<usize>>>());
    assert_blocks_are_normalised(&[(12, -30.0, 6.0), (88, 0.0, 0.01)], &data, 0.1);
}

/// At size 13 some of the mass lies in blocks that are filled 5, 4 and 4, and all their subsets of 12 are rare.
#[test]
fn errors_cover_a_mode_that_appears_past_the_largest_basket() {
    let (model, truth) = block_model(&[(5, 0.0, 3.6); 20], &baskets_of_blocks());
    for seed in 1..8 {
        let draft = Draft::single(model.scorer.weights.clone());
        let model = normalised(draft, &Tally::new(&baskets_of_blocks()), Accuracy::Final, seed, &Monitor::new());
        for (found, truth) in model.unwrap().components[0].normalisers.iter().zip(&truth).skip(13) {
            assert!((found.log_z - truth).abs() < 3.0 * found.std_error, "seed {seed}: {found:?} for {truth}");
        }
    }
}
