//! What a follower stores, to go on where it stopped: a line of JSON, and then the bytes of `preamble`.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use firesteel_score::History;
use firesteel_score::incidents::Grouper;
use serde::{Deserialize, Serialize};

use super::log::{Mark, Progress};
use crate::output::unwritable;
use crate::{Result, paths};

const VERSION: u64 = 1;

#[derive(Default, Serialize, Deserialize)]
pub struct Position {
    version: u64,
    pub log: Option<Progress>,
    /// The end of the answers to those rows, if they go to a file.
    pub output: Mark,
    pub output_file: Option<PathBuf>,
    /// The input's columns that the output has, and its whole header. JSON Lines have neither.
    pub columns: Option<Vec<String>>,
    pub header: Option<String>,
    /// The fingerprint of the model that `history` belongs to.
    pub model: u32,
    pub history: History,
    /// The cases of `incidents`.
    #[serde(default)]
    pub cases: Grouper,
    /// The first lines of the latest file that had a header. They say how to read the rest of it, and any later file
    /// without one.
    #[serde(skip)]
    pub preamble: Vec<u8>,
}

impl Position {
    pub fn new(output_file: Option<PathBuf>) -> Self {
        Self { version: VERSION, output_file, ..Self::default() }
    }

    pub fn load(path: &Path) -> Result<Self> {
        let bytes = fs::read(path).map_err(|error| paths::unreadable(path.display(), error))?;
        let mut parts = bytes.splitn(2, |&byte| byte == b'\n');
        let (json, preamble) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default().to_vec());
        let damaged = |error| format!("{} is damaged ({error}): remove it to begin anew", path.display());

        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }
        match serde_json::from_slice::<Versioned>(json).map_err(damaged)?.version {
            VERSION => Ok(Self { preamble, ..serde_json::from_slice(json).map_err(damaged)? }),
            later => Err(format!("{} has format {later}: use a later release of Firesteel", path.display()).into()),
        }
    }

    /// The file is replaced whole or not at all.
    pub fn save(&self, path: &Path) -> Result<()> {
        let write = || {
            let partial = path.with_added_extension("partial");
            let mut out = io::BufWriter::new(File::create(&partial)?);
            serde_json::to_writer(&mut out, self)?;
            out.write_all(b"\n")?;
            out.write_all(&self.preamble)?;
            out.into_inner()?.sync_data()?;
            fs::rename(partial, path)
        };
        write().map_err(|error| unwritable(path.display(), error))
    }
}
