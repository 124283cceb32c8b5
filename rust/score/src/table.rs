//! Scores a table that is in memory, column by column, on every core.

use std::ops::Range;
use std::sync::Arc;

use firesteel_cells::{Records, Value};

use crate::{Answer, Model, Result, Scorer, Tally, invalid};

const BATCH_ROWS: usize = 2048;

pub struct Column<'a> {
    /// For each row, whether it has a value; empty if all have.
    pub present: &'a [u8],
    pub values: Values<'a>,
}

pub enum Values<'a> {
    Whole(&'a [i64]),
    Real(&'a [f64]),
    Single(&'a [f32]),
    Truth(&'a [u8]),
    /// Row `r` has what lies between the offsets `r` and `r + 1`.
    Text(&'a [i64], &'a [u8]),
    List(&'a [i64], Box<Column<'a>>),
}

impl Column<'_> {
    #[inline]
    fn push(&self, row: usize, records: &mut Records) {
        let span = |offsets: &[i64]| offsets[row] as usize..offsets[row + 1] as usize;
        match &self.values {
            _ if self.present.get(row) == Some(&0) => records.push(Value::Missing),
            Values::Whole(all) => records.push(Value::Whole(all[row])),
            Values::Real(all) => records.push(Value::Real(all[row])),
            Values::Single(all) => records.push(Value::Single(all[row])),
            Values::Truth(all) => records.push(Value::Truth(all[row] != 0)),
            Values::Text(offsets, bytes) => records.push(Value::Text(&String::from_utf8_lossy(&bytes[span(offsets)]))),
            Values::List(offsets, items) => {
                let begun = records.begin_list();
                span(offsets).for_each(|item| items.push(item, records));
                records.end_list(begun);
            }
        }
    }
}

/// Calls `each` with the first row and the answers of some rows, from any thread and in any order.
pub fn score(
    model: &Arc<Model>,
    (names, columns, rows): (&[String], &[Column], usize),
    explain: bool,
    each: impl Fn(usize, Vec<Option<Answer>>) + Sync,
) -> Result<Tally> {
    let scorer = Scorer::new(model.clone(), names, explain)?;
    // A row's history is all rows before it.
    let batch = if model.has_history() { rows.max(1) } else { BATCH_ROWS };
    let share =
        rows.div_ceil(batch).div_ceil(std::thread::available_parallelism().map_or(1, usize::from)).max(1) * batch;
    let work = |own: Range<usize>| {
        let (mut scorer, mut tally) = (scorer.clone(), Tally::default());
        for first in own.clone().step_by(batch) {
            let some = first..own.end.min(first + batch);
            let mut records = Records::with_capacity(columns.len(), some.len());
            for row in some {
                columns.iter().for_each(|column| column.push(row, &mut records));
                records.end_row_with(None, None);
            }
            each(first, scorer.score(&mut records)?.rows);
            tally.add(Tally::of(&records));
        }
        tally.watch = scorer.watch;
        Result::Ok(tally)
    };
    std::thread::scope(|scope| {
        let shares = (0..rows).step_by(share).map(|first| first..rows.min(first + share));
        let threads: Vec<_> = shares.map(|own| scope.spawn(|| work(own))).collect();
        let ended: Vec<_> = threads.into_iter().map(|thread| thread.join()).collect();
        ended.into_iter().try_fold(Tally::default(), |mut all, tally| {
            all.add(tally.map_err(|_| invalid("the table's columns are shorter than it says"))??);
            Ok(all)
        })
    })
}
