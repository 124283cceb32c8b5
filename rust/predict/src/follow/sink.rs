//! A follower's output, which it keeps in step with its stored position.

use std::fs::{self, File};
use std::path::Path;

use super::log::Mark;
use super::position::Position;
use crate::Result;
use crate::output::{Target, unwritable};

pub struct Sink<'a> {
    target: &'a Target,
    file: Option<File>,
    stored: &'a Path,
    /// Keeps a second follower away, where there is no output file to lock.
    _lock: Option<File>,
}

impl<'a> Sink<'a> {
    /// With the position that is `stored`, or a new one. What the output has past that position is dropped.
    pub fn open(target: &'a Target, stored: &'a Path) -> Result<(Self, Position)> {
        if !stored.exists() {
            target.refuse_existing()?;
        }
        for folder in target.file.as_deref().into_iter().chain([stored]).filter_map(Path::parent) {
            fs::create_dir_all(folder).map_err(|error| unwritable(folder.display(), error))?;
        }
        // It comes before the output, which a restart would else refuse as another's file.
        if !stored.exists() {
            Position::new(target.file.clone()).save(stored)?;
        }
        let locked = target.file.clone().unwrap_or_else(|| stored.with_added_extension("lock"));
        let file = File::options().read(true).append(true).create(true).open(&locked);
        let file = file.map_err(|error| unwritable(locked.display(), error))?;
        if matches!(file.try_lock(), Err(fs::TryLockError::WouldBlock)) {
            let remedy = "end that one, or choose another --output or --position";
            return Err(format!("another predict is following from {}: {remedy}", stored.display()).into());
        }
        let mut position = Position::load(stored)?;
        if target.file.is_none() {
            return Ok((Self { target, file: None, stored, _lock: Some(file) }, position));
        }
        let length = file.metadata().map_err(|error| target.failure(error))?.len();
        // An empty beginning is in any file, so then the name must be the same.
        let is_own = position.output.offset > 0 || position.output_file == target.file;
        if is_own && position.output.is_in(&file) {
            file.set_len(position.output.offset).map_err(|error| target.failure(error))?;
        } else if length > 0 {
            let remedy = "move it away, or choose a new --output";
            return Err(format!("{target} is not the file that {} belongs to: {remedy}", stored.display()).into());
        } else {
            target.say(format!("notice: {target} is new, and gets only the rows that were not scored before."));
        }
        position.output_file = target.file.clone();
        Ok((Self { target, file: Some(file), stored, _lock: None }, position))
    }

    /// The `header` comes first if the file is empty, as it also is after its own rotation.
    pub fn write(&self, header: &str, rows: Vec<u8>) -> Result<()> {
        if self.file.as_ref().is_some_and(|file| file.metadata().is_ok_and(|found| found.len() == 0)) {
            self.target.write(self.file.as_ref(), &self.target.packed(header.into()))?;
        }
        self.target.write(self.file.as_ref(), &self.target.packed(rows))
    }

    /// The answers reach the disk before the position that counts on them.
    pub fn save(&self, position: &mut Position) -> Result<()> {
        if let Some(file) = &self.file {
            let found = file.sync_data().and_then(|()| file.metadata()).map_err(|error| self.target.failure(error))?;
            position.output = Mark::of(file, found.len()).unwrap_or_default();
        }
        position.save(self.stored)
    }
}
