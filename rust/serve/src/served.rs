//! A loaded model, with what it remembers of the rows that it has scored.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use firesteel_cells::{Records, Samples, Watch, names};
use firesteel_score::{History, Model, Scorer, Writer};
use hyper::StatusCode;

use crate::metrics::Metrics;
use crate::refusal::{Refusable, Refusal};
use crate::rows::{Format, RowReader, Rows};
use crate::{Limits, Options, Result, lock, say};

/// The fewest rows that are compared with the training rows before their counts begin anew.
const SPAN_ROWS: u64 = 5000;

/// What is loaded, at the start and at each reload.
#[derive(Clone)]
pub(crate) struct Recipe {
    pub folder: PathBuf,
    /// For requests that do not say.
    pub explain: bool,
    pub csv: Options,
}

pub(crate) struct Served {
    model: Arc<Model>,
    pub fingerprint: u32,
    pub recipe: Recipe,
    reader: RowReader,
    /// For the reader's own columns, without and with reasons. Matching names takes longer than scoring a row.
    scorers: [Result<Scorer>; 2],
    writers: [Writer; 2],
    /// For a model of windows or of host features.
    history: Option<Arc<Mutex<History>>>,
    spans: Mutex<Spans>,
}

#[derive(Default)]
struct Spans {
    current: Watch,
    last: Option<Watch>,
    /// Whether the log has had warnings on the current one.
    has_warned: bool,
    warned_of_windows: Vec<String>,
}

impl Served {
    /// Windows go on from those of the model `before`, if that read its rows in the same way.
    pub fn load(recipe: Recipe, before: Option<&Self>) -> Result<Self> {
        let folder = &recipe.folder;
        let model = Arc::new(Model::load(folder).map_err(|error| error.to_string())?);
        let source = model.source();
        if let Some(why) = model.needs_spark().or(model.lacks_engine().then_some("runs on the torch engine alone")) {
            return Err(format!("the model in {} {why}, so serve cannot run it: use predict", folder.display()));
        }
        let reader = RowReader::new(source, &recipe.csv);
        let scorer = |explain| Scorer::new(model.clone(), &reader.columns, explain).map_err(|error| error.to_string());
        scorer(recipe.explain)?;
        // One row shows that the engine can run the model, and leaves it ready for the first request.
        let (values, indices) =
            (vec![0.0; if source.sparse { 0 } else { source.columns }], source.sparse.then(Vec::new));
        let trial = Samples { starts: vec![0, values.len() as u32], values, indices, refused: Vec::new() };
        model.score(trial, false).map_err(|error| error.to_string())?;

        let is_alike = |before: &&Self| before.model.card().encoder().ok() == model.card().encoder().ok();
        let kept = before.filter(is_alike).and_then(|before| before.history.clone());
        if kept.is_none() && before.is_some_and(Self::has_windows) {
            say("the new model has another encoder, so what it remembers of earlier rows begins anew");
        }
        Ok(Self {
            fingerprint: model.fingerprint(),
            recipe,
            scorers: [false, true].map(scorer),
            writers: [false, true]
                .map(|it| Writer::new(&model, firesteel_score::Format::JsonLines, &[] as &[String], it)),
            history: kept.or_else(|| model.has_history().then(|| Arc::new(Mutex::new(History::new(&model))))),
            spans: Mutex::default(),
            reader,
            model,
        })
    }

    pub fn classes(&self) -> &[String] {
        &self.model.card().classes
    }

    pub fn has_windows(&self) -> bool {
        self.history.is_some()
    }

    /// The body of the response. Either every row has an answer, or the request is refused.
    pub fn answer(&self, format: Format, body: &[u8], limits: &Limits, metrics: &Mutex<Metrics>) -> Refusable<Vec<u8>> {
        let Rows { mut records, columns, params } = self.reader.read(format, body, limits)?;
        let explain = params.explain.unwrap_or(self.recipe.explain);
        let mut scorer = match columns {
            Some(columns) => Scorer::new(self.model.clone(), &columns, explain).map_err(Refusal::bad),
            None => self.scorers[usize::from(explain)].clone().map_err(Refusal::bad),
        }?;
        // A refused request must leave nothing in the windows.
        scorer.check_places(&mut records);
        faultless(&records)?;
        let answers = match self.history.as_ref().filter(|_| params.history != Some(false)) {
            Some(history) => scorer.score_after(&mut lock(history), &mut records),
            None => scorer.score(&mut records),
        };
        let answers = answers.map_err(|error| match error {
            firesteel_score::Error::Invalid(cause) => Refusal::bad(cause),
            other => Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, other),
        })?;
        faultless(&records)?;
        lock(&self.spans).current.merge(&scorer.watch);
        lock(metrics).answers(&answers.rows, self.classes());

        let mut out = Vec::from(*b"{\"predictions\":[");
        for (row, answer) in answers.rows.iter().enumerate() {
            out.extend((row > 0).then_some(b','));
            self.writers[usize::from(explain)].added(answer.as_ref(), &mut out);
        }
        out.extend(b"]}\n");
        Ok(out)
    }

    /// The columns that moved in the latest full span of rows, or in the first rows, each with its index.
    pub fn drift(&self) -> Vec<(String, f64)> {
        let spans = lock(&self.spans);
        let span = spans.last.as_ref().filter(|_| spans.current.rows() < SPAN_ROWS).unwrap_or(&spans.current);
        span.drifted(self.model.source()).into_iter().map(|(column, index)| (column.into(), index)).collect()
    }

    /// Logs `predict`'s warnings: when a span of rows first has any, and when it ends.
    pub fn warn(&self, is_last: bool) {
        let of_windows = self.history.as_ref().map(|history| lock(history).notices()).unwrap_or_default();
        let mut spans = lock(&self.spans);
        let is_over = is_last || spans.current.rows() >= SPAN_ROWS;
        let mut warnings = Vec::new();
        if is_over || !spans.has_warned {
            warnings = spans.current.notices(self.model.source());
            warnings.extend(of_windows.iter().filter(|it| !spans.warned_of_windows.contains(it)).cloned());
            (spans.has_warned, spans.warned_of_windows) = (!is_over && !warnings.is_empty(), of_windows);
        }
        if is_over {
            spans.last = Some(std::mem::take(&mut spans.current));
        }
        drop(spans);
        warnings.iter().for_each(|warning| say(format_args!("warning: {warning}")));
    }
}

fn faultless(records: &Records) -> Refusable<()> {
    let mut faults = (0..records.len()).filter_map(|row| Some((row, records.fault(row)?)));
    let Some((row, fault)) = faults.next() else { return Ok(()) };
    let others = match faults.count() {
        0 => String::new(),
        more => format!(", nor can {}", names::count(more as u64, "later row")),
    };
    let shown = records.excerpt(row);
    Err(Refusal::bad(format!("row {} cannot be scored ({fault}){others}: {}", row + 1, names::cut(&shown, 200))))
}
