use std::ops::Range;
use std::sync::Arc;

use crate::encoder::Encoder;
use crate::engine::{Batch, Engine, Inputs};
use crate::{FloatMode, Pool, Result, Rows};

/// Time steps that one call scores, unless a single row has more.
const SCORING_STEPS: usize = 1024;

/// Encodes rows into an engine's batch, in buffers that it reuses.
pub struct Batcher {
    encoder: Encoder,
    pool: Arc<Pool>,
    offsets: Vec<u32>,
    starts: Vec<u32>,
    encoded: Vec<f32>,
}

impl Batcher {
    pub fn new(encoder: Encoder, pool: Arc<Pool>) -> Self {
        Self { encoder, pool, offsets: Vec::new(), starts: Vec::new(), encoded: Vec::new() }
    }

    pub fn encoder(&self) -> &Encoder {
        &self.encoder
    }

    /// The values stay raw if the engine `encodes` them itself.
    pub fn batch<'a>(&'a mut self, rows: &'a Rows, range: Range<usize>, encodes: bool) -> Batch<'a> {
        let starts = &rows.starts[range.start..=range.end];
        let span = starts[0] as usize..starts[range.len()] as usize;
        let raw = &rows.values[span.clone()];
        self.offsets.clear();
        if let Some(indices) = &rows.indices {
            self.offsets.extend(0..=range.len() as u32);
            self.starts.clear();
            self.starts.extend(starts.iter().map(|start| start - starts[0]));
            let inputs = Inputs::Sparse { starts: &self.starts, indices: &indices[span], values: raw };
            return Batch { offsets: &self.offsets, inputs };
        }
        let (columns, width) = (self.encoder.columns(), self.encoder.width());
        self.offsets.extend(starts.iter().map(|start| (start - starts[0]) / columns as u32));
        if encodes {
            return Batch { offsets: &self.offsets, inputs: Inputs::Raw(raw) };
        } else if self.encoder.is_identity() {
            return Batch { offsets: &self.offsets, inputs: Inputs::Dense(raw) };
        }
        let steps = raw.len() / columns;
        self.encoded.resize(steps * width, 0.0);
        let share = steps.div_ceil(self.pool.threads()).max(1);
        let mut shares: Vec<_> = raw.chunks(share * columns).zip(self.encoded.chunks_mut(share * width)).collect();
        self.pool.for_each(&mut shares, |(raw, out)| self.encoder.encode(raw, out));
        Batch { offsets: &self.offsets, inputs: Inputs::Dense(&self.encoded) }
    }

    /// Replaces `logits` with `[rows, classes]`.
    pub fn logits(
        &mut self,
        engine: &mut dyn Engine,
        rows: &Rows,
        classes: usize,
        logits: &mut Vec<f32>,
    ) -> Result<()> {
        let _mode = FloatMode::flush_denormals();
        logits.resize(rows.len() * classes, 0.0);
        let (mut first, most_values) = (0, SCORING_STEPS * self.encoder.columns());
        while first < rows.len() {
            let ends = &rows.starts[first + 1..];
            let fitting = ends.partition_point(|&end| (end - rows.starts[first]) as usize <= most_values);
            let end = first + fitting.clamp(1, SCORING_STEPS);
            let batch = self.batch(rows, first..end, engine.encodes());
            engine.logits(&batch, &mut logits[first * classes..end * classes])?;
            first = end;
        }
        Ok(())
    }
}
