use crate::network::MAX_STEPS;
use crate::random::mix;
use crate::{Error, Result};

/// Rows before the encoder: a block of a shard, or a batch gathered from blocks.
#[derive(Clone, Debug, PartialEq)]
pub struct Rows {
    /// Row `r` has `values[starts[r]..starts[r + 1]]`: `[steps, columns]` if dense, else the entries of one step.
    pub starts: Vec<u32>,
    pub values: Vec<f32>,
    /// For sparse rows, the column of each value.
    pub indices: Option<Vec<u32>>,
    /// As the [`crate::objective::Objective`] reads them.
    pub labels: Vec<u32>,
    pub weights: Vec<f32>,
}

impl Default for Rows {
    fn default() -> Self {
        Self { starts: vec![0], values: Vec::new(), indices: None, labels: Vec::new(), weights: Vec::new() }
    }
}

impl Rows {
    pub fn len(&self) -> usize {
        self.labels.len()
    }

    pub fn is_empty(&self) -> bool {
        self.labels.is_empty()
    }

    pub fn span(&self, row: usize) -> std::ops::Range<usize> {
        self.starts[row] as usize..self.starts[row + 1] as usize
    }

    pub fn clear(&mut self) {
        self.starts.truncate(1);
        self.values.clear();
        self.indices.iter_mut().for_each(Vec::clear);
        self.labels.clear();
        self.weights.clear();
    }

    pub fn push(&mut self, from: &Self, row: usize) {
        self.values.extend_from_slice(&from.values[from.span(row)]);
        if let Some(indices) = &from.indices {
            self.indices.get_or_insert_default().extend_from_slice(&indices[from.span(row)]);
        }
        self.starts.push(u32::try_from(self.values.len()).expect("a batch has under 2^32 values"));
        self.labels.push(from.labels[row]);
        self.weights.push(from.weights[row]);
    }

    /// Drops the rows that are not among `kept`, which ascends.
    pub fn keep(&mut self, kept: &[usize]) {
        let mut end = 0;
        for (to, &row) in kept.iter().enumerate() {
            // Only starts before this row's have been overwritten.
            let span = self.span(row);
            self.values.copy_within(span.clone(), end);
            self.indices.iter_mut().for_each(|indices| indices.copy_within(span.clone(), end));
            (self.starts[to], self.labels[to], self.weights[to]) = (end as u32, self.labels[row], self.weights[row]);
            end += span.len();
        }
        self.starts.truncate(kept.len());
        self.starts.push(end as u32);
        self.values.truncate(end);
        self.indices.iter_mut().for_each(|indices| indices.truncate(end));
        self.labels.truncate(kept.len());
        self.weights.truncate(kept.len());
    }

    /// Equal for rows with equal features.
    pub fn hash(&self, row: usize) -> u64 {
        let indices = self.indices.as_ref().map(|indices| &indices[self.span(row)]);
        let entries = self.values[self.span(row)].iter().enumerate().map(|(at, value)| {
            let column = indices.map_or(at as u64, |indices| indices[at].into());
            // Adding zero makes -0 and 0 one value.
            mix((column + 1) << 32 | u64::from((value + 0.0).to_bits()))
        });
        entries.fold(0, u64::wrapping_add)
    }

    /// Everything after this indexes the rows freely.
    pub fn check(&self, columns: usize) -> Result<()> {
        let refuse = |why: String| Err(Error::Invalid(why));
        let bounds = (self.starts.first(), self.starts.last().map(|&end| end as usize));
        if (self.starts.len(), self.weights.len()) != (self.len() + 1, self.len())
            || bounds != (Some(&0), Some(self.values.len()))
            || !self.starts.is_sorted()
            || self.indices.as_ref().is_some_and(|indices| indices.len() != self.values.len())
        {
            return refuse("the columns of an Arrow batch disagree in length".into());
        }
        if let Some(indices) = &self.indices {
            return match indices.iter().find(|&&index| index as usize >= columns) {
                Some(index) => {
                    refuse(format!("a row has a value at index {index}, but the model takes {columns} values"))
                }
                None => Ok(()),
            };
        }
        let whole = |values: &usize| {
            *values == columns || (values.is_multiple_of(columns) && (1..=MAX_STEPS).contains(&(values / columns)))
        };
        match (0..self.len()).map(|row| self.span(row).len()).find(|values| !whole(values)) {
            Some(values) => refuse(format!(
                "a row has {values} values, but the model takes 1 to {MAX_STEPS} time steps of {columns} values each"
            )),
            None => Ok(()),
        }
    }
}
