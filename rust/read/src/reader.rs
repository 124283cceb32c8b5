//! Takes the bytes of one file or stream as they come, and cuts them into chunks.

use std::io::{self, ErrorKind, Read};
use std::ops::Range;
use std::sync::Arc;

use firesteel_cells::{Error, Records, Result, names};
use memchr::{memchr_iter, memchr2_iter};

use crate::encoding::{self, Decoder, TELLING_BYTES};
use crate::keyed::{self, Wanted};
use crate::lines::{Pending, Supply};
use crate::syntax::{Carry, Opened, Pick, Picks, Syntax};
use crate::{Chunk, Column, Format, Header, Options, Survey};
use crate::{arff, csv, fixed_width, header, libsvm, nfdump, prose, sensors, zeek};

/// The records of a chunk of this size stay in a core's cache.
const CHUNK_BYTES: usize = 128 << 10;

/// Short lines of a wide table would make records many times their size.
const CHUNK_VALUES: usize = 1 << 20;

/// A row of totals is one that less than this follows.
const LOOK_AHEAD: usize = 4096;

pub(crate) const CUT: &str = "it ends too early";

pub struct Reader {
    name: Arc<str>,
    options: Options,
    /// Until it is known, `buffer` holds the bytes as they came, and then it holds UTF-8.
    decoder: Option<Decoder>,
    buffer: Vec<u8>,
    /// Where [`Self::fill`] reads to.
    landing: Vec<u8>,
    /// How much of the buffer is done with.
    taken: usize,
    /// That of the first byte not taken.
    position: u64,
    supply: Supply,
    /// While bytes flow, nothing is tried before so many are pending. It doubles after a try in vain.
    awaited: usize,
    /// The records are those that start here.
    kept: Range<u64>,
    carry: Carry,
    chunk_bytes: usize,
    table: Option<Table>,
}

struct Table {
    header: Header,
    /// The columns that the file has itself. Those of `Options::constants` follow them.
    own: usize,
    constants: Vec<String>,
    syntax: Arc<dyn Syntax>,
    picks: Option<Arc<Picks>>,
}

impl Reader {
    /// `name` is for messages, and its ending hints at the format.
    pub fn new(name: &str, options: Options) -> Self {
        Self {
            name: name.into(),
            options,
            decoder: None,
            buffer: Vec::new(),
            landing: Vec::new(),
            taken: 0,
            position: 0,
            supply: Supply::Flowing,
            awaited: 0,
            kept: 0..u64::MAX,
            carry: Carry::default(),
            chunk_bytes: CHUNK_BYTES,
            table: None,
        }
    }

    /// The size that chunks aim at.
    pub fn set_chunk_bytes(&mut self, bytes: usize) {
        self.chunk_bytes = bytes.max(1);
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.supply = Supply::Flowing;
        if 2 * self.taken > self.buffer.len() {
            self.buffer.drain(..std::mem::take(&mut self.taken));
        }
        match &mut self.decoder {
            Some(decoder) => decoder.push(bytes, false, &mut self.buffer),
            None => self.buffer.extend_from_slice(bytes),
        }
    }

