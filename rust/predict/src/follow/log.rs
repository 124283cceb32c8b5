//! One file of a log that grows, and the files that rotation makes of it.

use std::cmp::Reverse;
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

/// The bytes before a place by which a file is recognised there.
const MARKED: u64 = 4096;
const READ_BYTES: usize = 1 << 18;

/// A place in a file, whatever the file is called by now.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Mark {
    pub offset: u64,
    /// Of the bytes before it.
    crc32: u32,
}

impl Mark {
    /// Nothing if the file is shorter.
    pub fn of(file: &File, offset: u64) -> Option<Self> {
        Some(Self { offset, crc32: crc32fast::hash(&before(file, offset)?) })
    }

    pub fn is_in(self, file: &File) -> bool {
        Self::of(file, self.offset) == Some(self)
    }
}

fn before(file: &File, offset: u64) -> Option<Vec<u8>> {
    let mut bytes = vec![0; offset.min(MARKED) as usize];
    file.read_exact_at(&mut bytes, offset.saturating_sub(MARKED)).ok().map(|()| bytes)
}

/// How far a log has been scored.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    inode: u64,
    /// When the file had last been written.
    modified: SystemTime,
    /// When it was first read.
    opened: SystemTime,
    pub mark: Mark,
}

impl Progress {
    /// Of a file that is gone, and whose inode another may have by now.
    pub fn orphaned(self) -> Self {
        Self { inode: 0, ..self }
    }
}

pub enum Growth {
    /// By so many bytes.
    Grew(usize),
    Same,
    /// It no longer has the bytes that were read, though it may be as long again.
    Truncated,
}

pub struct Log {
    file: File,
    inode: u64,
    modified: SystemTime,
    opened: SystemTime,
    /// Up to here, all is scored.
    scored: u64,
    /// What was read from [`MARKED`] bytes before there.
    kept: Vec<u8>,
}

impl Log {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let found = file.metadata()?;
        let (inode, modified, opened) = (found.ino(), found.modified()?, SystemTime::now());
        Ok(Self { file, inode, modified, opened, scored: 0, kept: Vec::new() })
    }

    /// The file that `progress` was made in, or the copy that was taken of it before it was truncated.
    pub fn find(path: &Path, progress: &Progress) -> Option<Self> {
        let Progress { inode, modified, opened, mark } = *progress;
        let siblings = path.parent()?.read_dir().ok()?.flatten().map(|entry| entry.path());
        let is_same = |other: &PathBuf| other.metadata().is_ok_and(|found| found.is_file() && found.ino() == inode);
        let same = siblings.filter(is_same).find(|other| other != path);
        let since =
            |time| rotated(path).into_iter().filter(move |(_, found)| age(found) >= Some(time)).map(|(copy, _)| copy);
        let candidates: Vec<_> = if mark.offset > 0 {
            same.into_iter().chain([path.to_owned()]).chain(since(modified)).collect()
        } else {
            // Any file begins with no bytes, so only its time shows a copy.
            same.into_iter().chain(since(opened)).chain([path.to_owned()]).collect()
        };
        candidates.iter().find_map(|candidate| {
            let log = Self::open(candidate).ok().filter(|log| mark.is_in(&log.file))?;
            Some(Self { scored: mark.offset, kept: before(&log.file, mark.offset)?, ..log })
        })
    }

    /// The file that was written after the one of `progress`: a rotated one, or else the log itself.
    pub fn after(path: &Path, progress: &Progress) -> PathBuf {
        let all = rotated(path);
        let next = match all.iter().position(|(_, found)| found.ino() == progress.inode) {
            Some(own) => all.get(own + 1),
            None => all.iter().find(|(_, found)| age(found) > Some(progress.modified)),
        };
        next.map_or(path, |(next, _)| next).to_owned()
    }

    /// Whether `path` names another file by now, and its writer has begun on that.
    pub fn is_replaced(&self, path: &Path) -> bool {
        path.metadata().is_ok_and(|found| {
            found.ino() != self.inode && (found.len() > 0 || Self::after(path, &self.progress()) != path)
        })
    }

    /// The last bytes are read again with the new ones, so that a truncation is seen however quickly the file regrows.
    pub fn read(&mut self) -> io::Result<Growth> {
        let (end, modified) = (self.scored + self.unscored().len() as u64, self.file.metadata()?.modified()?);
        let known = &self.kept[self.kept.len().saturating_sub(MARKED as usize)..];
        let mut bytes = vec![0; known.len() + READ_BYTES];
        let count = self.file.read_at(&mut bytes, end - known.len() as u64)?;
        let Some(new) = bytes[..count].strip_prefix(known) else { return Ok(Growth::Truncated) };
        self.kept.extend_from_slice(new);
        self.modified = modified;
        Ok(if new.is_empty() { Growth::Same } else { Growth::Grew(new.len()) })
    }

    /// What has been read past the scored bytes.
    pub fn unscored(&self) -> &[u8] {
        &self.kept[self.scored.min(MARKED) as usize..]
    }

    pub fn scored(&self) -> u64 {
        self.scored
    }

    pub fn set_scored(&mut self, offset: u64) {
        self.kept.drain(..(offset.saturating_sub(MARKED) - self.scored.saturating_sub(MARKED)) as usize);
        self.scored = offset;
    }

    pub fn progress(&self) -> Progress {
        let crc32 = crc32fast::hash(&self.kept[..self.scored.min(MARKED) as usize]);
        let Self { inode, modified, opened, .. } = *self;
        Progress { inode, modified, opened, mark: Mark { offset: self.scored, crc32 } }
    }
}

