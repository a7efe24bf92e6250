//! The little linear algebra that learning needs.

use crate::numeric::dot;

/// The mean of vectors that each have `count` entries.
pub(super) fn mean_of<'a>(vectors: impl Iterator<Item = &'a Vec<f64>>, count: usize) -> Vec<f64> {
    let mut mean = vec![0.0; count];
    for (seen, vector) in vectors.enumerate() {
        mean.iter_mut().zip(vector).for_each(|(mean, value)| *mean += (value - *mean) / (seen + 1) as f64);
    }
    mean
}

/// Adds `weight` times the outer product of `vector − centre`.
pub(super) fn add_product(matrix: &mut [Vec<f64>], vector: &[f64], centre: &[f64], weight: f64) {
    for (row, entries) in matrix.iter_mut().enumerate() {
        let factor = weight * (vector[row] - centre[row]);
        entries
            .iter_mut()
            .zip(vector.iter().zip(centre))
            .for_each(|(entry, (value, centre))| *entry += factor * (value - centre));
    }
}

/// Gauss-Jordan elimination of a positive semi-definite system. An input that never moves gets no weight.
pub(super) fn solve(mut matrix: Vec<Vec<f64>>, mut values: Vec<f64>) -> Vec<f64> {
    for pivot in 0..values.len() {
        let (pivot_row, pivot_value) = (matrix[pivot].clone(), values[pivot]);
        for row in (0..values.len()).filter(|&row| row != pivot && pivot_row[pivot] > 0.0) {
            let factor = matrix[row][pivot] / pivot_row[pivot];
            matrix[row].iter_mut().zip(&pivot_row).for_each(|(entry, above)| *entry -= factor * above);
            values[row] -= factor * pivot_value;
        }
    }
    values
        .iter()
        .enumerate()
        .map(|(row, value)| if matrix[row][row] > 0.0 { value / matrix[row][row] } else { 0.0 })
        .collect()
}

/// The `count` largest eigenvalues of a positive semi-definite matrix with their eigenvectors, by power iteration.
/// Where eigenvalues are close their vectors stay mixed, but together they still span the right directions.
pub(super) fn principal_components(mut matrix: Vec<Vec<f64>>, count: usize) -> Vec<(f64, Vec<f64>)> {
    let origin = vec![0.0; matrix.len()];
    let mut components = Vec::new();
    for _ in 0..count.min(matrix.len()) {
        let widest = (0..matrix.len()).max_by(|&a, &b| matrix[a][a].total_cmp(&matrix[b][b])).unwrap_or(0);
        let (mut value, mut vector) = (0.0, matrix[widest].clone());
        for _ in 0..60 {
            let product: Vec<f64> = matrix.iter().map(|row| dot(row, &vector)).collect();
            value = dot(&product, &product).sqrt();
            vector = product.iter().map(|entry| entry / value).collect();
        }
        if !value.is_normal() {
            break;
        }
        add_product(&mut matrix, &vector, &origin, -value);
        components.push((value, vector));
    }
    components
}
