//! A stored model, ready to score on any number of threads at once.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use firesteel_cells::{Features, Samples, Source, UNCHECKED, Watch, java};
use firesteel_config::training::Engine as Choice;
use firesteel_model::encoder::Encoder;
use firesteel_model::engine::Engine;
use firesteel_model::objective::Objective;
use firesteel_model::{Batcher, Card, Pool, Rows, Softmax, contributions};

use crate::engines::{self, Device};
use crate::{Answer, Answers, MOST_REASONS, Reason, Result, invalid};

const CARD: &str = "model.json";
const WEIGHTS: &str = "weights.safetensors";

type Worker = (Box<dyn Engine>, Batcher);

pub struct Model {
    card: Card,
    source: Source,
    encoder: Encoder,
    objective: Box<dyn Objective>,
    parameters: Vec<f32>,
    /// As many as threads have scored at the same time.
    idle: Mutex<Vec<Worker>>,
}

impl Model {
    /// Of a run's result folder, of a model saved from Spark ML, or of the `model` folder within either.
    pub fn load(folder: &Path) -> Result<Self> {
        let own = Self::find(folder).ok_or_else(|| {
            let named = std::path::absolute(folder).unwrap_or_else(|_| folder.into());
            invalid(format!(
                "there is no model in {}: name the result folder of a finished run, which has model/{CARD}",
                named.display()
            ))
        })?;
        let read = |name: &str| {
            let file = own.join(name);
            std::fs::read(&file).map_err(|error| invalid(format!("cannot read {}: {error}", file.display())))
        };
        Self::open(&String::from_utf8_lossy(&read(CARD)?), &read(WEIGHTS)?)
    }

    /// The folder that has the model's files: this one, or one within it.
    pub fn find(folder: &Path) -> Option<PathBuf> {
        [folder.join("model"), folder.into()].into_iter().find(|own| own.join(CARD).exists())
    }

    /// Of the contents of `model.json` and `weights.safetensors`.
    pub fn open(card: &str, weights: &[u8]) -> Result<Self> {
        let card = Card::parse(card)?;
        let (encoder, (_, parameters)) = (card.encoder()?, engines::parameters(&card, weights)?);
        let source = Source::of_encoder(&serde_json::to_value(&encoder).map_err(invalid)?).map_err(invalid)?;
        Ok(Self { objective: card.objective(), card, source, encoder, parameters, idle: Mutex::default() })
    }

    pub fn card(&self) -> &Card {
        &self.card
    }

    pub fn source(&self) -> &Source {
        &self.source
    }

    /// Whether a row's answer depends on the rows before it.
    pub fn has_history(&self) -> bool {
        self.source.window.is_some() || self.source.hosts.is_some()
    }

    /// Whether it has a benign class, and so gives alarms and scores.
    pub fn has_alarms(&self) -> bool {
        self.card.alarm.is_some()
    }

