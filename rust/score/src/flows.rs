//! Scores messages that are one JSON object each, as a sensor sends them to a queue.

use std::sync::Arc;

use firesteel_cells::{MISSING_FEATURE, Records, Samples, Value, Watch, hosts, names};
use firesteel_read::{Column, Objects};

use crate::write::members;
use crate::{Answer, Format, Model, Result, Scorer, Writer};

const UNPLACED: &str = "it has no readable time or no key for its window";

pub struct Flows {
    model: Arc<Model>,
    objects: Objects,
    writer: Writer,
    /// The model's columns, with their places, that had a value in every training row.
    required: Vec<(usize, String)>,
}

pub enum Verdict {
    /// With the reason.
    Unscored(String),
    Benign(Answer),
    /// With the message as one line of JSON, and the columns of `predict --explain` added to it.
    Alarm(Answer, Vec<u8>),
}

impl Flows {
    pub fn new(model: Arc<Model>) -> Self {
        let source = model.source();
        let (optional, own) = (source.expected().optional, source.own_names());
        Self {
            objects: Objects::new(&source.input_columns()),
            writer: Writer::new(&model, Format::JsonLines, &[], source.typical().is_ok()),
            required: own.into_iter().enumerate().filter(|(_, name)| !optional.contains(name)).collect(),
            model,
        }
    }

    /// A record for each message, with the model's input columns. A field that a message leaves out is missing. But one
    /// that is no sensor's and lacks half of what the model needs is of another kind, and gets a fault.
    pub fn records(&self, messages: &[&[u8]]) -> Records {
        let mut records = self.objects.parse(messages);
        for row in 0..records.len() {
            let is_unset = |column: &&(usize, String)| records.value(row, column.0) == Value::Missing;
            let is_half = |columns: usize| 2 * columns >= self.required.len().max(1);
            if records.fault(row).is_some() || !is_half(self.required.iter().filter(is_unset).count()) {
                continue;
            }
            let keys: Vec<_> = records.line(row).and_then(members).into_iter().flatten().map(|(key, _)| key).collect();
            let index = names::Index::new(&keys, "");
            let unset = self.required.iter().filter(is_unset).map(|column| &column.1);
            let lacking: Vec<_> = unset.filter(|name| index.find(name).is_none()).collect();
            if is_half(lacking.len()) && !firesteel_read::is_log(&keys.into_iter().map(Column::new).collect::<Vec<_>>())
            {
                records.set_fault(row, format!("it has no column {}. {MISSING_FEATURE}", names::some(&lacking)).into());
            }
        }
        records
    }

    /// `records` are of [`Self::records`]. A model of windows needs the raw values of each one's window, and one with host
    /// features those. They are empty for a row that has none. A flow of any class but the `benign` ones is an alarm, and is explained if the model can do that.
    pub fn verdicts(
        &self,
        records: &mut Records,
        windows: &[Vec<f32>],
        benign: &[usize],
    ) -> Result<(Vec<Verdict>, Watch)> {
        let source = self.model.source();
        if source.window.is_some() {
            (0..records.len())
                .filter(|&row| windows[row].is_empty())
                .for_each(|row| records.set_fault(row, UNPLACED.into()));
        } else if source.hosts.is_some() {
            let own = windows.iter().flat_map(|own| if own.is_empty() { &[f32::NAN; hosts::WIDTH][..] } else { own });
            hosts::attach(records, own.copied().collect());
        }
        let mut scorer = Scorer::new(self.model.clone(), &source.input_columns(), false)?;
        let mut samples = scorer.samples(records);
        if source.window.is_some() {
            samples = whole(&samples, windows);
        }
        let mut answers = scorer.score_samples(records, samples.clone())?.rows;
        answers
            .iter_mut()
            .flatten()
            .for_each(|answer| answer.is_alarm = !benign.contains(&(answer.prediction as usize)));
        if source.typical().is_ok() {
            let alarms =
                Vec::from_iter((0..answers.len()).filter(|&row| answers[row].as_ref().is_some_and(|a| a.is_alarm)));
            let explained = answers.iter_mut().flatten().filter(|answer| answer.is_alarm);
            explained.zip(self.model.reasons(&samples, &alarms)?).for_each(|(answer, why)| answer.reasons = Some(why));
            scorer.complete(records, &mut answers);
        }
        let verdict = |(row, answer): (usize, Option<Answer>)| match answer {
            None => Verdict::Unscored(records.fault(row).unwrap_or_default().into()),
            Some(answer) if !answer.is_alarm => Verdict::Benign(answer),
            Some(answer) => {
                let mut alarm = Vec::new();
                self.writer.beside(records.line(row).unwrap_or_default(), Some(&answer), &mut alarm);
                Verdict::Alarm(answer, alarm)
            }
        };
        Ok((answers.into_iter().enumerate().map(verdict).collect(), scorer.watch))
    }
}

/// A row without a window keeps its own step, as a stand-in.
fn whole(own: &Samples, windows: &[Vec<f32>]) -> Samples {
    let mut all = Samples { starts: vec![0], values: Vec::new(), indices: None, refused: Vec::new() };
    for (row, window) in windows.iter().enumerate() {
        all.values.extend_from_slice(if window.is_empty() { own.row(row) } else { window });
        all.starts.push(all.values.len() as u32);
    }
    all
}
