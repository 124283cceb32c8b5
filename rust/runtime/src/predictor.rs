use std::sync::{Mutex, PoisonError};

use firesteel_config::training::Engine as Choice;
use firesteel_model::contributions;
use firesteel_train::encoder::Encoder;
use firesteel_train::engine::Engine;
use firesteel_train::feed::Batcher;
use firesteel_train::step::Pool;
use firesteel_train::{Error, Result};

use crate::{Card, block};
use firesteel_score::engines::{self, Device};

/// A stored model, ready to score on any number of threads at once.
pub struct Predictor {
    card: Card,
    encoder: Encoder,
    parameters: Vec<f32>,
    /// As many as threads have scored at the same time.
    idle: Mutex<Vec<(Box<dyn Engine>, Batcher)>>,
}

impl Predictor {
    pub fn open(card: Card, weights: &[u8]) -> Result<Self> {
        let (encoder, (_, parameters)) = (card.encoder()?, engines::parameters(&card, weights)?);
        Ok(Self { card, encoder, parameters, idle: Mutex::default() })
    }

    /// For each row of an Arrow batch: the prediction and, from a classifier, the logits and the probabilities. A row
    /// whose outputs are not all finite has NaN for its prediction.
    pub fn score(&self, batch: &[u8]) -> Result<Vec<f64>> {
        let classes = self.card.model.classes;
        let rows = block::decode(batch, self.encoder.columns())?;
        let mut logits = Vec::new();
        self.with_worker(|engine, batcher| batcher.logits(engine, &rows, classes, &mut logits))?;
        Ok(self.card.objective().answers(&logits, classes))
    }

    /// For each row of an Arrow batch, the [`contributions`] of its raw columns.
    pub fn explain(&self, batch: &[u8], typical: &[f32]) -> Result<Vec<f64>> {
        let (classes, objective) = (self.card.model.classes, self.card.objective());
        let rows = block::decode(batch, self.encoder.columns())?;
        if rows.indices.is_some() || typical.len() != self.encoder.columns() {
            return Err(Error::Invalid(
                "only dense rows can be explained, with a typical value for each column".into(),
            ));
        }
        self.with_worker(|engine, batcher| contributions(engine, batcher, &rows, typical, classes, &*objective))
    }

    fn with_worker<T>(&self, work: impl FnOnce(&mut dyn Engine, &mut Batcher) -> Result<T>) -> Result<T> {
        let spare = self.idle.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let (mut engine, mut batcher) = spare.map_or_else(|| self.worker(), Ok)?;
        let result = work(engine.as_mut(), &mut batcher)?;
        self.idle.lock().unwrap_or_else(PoisonError::into_inner).push((engine, batcher));
        Ok(result)
    }

    fn worker(&self) -> Result<(Box<dyn Engine>, Batcher)> {
        let device = Device { pool: Pool::new(1), gpu: None };
        let mut engine = engines::open(Choice::Auto, &self.card.model, &self.encoder, &device, false)?;
        engine.load(&self.parameters)?;
        Ok((engine, Batcher::new(self.encoder.clone(), device.pool)))
    }
}