fn age(found: &Metadata) -> Option<SystemTime> {
    found.modified().ok()
}

/// The uncompressed files that rotation has made of the log at `path`, the oldest first.
fn rotated(path: &Path) -> Vec<(PathBuf, Metadata)> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let entries = path.parent().and_then(|folder| folder.read_dir().ok()).into_iter().flatten().flatten();
    let keyed = entries.filter_map(|entry| {
        let (other, found) = (entry.file_name().into_string().ok()?, entry.metadata().ok().filter(Metadata::is_file)?);
        // Among files of one moment, a higher count is older, and a later date is newer.
        let count = stamp(&name, &other)?[1..].parse::<u16>().ok();
        Some(((age(&found), Reverse(count), other), (entry.path(), found)))
    });
    let mut all: Vec<_> = keyed.collect();
    all.sort_by(|a, b| a.0.cmp(&b.0));
    all.into_iter().map(|(_, file)| file).collect()
}

/// What rotation has added to `name`: a count or a date at its end, or a date before its extension.
fn stamp<'a>(name: &str, other: &'a str) -> Option<&'a str> {
    let digits = |text: &str| text.bytes().filter(u8::is_ascii_digit).count();
    let dated = || {
        let (stem, extension) = name.split_at(name.rfind('.')?);
        other.strip_prefix(stem)?.strip_suffix(extension).filter(|middle| digits(middle) >= 8)
    };
    other.strip_prefix(name).or_else(dated).filter(|added| {
        added.starts_with(['.', '-', '_'])
            && digits(added) > 0
            && added.chars().all(|letter| letter.is_ascii_digit() || ".-_:T".contains(letter))
    })
}

#[cfg(test)]
mod tests {
    use super::stamp;

    #[test]
    fn only_counts_and_dates_make_a_rotated_name() {
        for rotated in ["conn.log.1", "conn.log-20260105", "conn.2026-01-05-10-00-00.log", "conn.10:00:00-11:00:00.log"]
        {
            assert!(stamp("conn.log", rotated).is_some(), "{rotated}");
        }
        for other in ["conn.log", "conn.log.1.gz", "conn-2.log", "conn.scored.log", "conn.log.position", "dns.log.1"] {
            assert!(stamp("conn.log", other).is_none(), "{other}");
        }
    }
}
