//! Files and pipes, as chunks of whole records.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek};
use std::os::fd::{AsFd, AsRawFd};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use firesteel_cells::Records;
use firesteel_read::{Chunk, Column, Header, Options, Reader, Survey};

use crate::output::{scratch, unwritable};
use crate::paths::{self, unreadable};
use crate::threads::in_order;
use crate::{Error, Result, Run};

/// How long a pipe may pause within its first lines before its format is told from what has come.
const FIRST_PAUSE_MS: i32 = 20;

type Bytes = Box<dyn Read + Send>;

pub fn empty(name: &str) -> Error {
    format!("{name} is empty: it has no rows. Check what wrote it").into()
}

pub fn is_text(path: &Path) -> Result<bool> {
    let mut first = Vec::new();
    let read = File::open(path).and_then(|file| file.take(512).read_to_end(&mut first));
    read.map_err(|error| unreadable(path.display(), error))?;
    Ok(firesteel_read::is_text(&path.to_string_lossy(), &first))
}

pub fn records(chunk: Chunk) -> Result<Records> {
    let mut records = chunk.parse()?;
    records.drop_harmless();
    Ok(records)
}

/// A reader with the bytes that it is fed.
struct Feed {
    reader: Reader,
    bytes: Bytes,
    has_ended: bool,
    /// A pipe whose lines are due as soon as it pauses.
    awaited: Option<File>,
}

impl Feed {
    fn new(name: &str, options: &Options, bytes: Bytes) -> Self {
        Self { reader: Reader::new(name, options.clone()), bytes, has_ended: false, awaited: None }
    }

    fn fill(&mut self, patience_ms: i32) -> Result<()> {
        self.has_ended = !self.reader.fill(&mut self.bytes)?;
        if !self.has_ended && self.awaited.as_ref().is_some_and(|pipe| !has_bytes(pipe, patience_ms)) {
            self.reader.flush();
        }
        Ok(())
    }

    fn header(&mut self) -> Result<Option<Header>> {
        while self.reader.header()?.is_none() && !self.has_ended {
            self.fill(FIRST_PAUSE_MS)?;
        }
        Ok(self.reader.header()?.cloned())
    }

    fn chunk(&mut self) -> Result<Option<Chunk>> {
        loop {
            match self.reader.chunk()? {
                None if !self.has_ended => self.fill(0)?,
                chunk => return Ok(chunk),
            }
        }
    }

    fn chunks(mut self) -> impl Iterator<Item = Result<Chunk>> + Send {
        std::iter::from_fn(move || self.chunk().transpose())
    }
}

/// Also true at its end.
fn has_bytes(pipe: &File, patience_ms: i32) -> bool {
    let mut wanted = libc::pollfd { fd: pipe.as_raw_fd(), events: libc::POLLIN, revents: 0 };
    // SAFETY: the call gets one valid entry, and is told so.
    unsafe { libc::poll(&mut wanted, 1, patience_ms) > 0 }
}

#[derive(Clone)]
struct Part {
    name: String,
    /// The copy of a pipe. Any other file is opened by its name.
    stored: Option<Arc<File>>,
    /// What a file gains later is not read, so that every pass meets the same rows.
    length: u64,
    constants: Vec<(String, String)>,
}

impl Part {
    fn bytes(&self) -> Result<Bytes> {
        let failure = |error| unreadable(&self.name, error);
        if let Some(mut stored) = self.stored.clone() {
            stored.rewind().map_err(failure)?;
            return Ok(Box::new(stored));
        }
        Ok(firesteel_read::unpacked(&self.name, File::open(&self.name).map_err(failure)?.take(self.length))?)
    }

    fn feed(&self, options: &Options) -> Result<Feed> {
        Ok(Feed::new(&self.name, &Options { constants: self.constants.clone(), ..options.clone() }, self.bytes()?))
    }
}

/// Files that are read as one table, as often as need be.
pub struct Files {
    parts: Vec<Part>,
    options: Options,
    pub header: Header,
}

impl Files {
    pub fn open(name: &str, paths: &[(PathBuf, PathBuf)], options: &Options) -> Result<Self> {
        let part = |(path, root): &(PathBuf, PathBuf)| {
            let length = path.metadata().map_err(|error| unreadable(path.display(), error))?.len();
            let constants = firesteel_read::path_columns(&path.strip_prefix(root).unwrap_or(path).to_string_lossy());
            Ok(Part { name: path.to_string_lossy().into(), stored: None, length, constants })
        };
        Self::of(name, paths.iter().map(part).collect::<Result<_>>()?, options.clone())
    }

