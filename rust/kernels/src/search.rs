//! Where a row's values lie among their columns' edges. A short list is compared whole, a vector at a time, which is
//! several times quicker than a binary search's chain of loads.

use std::ops::Range;

use crate::simd::Vector;
use crate::{Isa, LANES, Lanes};

/// A list of more vectors is first narrowed to one by a binary search.
const MOST_COMPARED: usize = 16;

/// Lists of edges, each for one column. A list of `n` edges has `n + 1` *places*, and all lists' are numbered in a row.
#[derive(Clone, Default)]
pub struct Edges {
    lists: Vec<List>,
    /// Each list is padded with NaN.
    vectors: Vec<Lanes>,
    places: usize,
}

#[derive(Clone)]
struct List {
    column: usize,
    vectors: Range<usize>,
    first_place: usize,
}

impl Edges {
    /// `edges` ascend.
    pub fn push(&mut self, column: usize, edges: &[f32]) {
        let first = self.vectors.len();
        let padded = |some: &[f32]| Lanes(std::array::from_fn(|lane| some.get(lane).copied().unwrap_or(f32::NAN)));
        self.vectors.extend(edges.chunks(LANES).map(padded));
        self.lists.push(List { column, vectors: first..self.vectors.len(), first_place: self.places });
        self.places += edges.len() + 1;
    }

    /// Calls `each(value, place)` for every list in turn. A value's place in its list is the number of edges that it
    /// reaches, and NaN reaches none.
    #[inline(always)]
    pub fn search(&self, isa: Isa, row: &[f32], mut each: impl FnMut(f32, usize)) {
        vectorised!(isa, |V| {
            for list in &self.lists {
                let (value, mut vectors) = (row[list.column], &self.vectors[list.vectors.clone()]);
                let mut place = list.first_place;
                if vectors.len() > MOST_COMPARED {
                    let passed = vectors[1..].partition_point(|next| next.0[0] <= value);
                    (vectors, place) = (&vectors[passed..=passed], place + passed * LANES);
                }
                for edges in vectors {
                    place += V::load(edges).count_up_to(V::splat(value)) as usize;
                }
                each(value, place);
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_place_counts_the_edges_reached_in_lists_of_any_length() {
        let lists = [0, 1, 15, 16, 17, 256, 257, 700].map(|count| Vec::from_iter((0..count).map(|at| at as f32)));
        let mut edges = Edges::default();
        lists.iter().for_each(|list| edges.push(0, list));
        for value in (-2..1500).map(|at| at as f32 / 2.0).chain([f32::NAN, f32::INFINITY, -0.0]) {
            for isa in Isa::available() {
                let (mut lists, mut first) = (lists.iter(), 0);
                edges.search(isa, &[value], |_, place| {
                    let list = lists.next().unwrap();
                    assert_eq!(place - first, list.partition_point(|&edge| edge <= value), "{value}, {isa:?}");
                    first += list.len() + 1;
                });
                assert!(lists.next().is_none());
            }
        }
    }
}
