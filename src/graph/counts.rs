//! Counts of walks.

use super::{Graph, Vertex};

/// A square matrix of counts. The `l`th power of a graph's adjacency matrix counts its walks of `l` steps.
#[derive(Clone, Debug)]
pub(crate) struct Matrix {
    size: usize,
    counts: Vec<u64>,
}

impl Matrix {
    pub(crate) fn from_fn(size: usize, count: impl Fn(usize, usize) -> u64) -> Self {
        Self { size, counts: (0..size * size).map(|cell| count(cell / size, cell % size)).collect() }
    }

    /// The walks of no steps.
    pub(crate) fn identity(size: usize) -> Self {
        Self::from_fn(size, |from, to| u64::from(from == to))
    }

    pub(crate) fn size(&self) -> usize {
        self.size
    }

    #[inline]
    pub(crate) fn get(&self, from: usize, to: usize) -> u64 {
        self.counts[from * self.size + to]
    }

    pub(crate) fn row(&self, from: usize) -> &[u64] {
        &self.counts[from * self.size..][..self.size]
    }

    /// The largest count between two of these vertices.
    pub(crate) fn largest_among(&self, vertices: &[Vertex]) -> u64 {
        let row = |&from: &Vertex| vertices.iter().map(move |&to| self.get(from.into(), to.into()));
        vertices.iter().flat_map(row).max().unwrap_or(0)
    }

    pub(crate) fn largest(&self) -> u64 {
        self.counts.iter().copied().max().unwrap_or(0)
    }

    pub(crate) fn total(&self) -> u128 {
        self.counts.iter().map(|&count| u128::from(count)).sum()
    }

    /// The walks that are one step longer, unless a count passes 64 bits.
    pub(crate) fn after_step(&self, graph: &Graph) -> Option<Self> {
        let mut counts = vec![0u64; self.counts.len()];
        let mut overflowed = false;
        for (from, row) in graph.vertices().zip(counts.chunks_mut(self.size)) {
            for &next in graph.successors(from) {
                for (sum, &count) in row.iter_mut().zip(self.row(next.into())) {
                    let (total, carry) = sum.overflowing_add(count);
                    *sum = total;
                    overflowed |= carry;
                }
            }
        }
        (!overflowed).then_some(Self { size: self.size, counts })
    }
}

/// For each length up to `steps` and each vertex, the walks from it that may end anywhere. `None` if a
/// count passes 128 bits.
pub(crate) fn free_walks(graph: &Graph, steps: usize) -> Option<Vec<Vec<u128>>> {
    let mut lengths = vec![vec![1u128; graph.len()]];
    for shorter in 0..steps {
        let count = |from| {
            graph
                .successors(from)
                .iter()
                .try_fold(0u128, |sum, &next| sum.checked_add(lengths[shorter][usize::from(next)]))
        };
        lengths.push(graph.vertices().map(count).collect::<Option<_>>()?);
    }
    Some(lengths)
}

/// About λ, the factor by which a strongly connected graph's walks multiply with each step, and its right
/// eigenvector, scaled to a largest entry of 1. It takes `rounds` passes over the edges.
pub(crate) fn growth(graph: &Graph, rounds: usize) -> (f64, Vec<f64>) {
    let mut vector = vec![1.0; graph.len()];
    let mut factor = 2.0;
    // Iterating A + I has the same eigenvector, and converges on periodic graphs too.
    for _ in 0..rounds {
        let next = |from: Vertex| {
            graph.successors(from).iter().map(|&to| vector[usize::from(to)]).sum::<f64>()
                + vector[usize::from(from)]
        };
        let next: Vec<f64> = graph.vertices().map(next).collect();
        factor = next.iter().copied().fold(0.0, f64::max);
        vector = next.into_iter().map(|weight| weight / factor).collect();
    }
    (factor - 1.0, vector)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_golden_mean_graph_counts_fibonacci_numbers() {
        let graph = Graph::new(2, [(0, 0), (0, 1), (1, 0)]);
        let powers: Vec<_> =
            std::iter::successors(Some(Matrix::identity(2)), |power| power.after_step(&graph)).collect();
        assert_eq!((powers[10].row(0), powers.len()), (&[89, 55][..], 93));
        assert_eq!(free_walks(&graph, 10).unwrap()[10], [144, 89]);
        assert!((growth(&graph, 50).0 - 1.618_033_988_75).abs() < 1e-9);
    }
}