    /// Pushes what one read gives. At the end of the input it finishes, and gives false.
    pub fn fill(&mut self, input: &mut (impl Read + ?Sized)) -> Result<bool> {
        let mut landing = std::mem::take(&mut self.landing);
        landing.resize(CHUNK_BYTES, 0);
        let count = loop {
            match input.read(&mut landing) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => break result.map_err(|error| unreadable(&self.name, &error))?,
            }
        };
        if count > 0 {
            self.push(&landing[..count])
        } else {
            self.finish()
        }
        self.landing = landing;
        Ok(count > 0)
    }

    /// Says that no more bytes are there for now. Until the next push, the format is decided from what has come, and
    /// every whole record is given.
    pub fn flush(&mut self) {
        if self.supply == Supply::Flowing {
            self.supply = Supply::Paused;
        }
    }

    /// Says that the input has ended, so that its last line needs no end.
    pub fn finish(&mut self) {
        if let Some(decoder) = self.decoder.as_mut().filter(|_| self.supply != Supply::Ended) {
            decoder.push(&[], true, &mut self.buffer);
        }
        self.supply = Supply::Ended;
    }

    /// Nothing if it takes more bytes to tell.
    pub fn format(&mut self) -> Result<Option<Format>> {
        match &self.table {
            Some(table) => Ok(Some(table.header.format)),
            None => self.attempt(|reader| Format::detect(reader.pending(), &reader.options)),
        }
    }

    /// Nothing if it takes more bytes to tell or, after [`Self::finish`], if the input is empty.
    pub fn header(&mut self) -> Result<Option<&Header>> {
        if self.table.is_none()
            && let Some(opened) = self.attempt(Self::open)?
        {
            self.adopt(opened);
        }
        Ok(self.table.as_ref().map(|table| &table.header))
    }

    /// Sets the columns of the records, which are matched by name. The default is those of the header, which must be known.
    pub fn select(&mut self, columns: &[Column]) -> Result<()> {
        let table = self.table.as_mut().ok_or_else(|| header::empty(&self.name))?;
        let index = names::Index::new(&table.header.names(), &self.name);
        let is_keyed = matches!(table.header.format, Format::Json | Format::KeyValue);
        let mut lacking = Vec::new();
        let mut list = Vec::new();
        for column in columns {
            let place = index.find(&column.name);
            let constant = place.and_then(|place| table.constants.get(place.checked_sub(table.own)?));
            list.push(match (constant, table.syntax.field(&column.name, place)) {
                (Some(constant), _) if constant.is_empty() => Pick::Missing,
                (Some(constant), _) => Pick::Constant(constant.clone()),
                (None, Some(field)) => Pick::Field(field),
                (None, None) => {
                    lacking.extend((!column.optional && !is_keyed).then_some(&column.name));
                    Pick::Missing
                }
            });
        }
        index.all(&lacking, "Every file of an input needs the same columns")?;
        let wanted = is_keyed.then(|| Wanted::new(columns, &table.header.columns));
        table.picks = Some(Arc::new(Picks { list, wanted }));
        Ok(())
    }

    /// Whether positions are those of the bytes that are pushed, as they are for UTF-8.
    pub fn is_seekable(&self) -> bool {
        matches!(self.decoder, Some(Decoder::Utf8))
    }

    /// Once the header is known: drops what was pushed, and takes the next bytes to lie at `position`. That is the end
    /// of a chunk, or the byte before the range of [`Self::keep`].
    pub fn seek(&mut self, position: u64) {
        self.buffer.clear();
        (self.taken, self.position, self.supply, self.awaited) = (0, position, Supply::Flowing, 0);
        self.carry.is_in_array = false;
    }

    /// Gives only the records that start in this range of a splittable input.
    pub fn keep(&mut self, range: Range<u64>) {
        self.kept = self.kept.start.max(range.start)..range.end;
    }

    /// Whether there are no further records, whatever is pushed.
    pub fn is_done(&self) -> bool {
        self.position >= self.kept.end || self.supply == Supply::Ended && self.taken == self.buffer.len()
    }

    /// Nothing if it takes more bytes, or if all is read.
    pub fn chunk(&mut self) -> Result<Option<Chunk>> {
        if self.header()?.is_none() {
            self.take(if self.supply == Supply::Ended { self.buffer.len() - self.taken } else { 0 });
            return Ok(None);
        }
        if let Some(Table { picks: None, header, .. }) = &self.table {
            let columns = header.columns.clone();
            self.select(&columns)?;
        }
        if !self.reach_first_record()? || self.is_done() {
            return Ok(None);
        }
        self.attempt(Self::cut)
    }

    fn pending(&self) -> Pending<'_> {
        Pending { name: &self.name, bytes: &self.buffer[self.taken..], supply: self.supply }
    }

    fn take(&mut self, count: usize) {
        self.taken += count;
        self.position += count as u64;
    }

    /// Runs a step that may need more bytes, and keeps the cost of trying again in proportion to the bytes.
    fn attempt<T>(&mut self, step: impl FnOnce(&mut Self) -> Result<Option<T>>) -> Result<Option<T>> {
        let size = self.pending().bytes.len();
        if self.supply == Supply::Flowing && size < self.awaited || !self.find_encoding()? {
            return Ok(None);
        }
        let result = step(self)?;
        self.awaited = if result.is_some() { 0 } else { size + size / 2 };
        Ok(result)
    }

    fn find_encoding(&mut self) -> Result<bool> {
        let is_telling = match self.supply {
            Supply::Flowing => self.buffer.len() >= TELLING_BYTES,
            Supply::Paused => self.buffer.len() >= 4,
            Supply::Ended => true,
        };
        if self.decoder.is_none() && is_telling {
            let (mut decoder, mark) = Decoder::of(&self.name, &self.buffer, self.options.encoding.as_ref())?;
            let first = std::mem::take(&mut self.buffer);
            decoder.push(&first[mark..], self.supply == Supply::Ended, &mut self.buffer);
            (self.decoder, self.position) = (Some(decoder), mark as u64);
        }
        Ok(self.decoder.is_some())
    }

    fn open(&mut self) -> Result<Option<Opened>> {
        let (pending, options) = (self.pending(), &self.options);
        let Some(format) = Format::detect(pending, options)? else { return Ok(None) };
        options.check(format)?;
        match format {
            Format::Csv => csv::open(pending, options),
            Format::Json | Format::KeyValue => keyed::open(format, pending, options),
            Format::Zeek => zeek::open(pending),
            Format::Nfdump => nfdump::open(pending),
            Format::Arff => arff::open(pending),
            Format::Libsvm => libsvm::open(pending, options),
            Format::FixedWidth => Ok(Some(fixed_width::open(options))),
            Format::Lines | Format::Document => Ok(prose::open(format, pending)),
        }
    }

    fn adopt(&mut self, Opened { mut header, syntax, data_start }: Opened) {
        let pending = self.pending().bytes;
        header.notices.extend(encoding::guessed(&self.name, &pending[..pending.len().min(CHUNK_BYTES / 2)]));
        header.is_splittable &= self.is_seekable();
        sensors::declare(header.format, &mut header.columns);
        let (own, mut constants) = (header.columns.len(), Vec::new());
        for (name, value) in &self.options.constants {
            // Where the model expects the column, a reader of JSON has added it.
            header.columns.retain(|column| !column.absent || names::key(&column.name) != names::key(name));
            if header.columns.iter().all(|column| names::key(&column.name) != names::key(name)) {
                header.columns.push(Column::new(name));
                constants.push(value.clone());
            }
        }
        let own = own.min(header.columns.len() - constants.len());
        self.kept.start = self.kept.start.max(self.position + data_start as u64);
        self.table = Some(Table { header, own, constants, syntax: syntax.into(), picks: None });
    }

    /// Passes over the lines that start before those that are kept, if they have come.
    fn reach_first_record(&mut self) -> Result<bool> {
        while self.position < self.kept.start {
            let before = usize::try_from(self.kept.start - self.position).unwrap_or(usize::MAX);
            match self.pending().lines_before(before)? {
                0 => return Ok(false),
                length => self.take(length),
            }
        }
        Ok(true)
    }

    fn cut(&mut self) -> Result<Option<Chunk>> {
        let Some(Table { header, syntax, picks: Some(picks), .. }) = &self.table else { return Ok(None) };
        let all = self.pending();
        let wanted = usize::try_from(self.kept.end - self.position).unwrap_or(usize::MAX).min(self.chunk_bytes);
        let held = if self.supply == Supply::Flowing { LOOK_AHEAD } else { 0 };
        if held > 0 && all.bytes.len() < wanted + 2 * held {
            return Ok(None);
        }
        let pending = Pending { bytes: &all.bytes[..all.bytes.len() - held], ..all };
        let window = &pending.bytes[..wanted.min(pending.bytes.len())];
        let marks = [b'\n', if header.format == Format::Json { b'{' } else { b'\r' }];
        let rows = memchr_iter(marks[0], window).count().max(memchr_iter(marks[1], window).count());
        let most = (CHUNK_VALUES / picks.list.len().max(1)).max(1);
        let crowded = (rows > most).then(|| memchr2_iter(marks[0], marks[1], window).nth(most)).flatten();
        let mut carry = self.carry;
        let length = syntax.frame(pending, crowded.unwrap_or(window.len()), &mut carry)?;
        let (bytes, rest) = all.bytes.split_at(length);
        if self.supply == Supply::Ended && rest.is_empty() && carry.is_in_array {
            return Err(unreadable(&self.name, &ErrorKind::UnexpectedEof.into()));
        }
        let chunk = (length > 0).then(|| Chunk {
            end: self.position + length as u64,
            name: self.name.clone(),
            bytes: bytes.to_vec(),
            rows: rows.min(most) + 1,
            carry: self.carry,
            is_last: rest.len() < LOOK_AHEAD && !rest.iter().any(u8::is_ascii_alphanumeric),
            syntax: syntax.clone(),
            picks: picks.clone(),
        });
        self.carry = carry;
        self.take(length);
        Ok(chunk)
    }
}