    /// Why records cannot be scored without Spark's help, as the end of a sentence that begins "the model".
    pub fn needs_spark(&self) -> Option<&'static str> {
        if self.source.features == Features::Text {
            Some("classifies text, of which only Spark makes vectors")
        } else if self.source.window.as_ref().is_some_and(|window| window.time_format.is_some()) {
            Some("reads its times by data_source.window.time_format, which only Spark applies")
        } else if self.source.hosts.as_ref().is_some_and(|hosts| hosts.time_format.is_some()) {
            Some("reads its times by data_source.time_format, which only Spark applies")
        } else {
            None
        }
    }

    /// Whether it runs on the torch engine only, and this program was built without that.
    pub fn lacks_engine(&self) -> bool {
        !firesteel_fused::covers(&self.card.model) && !firesteel_torch::AVAILABLE
    }

    /// Changes with the weights, the encoder or the alarm threshold.
    pub fn fingerprint(&self) -> u32 {
        crc32fast::hash(&serde_json::to_vec(&self.card).unwrap_or_default())
    }

    /// If asked to `explain`, alarms get reasons, or every row if there is no benign class. Those of raw columns lack
    /// their values, which a [`crate::Scorer`] takes from the records.
    pub fn score(&self, samples: Samples, explain: bool) -> Result<Answers> {
        self.score_where(samples, explain, |_| true)
    }

    /// A row that is not `wanted` gets no answer.
    pub(crate) fn score_where(
        &self,
        samples: Samples,
        explain: bool,
        wanted: impl Fn(usize) -> bool,
    ) -> Result<Answers> {
        let Samples { starts, values, indices, refused } = samples;
        let rows = self.rows(starts, values, indices)?;
        let (outputs, mut softmax) = (self.outputs(&rows)?, Softmax::default());
        let each = outputs.chunks(self.card.model.classes).enumerate();
        let mut answers: Vec<_> =
            each.map(|(row, outputs)| if wanted(row) { self.answer(outputs, &mut softmax) } else { None }).collect();
        refused.iter().for_each(|(row, _)| answers[*row] = None);
        if explain {
            let is_chosen = |answer: &Answer| answer.is_alarm || !self.has_alarms();
            let mut chosen = Rows::default();
            for row in (0..rows.len()).filter(|&row| answers[row].as_ref().is_some_and(is_chosen)) {
                chosen.push(&rows, row);
            }
            let explained = answers.iter_mut().flatten().filter(|answer| is_chosen(answer));
            explained.zip(self.reasons_of(&chosen)?).for_each(|(answer, reasons)| answer.reasons = Some(reasons));
        }
        Ok(Answers { rows: answers, outputs })
    }

    /// The reasons of these rows, for a caller that decides by thresholds of its own.
    pub fn reasons(&self, samples: &Samples, rows: &[usize]) -> Result<Vec<Vec<Reason>>> {
        let all = self.rows(samples.starts.clone(), samples.values.clone(), samples.indices.clone())?;
        let mut chosen = Rows::default();
        rows.iter().for_each(|&row| chosen.push(&all, row));
        self.reasons_of(&chosen)
    }

    /// For each row: the prediction, or NaN if it has no answer, and from a classifier the logits and the probabilities.
    pub fn figures(&self, answers: &Answers) -> Vec<f64> {
        let mut all = self.objective.answers(&answers.outputs, self.card.model.classes);
        let width = all.len() / answers.rows.len().max(1);
        let unanswered = answers.rows.iter().enumerate().filter(|(_, answer)| answer.is_none());
        unanswered.for_each(|(row, _)| all[row * width] = f64::NAN);
        all
    }

    /// What to tell the user after these rows, each line beginning with `warning: ` or `notice: `.
    pub fn notices(&self, watch: &Watch) -> Vec<String> {
        let warnings = watch.notices(&self.source).into_iter().map(|line| format!("warning: {line}"));
        warnings.chain(self.source.reference.is_none().then(|| format!("notice: {UNCHECKED}"))).collect()
    }

    fn rows(&self, starts: Vec<u32>, values: Vec<f32>, indices: Option<Vec<u32>>) -> Result<Rows> {
        let count = starts.len().saturating_sub(1);
        let rows = Rows { starts, values, indices, labels: vec![0; count], weights: vec![1.0; count] };
        rows.check(self.encoder.columns())?;
        Ok(rows)
    }

    fn outputs(&self, rows: &Rows) -> Result<Vec<f32>> {
        let mut outputs = Vec::new();
        self.with_worker(|engine, batcher| batcher.logits(engine, rows, self.card.model.classes, &mut outputs))?;
        Ok(outputs)
    }

    fn answer(&self, outputs: &[f32], softmax: &mut Softmax) -> Option<Answer> {
        if !outputs.iter().all(|output| output.is_finite()) {
            return None;
        } else if self.card.classes.is_empty() {
            let prediction = self.objective.evidence(outputs, outputs);
            return Some(Answer { prediction, probability: f64::NAN, score: None, is_alarm: false, reasons: None });
        }
        softmax.set(outputs);
        let alarm = self.card.alarm.as_ref();
        let class = softmax.decide(alarm);
        Some(Answer {
            prediction: class as f64,
            probability: softmax.probabilities().nth(class)?,
            score: alarm.map(|alarm| softmax.attack(&alarm.benign)),
            is_alarm: alarm.is_some_and(|alarm| !alarm.benign.contains(class)),
            reasons: None,
        })
    }

    /// What each raw column adds to the prediction of each row: `[rows, columns]`.
    fn contributions(&self, rows: &Rows) -> Result<Vec<f64>> {
        let (typical, classes) = (self.source.typical().map_err(invalid)?, self.card.model.classes);
        if rows.indices.is_some() {
            return Err(invalid("only dense rows can be explained"));
        }
        self.with_worker(|engine, batcher| contributions(engine, batcher, rows, &typical, classes, &*self.objective))
    }

    fn reasons_of(&self, rows: &Rows) -> Result<Vec<Vec<Reason>>> {
        let columns = self.encoder.columns();
        let of_row = |(row, all): (usize, &[f64])| {
            let mut leading: Vec<_> = (0..columns).filter(|&column| all[column].abs() > 0.0).collect();
            leading.sort_by(|&a, &b| all[b].abs().total_cmp(&all[a].abs()));
            let last_step = &rows.values[rows.span(row).end - columns..];
            let reason = |&column: &usize| {
                let value = (!self.source.is_raw()).then(|| java::number(last_step[column]));
                Reason { column, value, contribution: all[column] }
            };
            leading.iter().take(MOST_REASONS).map(reason).collect()
        };
        Ok(self.contributions(rows)?.chunks(columns).enumerate().map(of_row).collect())
    }

    fn with_worker<T>(&self, work: impl FnOnce(&mut dyn Engine, &mut Batcher) -> Result<T>) -> Result<T> {
        let spare = self.idle.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let (mut engine, mut batcher) = spare.map_or_else(|| self.worker(), Ok)?;
        let result = work(engine.as_mut(), &mut batcher)?;
        self.idle.lock().unwrap_or_else(PoisonError::into_inner).push((engine, batcher));
        Ok(result)
    }

    fn worker(&self) -> Result<Worker> {
        let device = Device { pool: Pool::new(1), gpu: None };
        let mut engine = engines::open(Choice::Auto, &self.card.model, &self.encoder, &device, false)?;
        engine.load(&self.parameters)?;
        Ok((engine, Batcher::new(self.encoder.clone(), device.pool)))
    }
}
