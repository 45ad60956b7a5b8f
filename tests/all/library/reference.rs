//! Every distribution in the NumPy reference's brute-force cases. Its objectives are tested beside the learners.

use dkpp::ndarray::Array2;
use dkpp::{Condition, Kernel};
use serde_json::Value;

use super::{assert_near, box_cox};

fn number(value: &Value) -> f64 {
    if value == "-inf" { f64::NEG_INFINITY } else { value.as_f64().unwrap() }
}

fn list<T: serde::de::DeserializeOwned>(value: &Value) -> Vec<T> {
    serde_json::from_value(value.clone()).unwrap()
}

#[test]
fn every_quantity_matches() {
    let cases: Value = serde_json::from_str(include_str!("../../fixtures/cases.json")).unwrap();
    let distributions = cases["distributions"].as_array().unwrap();
    assert_eq!(distributions.len(), 28);
    for case in distributions {
        let entries = list::<Vec<f64>>(&cases["kernels"][case["kernel"].as_str().unwrap()]).concat();
        let kernel = Kernel::dense(Array2::from_shape_vec((8, 8), entries).unwrap()).unwrap();
        let model = box_cox(&kernel, number(&case["lambda"]), number(&case["beta"]));
        let check = |got: f64, expected: &Value| assert_near(got, number(expected), 1e-8, (&case["kernel"], &model));
        for entry in case["scores"].as_array().unwrap() {
            check(model.score(&list(&entry["subset"])).unwrap(), &entry["score"]);
        }
        let whole = model.given(&Condition::none()).unwrap();
        check(whole.log_z(&Default::default()).unwrap().value, &case["log_z"]);
        let marginals = whole.marginals(&Default::default()).unwrap();
        for (name, values) in [("inclusion", marginals.inclusion), ("size", marginals.size)] {
            assert_eq!(values.len(), case[name].as_array().unwrap().len());
            values.into_iter().enumerate().for_each(|(at, value)| check(value, &case[name][at]));
        }
        let interval =
            Condition::none().include(list(&case["interval"]["include"])).exclude(list(&case["interval"]["exclude"]));
        check(
            model.given(&interval).unwrap().log_probability(&Default::default()).unwrap().value,
            &case["interval"]["log_probability"],
        );
        check(whole.mode(&Default::default()).unwrap().score, &case["mode_score"]);
        let sized = Condition::none().size(number(&case["mode_score_at_size"]["size"]) as usize);
        check(
            model.given(&sized).unwrap().mode(&Default::default()).unwrap().score,
            &case["mode_score_at_size"]["score"],
        );
    }
}
