//! The real registries, in the folder that `DKPP_DATA_DIR` names.

use dkpp::BasketModel;
use serde_json::Value;

use super::verdicts::assert_each_can_fail;
use super::{Sandbox, counts};
use crate::library::{all_subsets, assert_near, log_sum_exp};

fn data() -> String {
    let folder = std::fs::canonicalize(std::env::var_os("DKPP_DATA_DIR").expect("DKPP_DATA_DIR is not set")).unwrap();
    shlex::try_quote(folder.to_str().unwrap()).unwrap().into_owned()
}

fn summary(sandbox: &Sandbox, name: &str) -> Vec<Value> {
    sandbox.json(&format!("dkpp show {name}"))["rows"].as_array().unwrap().clone()
}

/// The expected values come from the NumPy reference, and the tolerances from the spread of both sides.
#[test]
#[ignore = "needs DKPP_DATA_DIR"]
fn real_data_reproduce_the_expected_values() {
    let sandbox = Sandbox::new();
    let claims = sandbox.json(&format!("dkpp reproduce --strict --data-dir {}", data()))["claims"].clone();
    assert!(claims.as_array().unwrap().iter().all(|claim| claim["verdict"] == "holds"), "{claims}");
    // Without the data at all, so a full hit cannot have loaded any.
    assert_eq!(counts(&sandbox.json("dkpp run learning --no-plot")), (0, 8));
    let ends = [
        (-11.56, 0.1),
        (-23.2, 0.7),
        (-25.44, 0.1),
        (-27.6, 0.7),
        (-17.3, 0.2),
        (-40.5, 1.2),
        (-43.0, 0.2),
        (-46.6, 1.2),
    ];
    summary(&sandbox, "learning")
        .iter()
        .zip(ends)
        .for_each(|(row, (end, tolerance))| assert_near(row["end"].as_f64().unwrap(), end, tolerance, row));

    sandbox.run("dkpp run dependence acquisition logz logz-variance --no-plot --set 'lambda=[0, 0.5, 1, 1.5, 2]'");
    let expected: [(&str, &str, [f64; 5], f64, f64); 8] = [
        ("dependence", "log10_p_gathered", [-49.248, -43.139, -39.5283, -36.125, -31.623], 0.012, 0.0),
        ("dependence", "log10_p_scattered", [-38.861, -39.194, -39.5283, -39.879, -40.278], 0.012, 0.0),
        ("acquisition", "classes_beta_1", [4.17, 4.00, 4.14, 3.98, 4.04], 0.4, 0.0),
        ("acquisition", "classes_beta_10", [4.35, 4.29, 3.98, 3.57, 2.34], 0.4, 0.0),
        ("acquisition", "classes_beta_50", [4.44, 4.39, 4.16, 1.42, 1.18], 0.4, 0.0),
        ("logz", "importance_sd", [0.032, 0.015, 0.0, 0.012, 0.021], 1e-9, 0.6),
        ("logz-variance", "variance_mean_field", [2e-3, 2.9e-4, 0.0, 2.5e-4, 9e-4], 0.0, 0.4),
        ("logz-variance", "variance_uniform", [0.23, 0.019, 6.5e-3, 0.047, 0.60], 0.0, 0.4),
    ];
    for (name, column, values, absolute, relative) in expected {
        for (row, value) in summary(&sandbox, name).iter().zip(values) {
            assert_near(row[column].as_f64().unwrap(), value, absolute + relative * value.abs(), (column, row));
        }
    }
    let gathered =
        sandbox.rows("dependence").into_iter().filter(|row| row["subset"] == "gathered" && row["trial"] == 0);
    for (row, score) in gathered.zip([-23.915648, -9.082344, 0.0, 8.645156, 19.928813]) {
        assert_near(row["score"].as_f64().unwrap(), score, 1e-6, &row);
    }
}

#[test]
#[ignore = "needs DKPP_DATA_DIR"]
fn real_data_heldout_beats_baselines_that_reach_their_known_values() {
    let sandbox = Sandbox::new();
    sandbox.run(&format!("dkpp run heldout --data-dir {}", data()));
    let dpp = [
        -9.870, -8.533, -8.634, -4.701, -10.611, -11.862, -4.329, -9.131, -3.414, -7.385, -8.331, -3.473, -4.245,
        -5.265, -8.027,
    ];
    let rows = summary(&sandbox, "heldout");
    rows.iter()
        .zip(dpp)
        .for_each(|(row, known)| assert!((-0.002..0.03).contains(&(row["dpp"].as_f64().unwrap() - known)), "{row}"));
    assert_near(rows[0]["independent"].as_f64().unwrap(), -9.986, 0.002, "apparel");
    assert_near(rows[0]["independent_sized"].as_f64().unwrap(), -9.701, 0.003, "apparel");
    assert!(rows[15]["gain_over_dpp"].as_f64().unwrap() >= 0.33);
    assert!(sandbox.rows("heldout").iter().all(|row| row["std_error"].as_f64().unwrap() < 0.005));
    let worse_on_moms =
        |row: &Value, old: f64| if row["model"] == "dkpp" && row["dataset"] == "moms" { old - 0.2 } else { old };
    assert_each_can_fail(&sandbox, "heldout", &[("best baseline", "trials", "log_likelihood", worse_on_moms)]);
}

#[test]
#[ignore = "needs DKPP_DATA_DIR"]
fn real_data_models_are_normalised() {
    let sandbox = Sandbox::new();
    let fit = |category: &str| {
        let stem = format!("{}/amazon-baby-registry/1_100_100_100_{category}", data());
        sandbox.run(&format!("dkpp fit {stem}_regs.csv --names {stem}_item_names.txt --output model.json"));
        BasketModel::from_json(&String::from_utf8(sandbox.read("model.json")).unwrap()).unwrap()
    };
    for model in ["gifts", "decor", "pottytrain"].map(fit) {
        assert_near(
            log_sum_exp(model.scores(&all_subsets(model.labels().len())).unwrap()),
            0.0,
            1e-7,
            model.title(0).unwrap(),
        );
    }
    // By enumeration up to size 6, and by a sampler that fitting did not use beyond.
    let media = fit("media");
    for size in 0..=19 {
        let given = media.given(&dkpp::Condition::none().size(size)).unwrap();
        let method = if size <= 6 { dkpp::InferMethod::Exact } else { dkpp::InferMethod::Smc };
        let mut options = crate::library::infer(method, 1);
        // An error of about 0.02. The default sampling overshoots that, and takes minutes over all sizes.
        options.samples = (size > 6).then_some(32_768);
        let total = given.log_z(&options).unwrap();
        let claimed = given.log_probability(&Default::default()).unwrap().value;
        assert_near(
            total.value,
            claimed,
            if size <= 4 {
                1e-7
            } else if size <= 6 {
                0.03
            } else {
                0.15
            },
            size,
        );
    }
}
