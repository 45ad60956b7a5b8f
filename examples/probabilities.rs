//! log Z, the probability of an event, and an expectation given it, for a model too large to enumerate.

use dkpp::{Condition, Dkpp, InferOptions, Kernel, Phi};

fn main() -> dkpp::Result<()> {
    let model = Dkpp::new(Kernel::wishart(50, 1)?, Phi::box_cox(0.5, 1.0)?);
    let mut options = InferOptions::default();
    options.seed = 7;

    let given = model.given(&Condition::none().include([0, 1]).exclude([2]))?;
    let answers = [
        ("log Z", model.given(&Condition::none())?.log_z(&options)?),
        ("log P(0 and 1 are in, and 2 is out)", given.log_probability(&options)?),
        ("mean size, given that", given.expectation(|subset| subset.len() as f64, &options)?),
    ];
    for (question, answer) in answers {
        println!("{question}: {:.3} ± {:.3} by {}", answer.value, answer.std_error, answer.method);
    }
    Ok(())
}
