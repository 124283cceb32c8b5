//! `--follow`: scores a log as it grows, through rotation and restarts.
//!
//! The stored position pairs a place in the log with the length that the output had there. A restart cuts the output
//! back to that length and goes on from that place, so a row is in an output file once, whenever the program died.

mod log;
mod position;
mod sink;

use std::io::ErrorKind;
use std::path::Path;
use std::time::{Duration, Instant};

use firesteel_cells::names;
use firesteel_read::{Header, Reader};
use firesteel_score::{Format, History, Stage, Tally};
use log::{Growth, Log, Progress};
use position::Position;
use sink::Sink;

use crate::input::records;
use crate::paths::unreadable;
use crate::reports::Reports;
use crate::{Result, Run, incidents, signals};

const POLL: Duration = Duration::from_millis(25);

/// How long a renamed log must be silent before the next is begun, since its writers move over one by one.
const GRACE: Duration = Duration::from_millis(500);

/// The whole lines within these first bytes of a file tell its format, unless the reader needs more.
const PREAMBLE_BYTES: usize = 1 << 14;

/// Storing the position takes at most one part in so many of the time.
const SAVING_SHARE: u32 = 10;

struct Follower<'a> {
    run: &'a Run,
    path: &'a Path,
    position: Position,
    sink: Sink<'a>,
    /// When the position is to be stored, if it has changed.
    next_save: Instant,
    has_moved: bool,
    tally: Tally,
    reports: Reports,
    /// When incidents that go on were last told of.
    told: Instant,
}

/// What reads and scores one file.
struct Reading {
    reader: Reader,
    header: Header,
    /// The reader's positions less the file's. It has to take a file without a header for the rest of one with it.
    shift: u64,
    /// Made at the first rows, when the output's columns are settled.
    stage: Option<Stage>,
}

enum End {
    Stopped,
    Replaced,
    Truncated,
}

pub fn run(run: &Run, path: &Path, stored: &Path) -> Result<()> {
    let is_glob = !path.exists() && path.to_string_lossy().contains(['*', '?']);
    if is_glob || path.exists() && !path.is_file() || !path.parent().is_some_and(Path::is_dir) {
        return Err(format!("--follow reads one file, and {} is none: name the log itself", path.display()).into());
    }
    signals::stop_at_signal();
    let (sink, mut position) = Sink::open(&run.target, stored)?;
    if position.model != run.model.fingerprint() || position.log.is_none() {
        (position.model, position.history) = (run.model.fingerprint(), History::new(&run.model));
    }
    run.target.say(format!("following {}; the place in it is stored in {}", path.display(), stored.display()));
    let (tally, reports) = (Tally::default(), Reports::new());
    let mut follower = Follower {
        run,
        path,
        position,
        sink,
        next_save: Instant::now(),
        has_moved: false,
        tally,
        reports,
        told: Instant::now(),
    };
    follower.follow()?;
    follower.tell(true)?;
    follower.sink.save(&mut follower.position)?;
    follower.position.history.notices().iter().for_each(|line| follower.warn(line));
    run.report(&follower.tally);
    run.grouping.iter().for_each(|_| run.target.say(follower.position.cases.account()));
    Ok(())
}

