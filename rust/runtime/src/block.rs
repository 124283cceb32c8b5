//! Arrow's side of a block: an IPC stream of one batch, with the columns `values` (list of f32), `label` (i32, as the
//! objective reads it), `weight` (f32) and, for sparse rows, `indices` (list of i32). Overlapping windows add `shared` (i32): a row begins with
//! that many of the last values of the row before it, and `values` holds only the rest.

use arrow_array::cast::AsArray;
use arrow_array::types::{ArrowPrimitiveType, Float32Type, Int32Type};
use arrow_array::{Array, RecordBatch};
use arrow_ipc::reader::StreamReader;
use firesteel_train::feed::Rows;
use firesteel_train::{Error, Result};

/// The reader copies the body into aligned memory, so `stream` may start anywhere.
pub(crate) fn decode(stream: &[u8], columns: usize) -> Result<Rows> {
    let refuse = |why: String| Error::Invalid(format!("an Arrow batch cannot be read: {why}"));
    let batch = StreamReader::try_new(stream, None).and_then(|mut reader| reader.next().transpose());
    let batch = batch.map_err(|error| refuse(error.to_string()))?;
    let rows = batch.as_ref().and_then(rows).ok_or_else(|| refuse("its columns are not those of a block".into()))?;
    rows.check(columns)?;
    Ok(rows)
}

fn rows(batch: &RecordBatch) -> Option<Rows> {
    fn numbers<T: ArrowPrimitiveType>(array: &dyn Array) -> Option<&[T::Native]> {
        array.as_primitive_opt::<T>().filter(|array| array.null_count() == 0).map(|array| array.values().as_ref())
    }
    // A negative number becomes a huge one, which is refused where it is an index.
    let unsigned = |values: &[i32]| values.iter().map(|&value| value as u32).collect();
    let values = batch.column_by_name("values")?.as_list_opt::<i32>()?;
    let indices = match batch.column_by_name("indices") {
        Some(indices) => Some(unsigned(numbers::<Int32Type>(indices.as_list_opt::<i32>()?.values())?)),
        None => None,
    };
    let rows = Rows {
        starts: unsigned(values.value_offsets()),
        values: numbers::<Float32Type>(values.values())?.to_vec(),
        indices,
        labels: unsigned(numbers::<Int32Type>(batch.column_by_name("label")?)?),
        weights: numbers::<Float32Type>(batch.column_by_name("weight")?)?.to_vec(),
    };
    match batch.column_by_name("shared") {
        Some(shared) => whole(rows, numbers::<Int32Type>(shared)?),
        None => Some(rows),
    }
}

fn whole(rest: Rows, shared: &[i32]) -> Option<Rows> {
    let (mut starts, mut values, mut before) = (vec![0], Vec::new(), 0);
    for (own, &shared) in rest.starts.windows(2).zip(shared) {
        let start = values.len();
        values.extend_from_within(start.checked_sub(shared.try_into().ok()?).filter(|&from| from >= before)?..);
        values.extend_from_slice(rest.values.get(own[0] as usize..own[1] as usize)?);
        starts.push(values.len().try_into().ok()?);
        before = start;
    }
    Some(Rows { starts, values, ..rest })
}
