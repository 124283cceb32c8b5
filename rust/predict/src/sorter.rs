//! Sorts more entries than fit in memory, by their bytes.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Cursor, Read, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;

use crate::output::scratch;

/// Of the entries that are sorted at a time, and of all buffers of the merge together.
const MOST_BYTES: usize = 16 << 20;

/// Entries of bytes, in one buffer.
#[derive(Default)]
pub struct Entries {
    bytes: Vec<u8>,
    spans: Vec<Range<usize>>,
}

impl Entries {
    pub fn push(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        write(&mut self.bytes);
        self.spans.push(start..self.bytes.len());
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.spans.iter().map(|span| &self.bytes[span.clone()])
    }

    /// Sorted, and each after its length. Gives the bytes that this took, and leaves no entries.
    fn write_sorted(&mut self, mut out: impl Write) -> io::Result<u64> {
        self.spans.sort_unstable_by(|a, b| self.bytes[a.clone()].cmp(&self.bytes[b.clone()]));
        for entry in self.iter() {
            out.write_all(&(entry.len() as u32).to_le_bytes())?;
            out.write_all(entry)?;
        }
        let size = self.bytes.len() + size_of::<u32>() * self.spans.len();
        self.bytes.clear();
        self.spans.clear();
        out.flush().map(|()| size as u64)
    }
}

pub struct Sorter {
    /// Where sorted runs wait, in one file without a name.
    folder: PathBuf,
    most_bytes: usize,
    entries: Entries,
    file: Option<Arc<File>>,
    runs: Vec<Range<u64>>,
}

impl Sorter {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder, most_bytes: MOST_BYTES, entries: Entries::default(), file: None, runs: Vec::new() }
    }

    pub fn add(&mut self, entries: &Entries) -> io::Result<()> {
        entries.iter().for_each(|entry| self.entries.push(|out| out.extend_from_slice(entry)));
        let size = self.entries.bytes.len() + size_of_val(&self.entries.spans[..]);
        if size < self.most_bytes { Ok(()) } else { self.spill() }
    }

    pub fn sorted(mut self) -> io::Result<Sorted> {
        let mut runs: Vec<Box<dyn BufRead + Send>> = Vec::new();
        if let Some(file) = self.file.clone() {
            self.spill()?;
            let capacity = (self.most_bytes / self.runs.len()).clamp(1 << 12, 1 << 16);
            for rest in self.runs {
                runs.push(Box::new(BufReader::with_capacity(capacity, Run { file: file.clone(), rest })));
            }
        } else {
            let mut bytes = Vec::new();
            self.entries.write_sorted(&mut bytes)?;
            runs.push(Box::new(Cursor::new(bytes)));
        }
        let mut sorted = Sorted { runs, firsts: BinaryHeap::new() };
        (0..sorted.runs.len()).try_for_each(|run| sorted.draw(run))?;
        Ok(sorted)
    }

    fn spill(&mut self) -> io::Result<()> {
        let file = self.file.take().map_or_else(|| scratch(&self.folder).map(Arc::new), Ok)?;
        let start = self.runs.last().map_or(0, |run| run.end);
        self.runs.push(start..start + self.entries.write_sorted(BufWriter::with_capacity(1 << 16, &*file))?);
        self.file = Some(file);
        Ok(())
    }
}

pub fn lost(error: io::Error) -> crate::Error {
    format!("cannot read the sorted rows back: {error}. Check the disk").into()
}

struct Run {
    file: Arc<File>,
    rest: Range<u64>,
}

impl Read for Run {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = buffer.len().min((self.rest.end - self.rest.start) as usize);
        self.file.read_at(&mut buffer[..most], self.rest.start).inspect(|&count| self.rest.start += count as u64)
    }
}

pub struct Sorted {
    runs: Vec<Box<dyn BufRead + Send>>,
    /// The next entry of each run that has one.
    firsts: BinaryHeap<Reverse<(Vec<u8>, usize)>>,
}

impl Sorted {
    pub fn first(&self) -> Option<&[u8]> {
        self.firsts.peek().map(|Reverse((entry, _))| &entry[..])
    }

    /// The next entries, as long as they are `wanted`.
    pub fn take_while(&mut self, mut wanted: impl FnMut(&[u8]) -> bool) -> io::Result<Vec<Vec<u8>>> {
        let mut taken = Vec::new();
        while self.firsts.peek().is_some_and(|Reverse((entry, _))| wanted(entry)) {
            let Some(Reverse((entry, run))) = self.firsts.pop() else { break };
            self.draw(run)?;
            taken.push(entry);
        }
        Ok(taken)
    }

    fn draw(&mut self, run: usize) -> io::Result<()> {
        let (reader, mut length) = (&mut self.runs[run], [0; 4]);
        if !reader.fill_buf()?.is_empty() {
            reader.read_exact(&mut length)?;
            let mut entry = vec![0; u32::from_le_bytes(length) as usize];
            reader.read_exact(&mut entry)?;
            self.firsts.push(Reverse((entry, run)));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_come_out_sorted_however_often_they_were_spilt() {
        let all: Vec<_> = (0..5000u32).map(|n| n.wrapping_mul(2_654_435_761).to_string().into_bytes()).collect();
        for (most_bytes, spills) in [(1, true), (9000, true), (MOST_BYTES, false)] {
            let mut sorter = Sorter { most_bytes, ..Sorter::new(std::env::temp_dir()) };
            for some in all.chunks(70) {
                let mut entries = Entries::default();
                some.iter().for_each(|entry| entries.push(|out| out.extend(entry)));
                sorter.add(&entries).unwrap();
            }
            assert_eq!(sorter.runs.len() > 1, spills);
            let mut expected = all.clone();
            expected.sort();
            assert_eq!(sorter.sorted().unwrap().take_while(|_| true).unwrap(), expected);
        }
    }
}
