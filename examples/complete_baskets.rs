//! Fits a model to some generated shopping baskets, and completes one.

use dkpp::{BasketModel, Baskets};

fn main() -> dkpp::Result<()> {
    let lines: Vec<Vec<&str>> =
        include_str!("data/baskets.csv").lines().map(|line| line.split(',').collect()).collect();
    let model = BasketModel::fit(&Baskets::from_labels(&lines)?, None, &Default::default(), |_| ())?.model;
    println!("λ = {}. After bread:", model.lambda());
    for next in model.complete(model.item("bread").as_slice(), 3)? {
        println!("  {:<8} {:.2}", model.labels()[next.item], next.probability);
    }
    Ok(())
}
