//! `predict` and `incidents` without a JVM: local text files, pipes and logs that grow.
//!
//! One thread cuts the input into chunks of whole records. Every core parses, scores and spells some, and they are
//! written in the input's order.

mod follow;
mod hosts;
mod incidents;
mod input;
mod output;
mod paths;
mod reports;
mod settings;
mod signals;
mod sorter;
mod threads;
mod windows;

use std::path::PathBuf;
use std::sync::Arc;

use firesteel_cells::names;
use firesteel_config::data::DataSource;
use firesteel_read::{Chunk, Header, Options};
use firesteel_score::{History, Model, Plan, Scored, Stage, Tally};

use crate::incidents::Grouping;
use crate::input::{Files, Pipe, records};
use crate::output::{Output, Target};
use crate::reports::Reports;
use crate::threads::in_order;

/// The command's options, as the user wrote them.
pub struct Request<'a> {
    pub model: &'a str,
    pub input: &'a str,
    pub output: &'a str,
    pub explain: bool,
    pub alerts_only: bool,
    /// Whether incidents are written, and not rows; and their allow-list, or its file.
    pub incidents: bool,
    pub allow: Option<&'a str>,
    pub follow: bool,
    /// Where a follower's place is stored.
    pub position: Option<&'a str>,
    /// For that place, if neither `position` nor an output file says where.
    pub cache: Option<PathBuf>,
    pub data_source: &'a DataSource,
    /// Whether a path without a scheme may name a cluster's storage.
    pub has_hadoop: bool,
}

impl Request<'_> {
    /// What it asks for that Spark cannot do.
    pub fn beyond_spark(&self) -> Option<&'static str> {
        let asked = [
            (self.incidents, "make incidents"),
            (paths::is_pipe(self.input), "read a pipe"),
            (Target::is_standard(self.output), "write to standard output"),
            (self.follow, "follow a log"),
        ];
        asked.into_iter().find_map(|(is_asked, what)| is_asked.then_some(what))
    }
}

#[derive(Debug)]
pub enum Error {
    /// Nothing was done. The text ends a sentence that begins "Spark is needed, because".
    NeedsSpark(String),
    /// Whoever read the output has closed its pipe, as `head` does.
    ReaderLeft,
    /// The text names the cause and the remedy.
    Failed(String),
}

pub type Result<T> = std::result::Result<T, Error>;

macro_rules! failures {
    ($($kind:ty),*) => {
        $(impl From<$kind> for Error {
            fn from(error: $kind) -> Self {
                Self::Failed(error.to_string())
            }
        })*
    };
}
failures!(String, &str, firesteel_cells::Error, firesteel_config::Error, firesteel_score::Error);

/// What gets the scored chunks, in order.
type Take<'a> = &'a mut dyn FnMut(Scored) -> Result<()>;

/// A request that needs no Spark, with its model loaded.
pub struct Run {
    model: Arc<Model>,
    input: Input,
    options: Options,
    target: Target,
    plan: Plan,
    grouping: Option<Grouping>,
    max_malformed_share: f64,
}

enum Input {
    /// The location, and its files with their roots.
    Files(String, Vec<(PathBuf, PathBuf)>),
    Pipe(String),
    Log {
        path: PathBuf,
        position: PathBuf,
    },
}

impl Run {
    /// Scores all rows. A follower returns at SIGINT, SIGTERM or SIGHUP.
    pub fn finish(&self) -> Result<()> {
        signals::report_size_limit();
        match &self.input {
            Input::Log { path, position } => follow::run(self, path, position),
            Input::Files(name, paths) => self.score_files(&Files::open(name, paths, &self.options)?),
            Input::Pipe(name) => self.score_pipe(Pipe::open(name, self)?),
        }
    }

