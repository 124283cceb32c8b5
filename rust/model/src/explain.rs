//! Why a row got its prediction: how far the evidence falls when one raw column is given its typical value.

use crate::engine::Engine;
use crate::objective::Objective;
use crate::{Batcher, Result, Rows};

/// Values in the altered rows that are scored at a time.
const MOST_VALUES: usize = 1 << 18;

/// Rows for which an engine is asked at a time whether it knows better.
const KNOWN_ROWS: usize = 64;

/// Gives `[rows, columns]` for dense `rows`. A column that has its typical value already gets 0, and costs nothing.
pub fn contributions(
    engine: &mut dyn Engine,
    batcher: &mut Batcher,
    rows: &Rows,
    typical: &[f32],
    classes: usize,
    objective: &dyn Objective,
) -> Result<Vec<f64>> {
    let mut known = Vec::new();
    for first in (0..rows.len()).step_by(KNOWN_ROWS) {
        let batch = batcher.batch(rows, first..rows.len().min(first + KNOWN_ROWS), engine.encodes());
        let Some(some) = engine.contributions(&batch)? else { break };
        known.extend(some);
    }
    if !known.is_empty() {
        return Ok(known);
    }
    let (columns, mut own, mut logits) = (typical.len(), Vec::new(), Vec::new());
    batcher.logits(engine, rows, classes, &mut own)?;
    let own: Vec<_> = own.chunks(classes).collect();
    let evidence = |row: usize, logits: &[f32]| objective.evidence(logits, own[row]);
    let whole: Vec<_> = own.iter().enumerate().map(|(row, logits)| evidence(row, logits)).collect();
    let is_unusual = |&(row, column): &(usize, usize)| {
        let mut values = rows.values[rows.span(row)].iter().skip(column).step_by(columns);
        values.any(|value| *value != typical[column] && !(value.is_nan() && typical[column].is_nan()))
    };
    let cells = (0..rows.len()).flat_map(|row| (0..columns).map(move |column| (row, column)));
    let mut cells = cells.filter(is_unusual).peekable();
    let (mut all, mut altered, mut tried) = (vec![0.0; rows.len() * columns], Rows::default(), Vec::new());
    while cells.peek().is_some() {
        altered.clear();
        tried.clear();
        while let Some((row, column)) = cells.next_if(|_| altered.values.len() < MOST_VALUES) {
            let start = altered.values.len();
            altered.push(rows, row);
            altered.values[start + column..].iter_mut().step_by(columns).for_each(|value| *value = typical[column]);
            tried.push((row, column));
        }
        batcher.logits(engine, &altered, classes, &mut logits)?;
        for (&(row, column), logits) in tried.iter().zip(logits.chunks(classes)) {
            all[row * columns + column] = whole[row] - evidence(row, logits);
        }
    }
    Ok(all)
}
