//! Where the scored rows go.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

use firesteel_score::{Format, Scored};
use flate2::Compression;
use flate2::write::GzEncoder;

use crate::{Error, Result, paths, signals};

#[derive(Clone)]
pub struct Target {
    /// Absolute; nothing for standard output.
    pub file: Option<PathBuf>,
    pub format: Format,
    is_packed: bool,
    /// Whether it is a page of HTML.
    pub is_page: bool,
}

impl Target {
    pub fn is_standard(location: &str) -> bool {
        ["-", "/dev/stdout"].contains(&location)
    }

    pub fn is_parquet(location: &str) -> bool {
        [".parquet", ".parq", ".pq"].iter().any(|end| location.to_lowercase().trim_end_matches('/').ends_with(end))
    }

    pub fn of(location: &str) -> Result<Self> {
        if Self::is_standard(location) {
            return Ok(Self { file: None, format: Format::JsonLines, is_packed: false, is_page: false });
        }
        let (file, lower) = (paths::absolute(location), location.to_lowercase());
        let format = match lower.strip_suffix(".gz").unwrap_or(&lower).rsplit_once('.').map(|(_, end)| end) {
            Some("csv") => Format::Csv,
            Some("tsv" | "tab") => Format::Tsv,
            Some("jsonl" | "json" | "ndjson") => Format::JsonLines,
            _ => {
                let remedy = "end --output in .csv, .tsv, .jsonl or .parquet";
                return Err(format!("cannot tell the format of {}: {remedy}", file.display()).into());
            }
        };
        Ok(Self { file: Some(file), format, is_packed: lower.ends_with(".gz"), is_page: false })
    }

    pub fn of_incidents(location: &str, follows: bool) -> Result<Self> {
        let is_page = [".html", ".htm"].iter().any(|end| location.to_lowercase().ends_with(end));
        match Self::of(location) {
            _ if is_page && follows => Err("a page cannot follow a log: end --output in .jsonl".into()),
            _ if is_page => Ok(Self { file: Some(paths::absolute(location)), is_page, ..Self::of("-")? }),
            Ok(target) if target.format == Format::JsonLines && !target.is_packed => Ok(target),
            _ => Err(format!("incidents cannot be written to {location}: end --output in .jsonl or .html").into()),
        }
    }

    /// As they are to be written. Each call gives a whole member of gzip, so threads pack side by side.
    pub fn packed(&self, bytes: Vec<u8>) -> Vec<u8> {
        if !self.is_packed || bytes.is_empty() { bytes } else { gzip(&bytes) }
    }

    pub fn pack(&self, scored: Scored) -> Scored {
        Scored { bytes: self.packed(scored.bytes), ..scored }
    }

    /// Where files go that are needed only while the program runs.
    pub fn scratch_folder(&self) -> PathBuf {
        self.file.as_deref().and_then(Path::parent).map_or_else(std::env::temp_dir, Path::to_owned)
    }

    /// Control characters become spaces, since names and values come from files and must not steer the terminal.
    pub fn say(&self, line: impl Display) {
        let plain = line.to_string().replace(|letter: char| letter.is_control() && letter != '\n', " ");
        let _ = if self.file.is_some() { writeln!(io::stdout(), "{plain}") } else { writeln!(io::stderr(), "{plain}") };
    }

    pub fn refuse_existing(&self) -> Result<()> {
        match &self.file {
            Some(file) if file.symlink_metadata().is_ok() => {
                Err(format!("{self} exists, and is never overwritten: choose a new --output").into())
            }
            _ => Ok(()),
        }
    }

    pub fn failure(&self, error: io::Error) -> Error {
        if error.kind() == io::ErrorKind::BrokenPipe { Error::ReaderLeft } else { unwritable(self, error) }
    }

    /// To `file`, or without one to standard output at once.
    pub fn write(&self, file: Option<&File>, bytes: &[u8]) -> Result<()> {
        let written = match file {
            Some(mut file) => file.write_all(bytes),
            None => io::stdout().write_all(bytes).and_then(|()| io::stdout().flush()),
        };
        written.map_err(|error| self.failure(error))
    }
}

impl Display for Target {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.file.as_deref().unwrap_or("standard output".as_ref()).display().fmt(out)
    }
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes).and_then(|()| encoder.finish()).expect("a buffer takes any bytes")
}

pub fn unwritable(what: impl Display, error: io::Error) -> Error {
    format!("cannot write {what}: {error}. Check that its disk has room, and that you may write there").into()
}

/// A new file, of a name that readers of the folder pass over.
fn hidden(folder: &Path) -> io::Result<(PathBuf, File)> {
    static MADE: AtomicUsize = AtomicUsize::new(0);
    fs::create_dir_all(folder)?;
    loop {
        let path = folder.join(format!("_{}-{}.partial", std::process::id(), MADE.fetch_add(1, Ordering::Relaxed)));
        match File::options().read(true).write(true).create_new(true).open(&path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
            opened => return Ok((path, opened?)),
        }
    }
}

/// A file that vanishes when it is closed.
pub fn scratch(folder: &Path) -> io::Result<File> {
    let (path, file) = hidden(folder)?;
    fs::remove_file(path).map(|()| file)
}

/// Standard output, or a file that appears only when it is whole.
pub struct Output {
    target: Target,
    partial: Option<(PathBuf, File)>,
}

impl Output {
    pub fn create(target: &Target) -> Result<Self> {
        let partial = target.file.as_ref().map(|_| hidden(&target.scratch_folder())).transpose();
        let partial = partial.map_err(|error| target.failure(error))?;
        partial.iter().for_each(|(path, _)| signals::remove_at_signal(path));
        Ok(Self { target: target.clone(), partial })
    }

    /// Takes what is [`Target::packed`].
    pub fn write(&self, bytes: &[u8]) -> Result<()> {
        self.target.write(self.partial.as_ref().map(|(_, file)| file), bytes)
    }

    pub fn finish(self) -> Result<()> {
        let (Some((partial, file)), Some(path)) = (&self.partial, &self.target.file) else { return Ok(()) };
        if self.target.is_packed && file.metadata().is_ok_and(|file| file.len() == 0) {
            self.write(&gzip(&[]))?;
        }
        // A link never replaces a file that has appeared meanwhile, but not every file system has links.
        if fs::hard_link(partial, path).is_err() {
            self.target.refuse_existing()?;
            fs::rename(partial, path).map_err(|error| self.target.failure(error))?;
        }
        Ok(())
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        self.partial.iter().for_each(|(path, _)| drop(fs::remove_file(path)));
    }
}
