use std::sync::Arc;

use firesteel_cells::{Records, Result};

use crate::Survey;
use crate::encoding::decode_all;
use crate::syntax::{Carry, Input, Picks, Syntax};

/// Whole records, which any thread can parse.
pub struct Chunk {
    /// The position in the input of what follows it.
    pub end: u64,
    pub(crate) name: Arc<str>,
    pub(crate) bytes: Vec<u8>,
    /// About how many rows it has.
    pub(crate) rows: usize,
    pub(crate) carry: Carry,
    pub(crate) is_last: bool,
    pub(crate) syntax: Arc<dyn Syntax>,
    pub(crate) picks: Arc<Picks>,
}

impl Chunk {
    /// A row with a fault keeps what values it has. Blank lines, repeated headers and the like are such rows too.
    pub fn parse(self) -> Result<Records> {
        let text = decode_all(self.bytes, self.syntax.separator());
        let mut records = Records::with_capacity(self.picks.list.len(), self.rows);
        let input = Input { name: &self.name, text: &text, carry: self.carry, is_last: self.is_last };
        self.syntax.parse(input, &self.picks, &mut records)?;
        records.set_source(text);
        Ok(records)
    }

    /// Notes which columns its records have.
    pub fn survey(self, survey: &mut Survey) -> Result<()> {
        let text = decode_all(self.bytes, self.syntax.separator());
        self.syntax.survey(Input { name: &self.name, text: &text, carry: self.carry, is_last: self.is_last }, survey)
    }
}
