//! Going on from a stored model: its sizes, its weights with room for new classes, and the sample of its rows.

use firesteel_cells::{Source, wire};
use firesteel_model::network::{Layout, ModelSpec};
use firesteel_model::random::{Purpose, Random};
use firesteel_model::{Card, Error, Result, Rows};
use firesteel_score::engines;

const MAGIC: &[u8] = b"firesteel rehearsal ";
const VERSION: u8 = b'1';

/// For a model that was stored without a sample.
const MADE_UP_ROWS: usize = 8192;

/// With this bias, a new class is never predicted.
pub const SILENT: f32 = -1e4;

/// And with this one it begins.
pub const FAINT: f32 = -2.0;

/// The model's weights in the layout of `spec`, which may have more classes. Those get this `bias`.
pub fn grown(card: &Card, weights: &[u8], spec: &ModelSpec, bias: f32) -> Result<(Layout, Vec<f32>)> {
    let ((old, values), layout) = (engines::parameters(card, weights)?, firesteel_torch::layout(spec)?);
    let mut parameters = vec![0.0; layout.size()];
    layout.heads().for_each(|[_, biases]| parameters[biases].fill(bias));
    // A class is a row of a head, so the old ones are the tensor's first values.
    for (old, new) in old.tensors().iter().zip(layout.tensors()) {
        parameters[new.range.clone()][..old.range.len()].copy_from_slice(&values[old.range.clone()]);
    }
    Ok((layout, parameters))
}

/// `rehearsal.bin`: after its name and version, whether the rows are sparse, and their starts, values and indices.
pub fn write_sample(rows: &Rows) -> Vec<u8> {
    let mut out = wire::Writer([MAGIC, &[VERSION, rows.indices.is_some().into()]].concat());
    out.array(&rows.starts).array(&rows.values).array(rows.indices.as_deref().unwrap_or_default());
    out.0
}

pub fn read_sample(file: &[u8], columns: usize) -> Result<Rows> {
    let refuse = |why: &str| Error::Invalid(format!("rehearsal.bin in training.init_from {why}"));
    let damaged = || refuse("is damaged: copy it again, or remove it");
    let (is_sparse, mut rest) = match file.strip_prefix(MAGIC) {
        Some([VERSION, is_sparse, rest @ ..]) => (*is_sparse == 1, wire::Reader(rest)),
        Some([_, _, ..]) => return Err(refuse("is of a later release of Firesteel: use that release")),
        _ => return Err(damaged()),
    };
    let mut arrays = || firesteel_cells::Result::Ok((rest.array()?, rest.array()?, rest.array()?));
    let (starts, values, indices) = arrays().map_err(|_| damaged())?;
    let rows = unlabelled(starts, values, is_sparse.then_some(indices));
    rows.check(columns).map(|()| rows).map_err(|_| damaged())
}

/// Each column is drawn by itself. None for vectors and text, of which a model knows no spread.
pub fn made_up(source: &Source) -> Rows {
    let (Some(reference), mut random) = (&source.reference, Random::new(0, Purpose::Rehearsal, &[])) else {
        return Rows::default();
    };
    let values = (0..MADE_UP_ROWS).flat_map(|_| reference.draw(|| random.unit())).collect();
    unlabelled((0..=MADE_UP_ROWS).map(|row| (row * source.columns) as u32).collect(), values, None)
}

fn unlabelled(starts: Vec<u32>, values: Vec<f32>, indices: Option<Vec<u32>>) -> Rows {
    let count = starts.len().saturating_sub(1);
    Rows { starts, values, indices, labels: vec![0; count], weights: vec![1.0; count] }
}