    fn of(name: &str, mut parts: Vec<Part>, mut options: Options) -> Result<Self> {
        let headers = |parts: &[Part], options: &Options| {
            parts.iter().map(|part| part.feed(options)?.header()).collect::<Result<Vec<_>>>()
        };
        let first = headers(&parts, &options)?;
        let mut has_rows = first.iter().map(Option::is_some);
        parts.retain(|_| has_rows.next() == Some(true));
        let mut all: Vec<_> = first.into_iter().flatten().collect();
        if all.iter().any(|header| header.format.needs_survey()) {
            let (mut whole, surveying) = (Survey::default(), options.for_survey());
            let survey = |chunk: Chunk| {
                let mut some = Survey::default();
                Ok(chunk.survey(&mut some).map(|()| some)?)
            };
            in_order(chunks(&parts, &surveying, None), survey, |some| Ok(whole.merge(name, &some)?))?;
            options.survey = Some(whole);
            all = headers(&parts, &options)?.into_iter().flatten().collect();
        }
        if all.is_empty() {
            return Err(empty(name));
        }
        Ok(Self { header: Header::merged(name, &all)?, parts, options })
    }

    pub fn chunks(&self) -> impl Iterator<Item = Result<Chunk>> + Send + use<> {
        chunks(&self.parts, &self.options, Some(self.header.columns.clone()))
    }
}

/// Of one file after another. Without `columns`, each has its own.
fn chunks(
    parts: &[Part],
    options: &Options,
    columns: Option<Vec<Column>>,
) -> impl Iterator<Item = Result<Chunk>> + Send + use<> {
    let (parts, options) = (parts.to_vec(), options.clone());
    let opened = move |part: Part| {
        let mut feed = part.feed(&options)?;
        if let (Some(_), Some(columns)) = (feed.header()?, &columns) {
            feed.reader.select(columns)?;
        }
        Ok(feed.chunks())
    };
    parts.into_iter().map(opened).flat_map(|opened| {
        let (chunks, failure) = opened.map_or_else(|error| (None, Some(Err(error))), |chunks| (Some(chunks), None));
        chunks.into_iter().flatten().chain(failure)
    })
}

/// What can be read only once.
pub struct Pipe {
    pub name: String,
    /// Nothing if it is empty.
    pub header: Option<Header>,
    feed: Feed,
}

impl Pipe {
    pub fn open(location: &str, run: &Run) -> Result<Self> {
        let is_standard = ["-", "/dev/stdin"].contains(&location);
        let name = if is_standard { "standard input" } else { location }.to_owned();
        let failure = |error| unreadable(&name, error);
        let standard = || io::stdin().as_fd().try_clone_to_owned().map(File::from);
        let pipe = if is_standard { standard() } else { File::open(paths::absolute(location)) }.map_err(failure)?;
        let awaited = pipe.try_clone().map_err(failure)?;
        let mut feed = Feed::new(&name, &run.options, firesteel_read::unpacked(&name, pipe)?);
        if run.target.file.is_none() {
            feed.awaited = Some(awaited);
            return Ok(Self { header: feed.header()?, name, feed });
        }
        // The header is told from a copy of the first bytes, so that all of them can still be stored.
        let (mut first, mut probe) = (Vec::new(), Reader::new(&name, run.options.clone()));
        while probe.header()?.is_none() {
            let start = first.len();
            if (&mut feed.bytes).take(1 << 16).read_to_end(&mut first).map_err(failure)? == 0 {
                probe.finish();
                break;
            }
            probe.push(&first[start..]);
        }
        feed.bytes = Box::new(Cursor::new(first).chain(feed.bytes));
        Ok(Self { header: probe.header()?.cloned(), name, feed })
    }

    pub fn chunks(self) -> impl Iterator<Item = Result<Chunk>> + Send {
        self.feed.chunks()
    }

    /// All of it, in a file beside the output.
    pub fn stored(mut self, run: &Run) -> Result<Files> {
        let folder = run.target.scratch_folder();
        let mut file = scratch(&folder).map_err(|error| unwritable(folder.display(), error))?;
        let length = io::copy(&mut self.feed.bytes, &mut file)
            .map_err(|error| format!("cannot copy {} into {}: {error}", self.name, folder.display()))?;
        let part = Part { name: self.name.clone(), stored: Some(Arc::new(file)), length, constants: Vec::new() };
        Files::of(&self.name, vec![part], run.options.clone())
    }
}
