//! How to find the failed element.

/// The order in which to check elements one by one: the likeliest first, which needs the fewest checks on average.
/// Returns indices into `weights`; equal weights keep their order.
pub fn check_order(weights: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..weights.len()).collect();
    order.sort_by(|a, b| weights[*b].total_cmp(&weights[*a]));
    order
}