/// The error for a failed read of a file, or of what unpacks it.
pub fn unreadable(name: &str, error: &io::Error) -> Error {
    let cause = error.to_string();
    let cause = if error.kind() == ErrorKind::UnexpectedEof || cause.contains(CUT) { CUT } else { &cause };
    Error(format!("cannot read {name} ({cause}). If it is damaged, copy it again"))
}

/// Reads plain bytes that are all at hand, without the lines that hold no data.
pub fn all(name: &str, bytes: &[u8], options: &Options) -> Result<(Header, Records)> {
    /// Of 16 bytes each.
    const MOST_VALUES: usize = 1 << 25;

    let mut reader = Reader::new(name, options.clone());
    reader.push(bytes);
    reader.finish();
    let header = reader.header()?.ok_or_else(|| header::empty(name))?.clone();
    reader.set_chunk_bytes(usize::MAX / 2);
    let mut records = reader.chunk()?.map_or_else(|| Ok(Records::new(header.columns.len())), Chunk::parse)?;
    records.drop_harmless();
    while let Some(chunk) = reader.chunk()? {
        let mut more = chunk.parse()?;
        more.drop_harmless();
        if (records.len() + more.len()) * records.width() > MOST_VALUES {
            let most = names::count(MOST_VALUES as u64, "value");
            return Err(Error(format!("{name} has more than {most}, which is the limit. Send fewer rows at once")));
        }
        for row in 0..more.len() {
            more.values(row).for_each(|value| records.push(value));
            records.end_row_with(more.fault(row).map(|fault| fault.to_owned().into()), more.line(row));
        }
    }
    Ok((header, records))
}

/// Reads plain bytes to their end, for [`Options::survey`].
pub fn survey(name: &str, mut input: impl Read, options: &Options) -> Result<Survey> {
    let (mut reader, mut survey) = (Reader::new(name, options.for_survey()), Survey::default());
    loop {
        let has_more = reader.fill(&mut input)?;
        while let Some(chunk) = reader.chunk()? {
            chunk.survey(&mut survey)?;
        }
        if !has_more {
            return Ok(survey);
        }
    }
}
