//! Draws subsets of points on a circle, from repulsive to attractive.

use dkpp::ndarray::Array2;
use dkpp::{Bandwidth, Condition, Dkpp, Kernel, Phi, Similarity};

const POINTS: usize = 48;

fn main() -> dkpp::Result<()> {
    let circle = Array2::from_shape_fn((POINTS, 2), |(point, axis)| {
        let angle = std::f64::consts::TAU * point as f64 / POINTS as f64;
        [angle.cos(), angle.sin()][axis]
    });
    let kernel = Kernel::from_features(circle, Similarity::Gaussian(Bandwidth::Fixed(0.3)))?;
    for lambda in [0.0, 1.0, 2.0] {
        let model = Dkpp::new(kernel.clone(), Phi::box_cox(lambda, 4.0)?);
        let samples = model.given(&Condition::none().size(6))?.sample(3, &Default::default())?;
        println!("λ = {lambda}, drawn by the method {}", samples.method);
        for subset in &samples.subsets {
            println!(
                "  {}",
                (0..POINTS).map(|point| if subset.contains(&point) { '●' } else { '·' }).collect::<String>()
            );
        }
    }
    Ok(())
}
