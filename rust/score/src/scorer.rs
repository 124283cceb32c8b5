//! Scores records that have named columns.

use std::borrow::Cow;
use std::sync::Arc;

use firesteel_cells::hosts::{self, Columns, Flow, Tracker};
use firesteel_cells::names::{self, Index};
use firesteel_cells::{Place, Records, Samples, Watch, Window};

use crate::{Answer, Answers, History, Model, Result, invalid};

/// The fault of a row whose outputs are not finite.
pub const TOO_LARGE: &str = "values too large for the model";

/// The values of the windows that are made at a time.
const MOST_WINDOW_VALUES: usize = 1 << 18;

/// For one thread, and records with one list of columns. It gives a fault to each row that gets no answer.
#[derive(Clone)]
pub struct Scorer {
    model: Arc<Model>,
    explain: bool,
    /// Where the records have the model's columns.
    places: Vec<usize>,
    /// Where they have a window's key and time.
    window_places: Vec<usize>,
    host_places: Option<Columns<usize>>,
    /// How the rows so far differ from those of training.
    pub watch: Watch,
}

impl Scorer {
    /// Refuses `columns` that lack one of the model's, and a model that cannot `explain`.
    pub fn new(model: Arc<Model>, columns: &[impl AsRef<str>], explain: bool) -> Result<Self> {
        let (source, index) = (model.source(), Index::new(&names::distinct(columns), "the input"));
        if explain {
            source.typical().map_err(invalid)?;
        }
        let window = source.window.as_ref().map(Window::columns).unwrap_or_default();
        let window_places = index.all(&window, "Check data_source.window").map_err(invalid)?;
        let places = source.places(&index).map_err(invalid)?;
        let host_places =
            source.hosts.as_ref().map(|hosts| hosts.columns.places(&index)).transpose().map_err(invalid)?;
        Ok(Self { model, explain, places, window_places, host_places, watch: Watch::default() })
    }

    /// For records as Spark frames them, which begin with the model's columns, its host features among them.
    pub fn framed(model: Arc<Model>, explain: bool) -> Result<Self> {
        let (places, columns) = ((0..model.source().names.len()).collect(), model.source().input_columns());
        Ok(Self { places, host_places: None, ..Self::new(model, &columns, explain)? })
    }

    pub fn model(&self) -> &Arc<Model> {
        &self.model
    }

    /// Windows and host features are made among these records alone, by their times.
    pub fn score(&mut self, records: &mut Records) -> Result<Answers> {
        self.flows(records).inspect(|flows| hosts::attach(records, Tracker::default().features(flows, true)));
        self.score_after(&mut History::unbounded(&self.model), records)
    }

    /// Nothing unless the model has host features, and the records have not got them yet.
    pub fn flows(&self, records: &Records) -> Option<Vec<Option<Flow>>> {
        Some(self.host_places.as_ref().filter(|_| records.added().is_empty())?.flows(records, None))
    }

    /// Gives the records any host features that they lack, after the rows that `history` remembers and in their own order.
    pub fn track(&self, history: &mut History, records: &mut Records) {
        self.flows(records).inspect(|flows| hosts::attach(records, history.hosts.features(flows, false)));
    }

    /// Windows and host features begin with the rows that `history` remembers. Any other model leaves it alone.
    pub fn score_after(&mut self, history: &mut History, records: &mut Records) -> Result<Answers> {
        self.track(history, records);
        if let Some(why) = self.model.needs_spark() {
            return Err(invalid(format!("the model {why}: score a file with predict, or call transform")));
        } else if self.model.source().window.is_none() {
            let samples = self.samples(records);
            return self.score_samples(records, samples);
        }
        let (places, steps) = self.steps(records);
        let mut order: Vec<_> = places.iter().enumerate().filter_map(|(row, at)| Some((row, at.as_ref()?))).collect();
        order.sort_by(|a, b| a.1.time.total_cmp(&b.1.time));
        let classes = self.model.card().model.classes;
        let mut all = Answers { rows: vec![None; records.len()], outputs: vec![0.0; records.len() * classes] };
        for some in order.chunks((MOST_WINDOW_VALUES / history.window_values()).max(1)) {
            let windows = history.windows(some.iter().map(|&(row, place)| (place, steps.row(row))));
            let Answers { rows, outputs } = self.model.score(windows, self.explain)?;
            for ((&(row, _), answer), outputs) in some.iter().zip(rows).zip(outputs.chunks(classes)) {
                all.rows[row] = answer;
                all.outputs[row * classes..][..classes].copy_from_slice(outputs);
            }
        }
        self.complete(records, &mut all.rows);
        Ok(all)
    }

    /// For samples of these records that were made elsewhere, such as whole windows.
    pub fn score_samples(&self, records: &mut Records, samples: Samples) -> Result<Answers> {
        samples.refused.iter().for_each(|(row, why)| records.set_fault(*row, why.0.clone().into()));
        let mut answers = self.model.score_where(samples, self.explain, |row| records.fault(row).is_none())?;
        self.complete(records, &mut answers.rows);
        Ok(answers)
    }

    /// For a model of windows: where each row stands, unless it has or gets a fault, and its own raw values.
    pub fn steps(&mut self, records: &mut Records) -> (Vec<Option<Place>>, Samples) {
        (self.place(records), self.samples(records))
    }

    /// Gives a fault to each row that has no place among the others.
    pub fn check_places(&self, records: &mut Records) {
        if self.model.source().window.is_some() {
            self.place(records);
        }
        let untimed = self.flows(records).into_iter().flatten().enumerate().filter(|(_, flow)| flow.is_none());
        untimed.for_each(|(row, _)| records.set_fault(row, hosts::UNTIMED.into()));
    }

    /// The first half of [`Self::steps`].
    pub fn place(&self, records: &mut Records) -> Vec<Option<Place>> {
        let rows = 0..records.len();
        let place = |row| {
            records.fault(row).is_none().then_some(())?;
            Window::place(records, row, &self.window_places).map_err(|why| records.set_fault(row, why.into())).ok()
        };
        rows.map(place).collect()
    }

    /// Gives reasons their values as the records have them, and a fault to each row without an answer.
    pub fn complete(&self, records: &mut Records, answers: &mut [Option<Answer>]) {
        for (row, answer) in answers.iter_mut().enumerate() {
            match answer {
                None => records.set_fault(row, TOO_LARGE.into()),
                Some(Answer { reasons: Some(reasons), .. }) if self.model.source().is_raw() => {
                    for reason in reasons {
                        reason.value = records.value(row, self.places[reason.column]).text().map(Cow::into_owned);
                    }
                }
                Some(_) => {}
            }
        }
    }

    pub(crate) fn samples(&mut self, records: &Records) -> Samples {
        self.model.source().samples(records, &self.places, Some(&mut self.watch))
    }
}