impl Follower<'_> {
    fn follow(&mut self) -> Result<()> {
        let mut next = match self.position.log {
            Some(progress) => self.recover(&progress, 0)?,
            None => self.open(self.path)?,
        };
        while let Some(mut log) = next {
            let end = self.read(&mut log)?;
            let (progress, half) = (log.progress(), log.unscored().trim_ascii().len());
            next = match end {
                End::Stopped => None,
                End::Truncated => self.recover(&progress, half)?,
                End::Replaced => {
                    self.count_half_line(half);
                    self.open(&Log::after(self.path, &progress))?
                }
            };
        }
        Ok(())
    }

    /// The file with the rows after `progress`, of which `half` bytes had been read.
    fn recover(&mut self, progress: &Progress, half: usize) -> Result<Option<Log>> {
        if let found @ Some(_) = Log::find(self.path, progress) {
            return Ok(found);
        }
        self.count_half_line(half);
        if progress.mark.offset > 0 {
            self.warn(format!(
                "{} was truncated or replaced, and no uncompressed copy lies beside it. It is read from its start; rows \
                 that it had gained past byte {} are not scored.",
                self.path.display(),
                progress.mark.offset
            ));
        }
        self.open(&Log::after(self.path, &progress.orphaned()))
    }

    /// Waits until there is such a file, or a signal.
    fn open(&mut self, path: &Path) -> Result<Option<Log>> {
        for attempt in (0u64..).take_while(|_| !signals::must_stop()) {
            match Log::open(if attempt == 0 { path } else { self.path }) {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                opened => return opened.map(Some).map_err(|error| unreadable(path.display(), error)),
            }
            if attempt == 1 {
                self.run.target.say(format!("notice: {} does not exist yet, and is waited for.", self.path.display()));
            }
            self.save_if_due()?;
            std::thread::sleep(POLL);
        }
        Ok(None)
    }

    fn read(&mut self, log: &mut Log) -> Result<End> {
        let mut reading = if log.scored() > 0 { Some(self.resumed(log.scored())?) } else { None };
        (self.position.log, self.has_moved) = (Some(log.progress()), true);
        let mut last_growth = Instant::now();
        while !signals::must_stop() {
            let is_over = last_growth.elapsed() > GRACE && log.is_replaced(self.path);
            match log.read().map_err(|error| unreadable(self.path.display(), error))? {
                Growth::Truncated => return Ok(End::Truncated),
                Growth::Same if is_over => return Ok(End::Replaced),
                Growth::Same => self.tell(false).map(|()| std::thread::sleep(POLL))?,
                Growth::Grew(count) => {
                    last_growth = Instant::now();
                    match &mut reading {
                        Some(reading) => reading.reader.push(&log.unscored()[log.unscored().len() - count..]),
                        None => reading = self.begun(log.unscored())?,
                    }
                    reading.iter_mut().try_for_each(|reading| self.score(reading, log))?;
                }
            }
            self.save_if_due()?;
            self.reports.give_if_due(&mut self.tally, self.run);
        }
        Ok(End::Stopped)
    }

    fn score(&mut self, reading: &mut Reading, log: &mut Log) -> Result<()> {
        reading.reader.flush();
        while let Some(chunk) = reading.reader.chunk()? {
            let (end, mut records) = (chunk.end - reading.shift, records(chunk)?);
            if !records.is_empty() {
                let stage = reading.stage.take().map_or_else(|| self.stage(&reading.header), Ok)?;
                let scored = reading.stage.insert(stage).score(&mut records, Some(&mut self.position.history))?;
                let lines = match &self.run.grouping {
                    Some(grouping) => grouping.add(self.run, &mut self.position.cases, &scored.bytes)?,
                    None => scored.bytes,
                };
                self.sink.write(self.position.header.as_deref().unwrap_or_default(), lines)?;
                if self.tally.unscored == 0 {
                    scored.tally.unscored_warning(self.run.plan.alerts_only).inspect(|line| self.run.target.say(line));
                }
                self.tally.add(scored.tally);
            }
            log.set_scored(end);
            (self.position.log, self.has_moved) = (Some(log.progress()), true);
        }
        if self.told.elapsed() > incidents::INTERVAL { self.tell(false) } else { Ok(()) }
    }

    /// Writes the incidents that go on, as far as they are news, or `all` that have grown.
    fn tell(&mut self, all: bool) -> Result<()> {
        let news = self.position.cases.news(all);
        (self.told, self.has_moved) = (Instant::now(), self.has_moved || !news.is_empty());
        if news.is_empty() { Ok(()) } else { self.sink.write("", incidents::lines(&news)) }
    }

    /// A table keeps the columns that it began with, whatever later files have.
    fn stage(&mut self, header: &Header) -> Result<Stage> {
        let Position { columns, header: written, .. } = &mut self.position;
        if self.run.target.format != Format::JsonLines {
            let own = Stage::columns(header);
            let kept = columns.get_or_insert(own.clone());
            let new: Vec<_> = own.into_iter().filter(|name| !kept.contains(name)).collect();
            if !new.is_empty() {
                let new = names::some(&new);
                self.run.target.say(format!("warning: {} began without {new}, which is not written.", self.run.target));
            }
        }
        let stage = self.run.stage(header, columns.clone())?;
        if *written.get_or_insert_with(|| stage.header()) != stage.header() {
            let remedy = "give the same options as before, or choose a new --output";
            return Err(format!("{} was begun with other columns: {remedy}", self.run.target).into());
        }
        Ok(stage)
    }

    /// For a file of which `bytes` are the first; nothing until they say how to read it.
    fn begun(&mut self, bytes: &[u8]) -> Result<Option<Reading>> {
        let whole = |most: usize| {
            let some = &bytes[..most.min(bytes.len())];
            &some[..some.iter().rposition(|&byte| byte == b'\n').map_or(0, |last| last + 1)]
        };
        let has_rows =
            |lines: &[u8]| lines.split(|&byte| byte == b'\n').any(|line| !matches!(line, [] | [b'#' | b'\r', ..]));
        if firesteel_read::is_packed(&self.path.to_string_lossy(), bytes) {
            return Err(format!("--follow reads plain text, and {} is compressed", self.path.display()).into());
        }
        let Some(preamble) = [whole(PREAMBLE_BYTES), whole(usize::MAX)].into_iter().find(|lines| has_rows(lines))
        else {
            return Ok(None);
        };
        // After a copy and a truncation, the writer goes on without a new header.
        let earlier = if self.position.preamble.is_empty() { None } else { Some(self.resumed(0)?) };
        let is_header = |own: &Reading, earlier: &Reading| {
            let (names, known) = (own.header.names(), earlier.header.names());
            own.header.format == earlier.header.format && names.iter().any(|name| known.contains(name))
        };
        match (self.probed(preamble), earlier) {
            (Ok(None), None) => Ok(None),
            (Err(error), None) => Err(error),
            (Ok(Some(mut own)), earlier) if earlier.as_ref().is_none_or(|earlier| is_header(&own, earlier)) => {
                own.reader.push(&bytes[preamble.len()..]);
                self.position.preamble = preamble.into();
                Ok(Some(own))
            }
            (_, mut earlier) => {
                earlier.iter_mut().for_each(|earlier| earlier.reader.push(bytes));
                Ok(earlier)
            }
        }
    }

    /// Reads on from `offset` as the stored preamble says.
    fn resumed(&self, offset: u64) -> Result<Reading> {
        let lost = || format!("the stored place in {} is damaged: remove it to begin anew", self.path.display());
        let mut reading = self.probed(&self.position.preamble)?.ok_or_else(lost)?;
        reading.shift = self.position.preamble.len() as u64;
        reading.reader.seek(reading.shift + offset);
        Ok(reading)
    }

    fn probed(&self, preamble: &[u8]) -> Result<Option<Reading>> {
        let mut reader = Reader::new(&self.path.to_string_lossy(), self.run.options.clone());
        reader.push(preamble);
        reader.flush();
        let Some(header) = reader.header()?.cloned() else { return Ok(None) };
        if !reader.is_seekable() {
            let remedy = "follow a log with a record on each line, in UTF-8";
            return Err(format!("{} cannot be read from its middle: {remedy}", self.path.display()).into());
        }
        Ok(Some(Reading { reader, header, shift: 0, stage: None }))
    }

    fn save_if_due(&mut self) -> Result<()> {
        let start = Instant::now();
        if self.has_moved && start >= self.next_save {
            self.sink.save(&mut self.position)?;
            (self.has_moved, self.next_save) = (false, start + start.elapsed() * SAVING_SHARE);
        }
        Ok(())
    }

    fn count_half_line(&mut self, bytes: usize) {
        if bytes > 0 {
            let size = names::count(bytes as u64, "byte");
            self.warn(format!("{} ended within a line when it was rotated: {size} not scored.", self.path.display()));
        }
    }

    fn warn(&self, line: impl std::fmt::Display) {
        self.run.target.say(format!("warning: {line}"));
    }
}
