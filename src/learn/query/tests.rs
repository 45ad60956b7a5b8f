//! The filter's answers within events, against enumeration and closed forms.

use super::*;
use crate::infer::estimator::draw;
use crate::learn::normalise::tests::{block_model, small_mixture};
use crate::learn::tests::baskets;
use crate::{Condition, InferMethod};

fn events() -> [Condition; 7] {
    let none = Condition::none;
    [
        none(),
        none().size(4),
        none().include([0, 8]),
        none().exclude([1, 2, 3]),
        none().include([3]).exclude([4]).size(6),
        none().include([5]).size(8),
        none().include(0..7),
    ]
}

fn counting(items: usize, run: impl FnOnce(Observer) -> Result<Outcome>) -> Outcome {
    let add = |members: &[usize], weight: f64, sums: &mut [f64]| members.iter().for_each(|&item| sums[item] += weight);
    run(Observer { length: items, add: &add }).unwrap()
}

#[test]
fn both_methods_match_enumeration_within_events() {
    for (seed, lambda) in [(0, 0.5), (1, 1.0), (2, 2.0)] {
        let model = small_mixture(lambda);
        for condition in events() {
            let given = model.given(&condition).unwrap();
            let exactly = InferOptions::default().method(InferMethod::Exact);
            let log_z = given.log_z(&exactly).unwrap().value;
            let inclusion = given.marginals(&exactly).unwrap().inclusion;
            let options = InferOptions::default().seed(seed).samples(8000);

            let own = counting(given.items(), |observer| model.estimate(&given, &options, observer));
            assert!((own.log_z.value - log_z).abs() < 4.0 * own.log_z.std_error, "{condition:?}: {:?}", own.log_z);
            assert!(own.log_z.std_error < 0.03, "{condition:?}: {:?}", own.log_z);
            for ((&item, mean), error) in given.free.iter().zip(own.means).zip(own.std_errors) {
                assert!((mean - inclusion[item]).abs() < 4.0 * error.hypot(own.blind_share), "{condition:?}, {item}");
            }
            let general = given.log_z(&options.method(InferMethod::Smc)).unwrap();
            assert!((general.value - log_z).abs() < 4.0 * general.std_error, "{condition:?}: {general:?} for {log_z}");
        }
    }
}

#[test]
fn draws_have_each_subsets_probability() {
    const COUNT: usize = 20_000;
    let model = small_mixture(2.0);
    for (condition, method) in
        events().into_iter().flat_map(|own| [(own.clone(), InferMethod::Auto), (own, InferMethod::Smc)])
    {
        let given = model.given(&condition).unwrap();
        let log_z = given.log_z(&InferOptions::default()).unwrap().value;
        let draws = draw(&given, method, COUNT, 3).unwrap();
        assert!(draws.subsets.len() == COUNT && draws.warnings.is_empty(), "{condition:?}: {:?}", draws.warnings);
        let mut counts = std::collections::BTreeMap::new();
        draws.subsets.iter().for_each(|chosen| *counts.entry(given.complete(chosen)).or_insert(0.0) += 1.0);
        for (subset, count) in counts {
            let expected = COUNT as f64 * (model.score(&subset) - log_z).exp();
            let noise = (expected * COUNT as f64 / draws.ess).sqrt();
            assert!(condition.holds_for(&subset), "{condition:?}: {subset:?}");
            assert!((count - expected).abs() < 5.0 * noise + 3.0, "{condition:?}, {subset:?}: {count} for {expected}");
        }
    }
}

/// The 12 rare items outweigh all else only when they are together, and only a training basket led there.
#[test]
fn a_mode_that_only_the_normalisers_know_is_a_warning() {
    let scattered = (0..200).map(|at| (0..12).map(|step| 12 + (at + 7 * step) % 88).collect());
    let data = baskets(100, &scattered.chain([(0..12).collect()]).collect::<Vec<Vec<usize>>>());
    let (model, _) = block_model(&[(12, -30.0, 6.0), (88, 0.0, 0.01)], &data);
    for condition in [Condition::none().size(12), Condition::none().size(12).exclude([50])] {
        let given = model.given(&condition).unwrap();
        let is_missed = |warnings: &[String]| warnings.iter().any(|warning| warning.contains("stored normalisers"));
        let marginals = given.marginals(&InferOptions::default()).unwrap();
        assert!(is_missed(&marginals.warnings) && marginals.std_error > 0.5, "{marginals:?}");
        assert!(is_missed(&given.sample(5, &Default::default()).unwrap().warnings));
    }
}
