//! `predict`, with Spark or without: from a reader's records to the bytes of the output.

use std::collections::HashMap;
use std::sync::Arc;

use firesteel_cells::hosts::{Columns, UNTIMED};
use firesteel_cells::{Records, Value};
use firesteel_read::{Header, Kind};
use serde::Deserialize;

use crate::incidents::Sighting;
use crate::{Answer, Format, History, Model, Result, Scorer, Tally, Writer, invalid};

/// What `predict` is asked to write.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Plan {
    pub format: Format,
    pub explain: bool,
    pub alerts_only: bool,
}

impl Plan {
    /// Refuses what the model cannot give.
    pub fn check(self, model: &Model) -> Result<()> {
        if self.alerts_only && !model.has_alarms() {
            let remedy = "leave it out, or train with data_source.benign_label";
            return Err(invalid(format!("--alerts-only needs a model with a benign class: {remedy}")));
        } else if self.explain {
            model.source().typical().map_err(invalid)?;
        }
        Ok(())
    }
}

pub struct Scored {
    pub bytes: Vec<u8>,
    pub tally: Tally,
}

/// What is written of the input's rows.
enum Shape {
    /// The first of their values, as they are.
    Values,
    /// For each column of the output, the place and the type of its value, if the input has it.
    Picked(Vec<Option<(usize, Kind)>>),
    /// Their JSON, with the same keys in each row.
    Keys,
    /// Their JSON as it was written.
    Objects,
}

/// For the records of one header. Threads share it.
pub struct Stage {
    scorer: Scorer,
    writer: Writer,
    shape: Shape,
    plan: Plan,
    /// With these, the bytes are sightings and not lines.
    sighted: Option<Columns<usize>>,
}

impl Stage {
    /// `columns` are those of the input that the output has. Without them, it has what the header or each object has.
    pub fn new(model: Arc<Model>, plan: Plan, header: &Header, columns: Option<Vec<String>>) -> Result<Self> {
        let (names, format) = (header.names(), plan.format);
        let scorer = Scorer::new(model.clone(), &names, plan.explain)?;
        let is_json = header.format == firesteel_read::Format::Json;
        let objects = is_json.then_some(if columns.is_some() { Shape::Keys } else { Shape::Objects });
        let columns = columns.unwrap_or_else(|| if is_json { Vec::new() } else { Self::columns(header) });
        let shape = objects.unwrap_or_else(|| {
            if format != Format::JsonLines && names.starts_with(&columns) {
                return Shape::Values;
            }
            let places: HashMap<_, _> = names.iter().zip(0..).collect();
            Shape::Picked(
                columns.iter().map(|name| places.get(name).map(|&at| (at, header.columns[at].kind.clone()))).collect(),
            )
        });
        let writer = Writer::new(&model, format, &columns, plan.explain);
        Ok(Self { scorer, writer, shape, plan, sighted: None })
    }

    /// For incidents: each scored row becomes a [`Sighting`] of the flow in these columns, and an alarm's has its line.
    pub fn sighting(self, columns: Columns<usize>) -> Self {
        Self { sighted: Some(columns), ..self }
    }

    /// Of JSON, its keys. Those that the reader adds for the model's sake are left out.
    pub fn columns(header: &Header) -> Vec<String> {
        let all = if header.format == firesteel_read::Format::Json { &header.top_level } else { &header.columns };
        all.iter().filter(|column| !column.absent).map(|column| column.name.clone()).collect()
    }

    pub fn writer(&self) -> &Writer {
        &self.writer
    }

    pub fn notices(&self) -> &[String] {
        self.writer.notices()
    }

    pub fn header(&self) -> String {
        let mut bytes = Vec::new();
        self.writer.header(&mut bytes);
        String::from_utf8_lossy(&bytes).into()
    }

    /// One that has watched no rows.
    pub fn scorer(&self) -> Scorer {
        self.scorer.clone()
    }

    /// The records must have lost their harmless lines. Without a `history`, windows are made among them alone.
    pub fn score(&self, records: &mut Records, history: Option<&mut History>) -> Result<Scored> {
        let mut scorer = self.scorer();
        let answers = match history {
            Some(history) => scorer.score_after(history, records)?,
            None => scorer.score(records)?,
        };
        let mut scored = self.written(records, &answers.rows);
        scored.tally.watch = scorer.watch;
        Ok(scored)
    }

    pub fn written(&self, records: &mut Records, answers: &[Option<Answer>]) -> Scored {
        let (mut out, mut line, mut alarms, mut unwritten) = (Vec::new(), Vec::new(), 0, None);
        for (row, answer) in answers.iter().map(Option::as_ref).enumerate() {
            let is_alarm = answer.is_some_and(|answer| answer.is_alarm);
            alarms += u64::from(is_alarm);
            if let Some(columns) = &self.sighted {
                let alarm = answer.filter(|_| is_alarm).inspect(|_| {
                    line.clear();
                    self.write(records, row, answer, &mut line);
                });
                if answer.is_some()
                    && !Sighting::write(columns, records, row, alarm.map(|it| (it, &line[..])), &mut out)
                {
                    records.set_fault(row, UNTIMED.into());
                }
            } else if is_alarm || !self.plan.alerts_only {
                let key = self.write(records, row, answer, &mut out);
                unwritten = unwritten.or(key);
            }
        }
        let mut tally = Tally::of(records);
        (tally.alarms, tally.unwritten) = (alarms, unwritten);
        Scored { bytes: out, tally }
    }

    /// One line. Gives a key of the row's for which the output has no column.
    #[inline]
    fn write(&self, records: &Records, row: usize, answer: Option<&Answer>, out: &mut Vec<u8>) -> Option<String> {
        let (is_typed, line) = (self.plan.format == Format::JsonLines, || records.line(row).unwrap_or_default());
        match &self.shape {
            Shape::Values => self.writer.row(records, row, answer, out),
            Shape::Picked(places) => {
                let value = |(place, kind): &(usize, Kind)| match records.value(row, *place) {
                    value if is_typed => kind.typed(value),
                    value => value,
                };
                self.writer.values(
                    places.iter().map(|place| place.as_ref().map_or(Value::Missing, value)),
                    answer,
                    out,
                );
            }
            Shape::Keys if !is_typed || answer.is_some() => return self.writer.object(line(), answer, out),
            Shape::Keys | Shape::Objects => {
                self.writer.beside(line(), answer, out);
                out.push(b'\n');
            }
        }
        None
    }
}