    fn score_files(&self, files: &Files) -> Result<()> {
        let stage = Arc::new(self.stage(&files.header, Some(Stage::columns(&files.header)))?);
        self.write(&stage, |take| {
            if self.model.source().window.is_some() {
                let watch = windows::score(self, files, &stage, &mut *take)?;
                return take(Scored { bytes: Vec::new(), tally: Tally::watching(watch) });
            } else if self.model.source().hosts.is_some() {
                return hosts::score(self, files, &stage, take);
            }
            in_order(files.chunks(), self.scoring(&stage), take)
        })
    }

    fn score_pipe(&self, pipe: Pipe) -> Result<()> {
        let has_history = self.model.has_history();
        let header = match pipe.header.clone() {
            Some(header) => header,
            None if self.target.file.is_some() => return Err(input::empty(&pipe.name)),
            None => {
                self.target.say("0 rows");
                return Ok(());
            }
        };
        // Nobody waits for the rows of a file, so what needs two passes gets them.
        if self.target.file.is_some() && (has_history || header.format.needs_survey()) {
            return self.score_files(&pipe.stored(self)?);
        }
        let stage = Arc::new(self.stage(&header, None)?);
        self.write(&stage, |take| {
            if !has_history {
                return in_order(pipe.chunks(), self.scoring(&stage), take);
            }
            let mut history = History::new(&self.model);
            in_order(pipe.chunks(), records, |mut records| {
                take(self.target.pack(stage.score(&mut records, Some(&mut history))?))
            })?;
            history.notices().iter().for_each(|line| self.target.say(format!("warning: {line}")));
            Ok(())
        })
    }

    fn scoring(&self, stage: &Arc<Stage>) -> impl Fn(Chunk) -> Result<Scored> + use<> {
        let (stage, target) = (stage.clone(), self.target.clone());
        move |chunk| Ok(target.pack(stage.score(&mut records(chunk)?, None)?))
    }

    fn report(&self, tally: &Tally) {
        tally.lines(&self.model, self.plan.alerts_only).iter().for_each(|line| self.target.say(line));
    }

    fn stage(&self, header: &Header, columns: Option<Vec<String>>) -> Result<Stage> {
        header.notices.iter().for_each(|line| self.target.say(format!("notice: {line}")));
        // A stream may still show them, but it may also be the wrong log.
        let absent = header.columns.iter().filter(|column| column.absent).map(|column| &column.name);
        let lacking: Vec<_> = absent.filter(|name| !self.options.expected.optional.contains(name)).collect();
        if !lacking.is_empty() {
            let lacking = names::some(&lacking);
            self.target.say(format!(
                "warning: The first records lack {lacking}, which every training row had. Such values count as missing."
            ));
        }
        let stage = Stage::new(self.model.clone(), self.plan, header, columns)?;
        stage.notices().iter().for_each(|line| self.target.say(format!("notice: {line}")));
        match &self.grouping {
            Some(grouping) => Ok(stage.sighting(grouping.places(header)?)),
            None => Ok(stage),
        }
    }

    /// Writes all that `score` hands to its argument, and gives the account of it.
    fn write(&self, stage: &Stage, score: impl FnOnce(Take) -> Result<()>) -> Result<()> {
        match (&self.grouping, &self.input, &self.target.file) {
            (Some(grouping), Input::Pipe(_), None) => return grouping.of_pipe(self, score),
            (Some(grouping), ..) => return grouping.of_whole(self, score),
            _ => {}
        }
        let (output, mut all) = (Output::create(&self.target)?, Tally::default());
        let mut reports = matches!(self.input, Input::Pipe(_)).then(Reports::new);
        output.write(&self.target.packed(stage.header().into()))?;
        score(&mut |Scored { bytes, tally }| {
            output.write(&bytes)?;
            all.add(tally);
            reports.iter_mut().for_each(|reports| reports.give_if_due(&mut all, self));
            Ok(())
        })?;
        all.check(self.max_malformed_share)?;
        self.report(&all);
        output.finish()?;
        self.target.file.iter().for_each(|_| self.target.say(format!("predictions: {}", self.target)));
        Ok(())
    }
}
