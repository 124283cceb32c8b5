//! Reads a pickle as data. A call that Python would make is only written down, as a [`Value::Call`].
//!
//! Values refer to each other by their place in one list. So nothing here recurses, however deep the nesting or
//! circular the references, and a value that is named a million times is stored once.

use std::collections::HashMap;

use firesteel_model::Result;

use crate::{damaged, invalid};

/// A tensor takes about thirty.
const MAX_OPERATIONS: usize = 2_000_000;

/// The binary opcodes of protocols 2 to 5, under the names of Python's `pickletools`.
pub(super) mod op {
    pub const MARK: u8 = b'(';
    pub const STOP: u8 = b'.';
    pub const POP: u8 = b'0';
    pub const POP_MARK: u8 = b'1';
    pub const BININT: u8 = b'J';
    pub const BININT1: u8 = b'K';
    pub const BININT2: u8 = b'M';
    pub const NONE: u8 = b'N';
    pub const BINPERSID: u8 = b'Q';
    pub const REDUCE: u8 = b'R';
    pub const BINSTRING: u8 = b'T';
    pub const SHORT_BINSTRING: u8 = b'U';
    pub const BINUNICODE: u8 = b'X';
    pub const BINBYTES: u8 = b'B';
    pub const SHORT_BINBYTES: u8 = b'C';
    pub const BINFLOAT: u8 = b'G';
    pub const APPEND: u8 = b'a';
    pub const BUILD: u8 = b'b';
    pub const GLOBAL: u8 = b'c';
    pub const APPENDS: u8 = b'e';
    pub const BINGET: u8 = b'h';
    pub const LONG_BINGET: u8 = b'j';
    pub const BINPUT: u8 = b'q';
    pub const LONG_BINPUT: u8 = b'r';
    pub const SETITEM: u8 = b's';
    pub const TUPLE: u8 = b't';
    pub const SETITEMS: u8 = b'u';
    pub const EMPTY_TUPLE: u8 = b')';
    pub const EMPTY_LIST: u8 = b']';
    pub const EMPTY_DICT: u8 = b'}';
    pub const PROTO: u8 = 0x80;
    pub const NEWOBJ: u8 = 0x81;
    pub const TUPLE1: u8 = 0x85;
    pub const TUPLE3: u8 = 0x87;
    pub const NEWTRUE: u8 = 0x88;
    pub const NEWFALSE: u8 = 0x89;
    pub const LONG1: u8 = 0x8a;
    pub const LONG4: u8 = 0x8b;
    pub const SHORT_BINUNICODE: u8 = 0x8c;
    pub const BINUNICODE8: u8 = 0x8d;
    pub const BINBYTES8: u8 = 0x8e;
    pub const EMPTY_SET: u8 = 0x8f;
    pub const ADDITEMS: u8 = 0x90;
    pub const FROZENSET: u8 = 0x91;
    pub const NEWOBJ_EX: u8 = 0x92;
    pub const STACK_GLOBAL: u8 = 0x93;
    pub const MEMOIZE: u8 = 0x94;
    pub const FRAME: u8 = 0x95;
    pub const BYTEARRAY8: u8 = 0x96;
}

/// A place in [`Pickle::values`].
pub(super) type Id = usize;

pub(super) enum Value<'a> {
    /// A whole number from zero up.
    Count(usize),
    Text(&'a str),
    /// A module and a name in it.
    Global(&'a str, &'a str),
    /// A tuple or a list.
    Items(Vec<Id>),
    /// Keys and values in turn.
    Dict(Vec<Id>),
    Call {
        function: Id,
        arguments: Id,
    },
    /// What `torch.save` keeps outside the pickle: a storage.
    Persistent(Id),
    /// Anything that cannot be part of a tensor's description.
    Other,
}

pub(super) struct Pickle<'a> {
    pub values: Vec<Value<'a>>,
    pub root: Id,
}

/// Reads one pickle from the front of `input`, and moves past it.
pub(super) fn parse<'a>(input: &mut &'a [u8]) -> Result<Pickle<'a>> {
    let mut machine = Machine { input, values: vec![], stack: vec![], marks: vec![], memo: HashMap::new() };
    for _ in 0..MAX_OPERATIONS {
        let ended = || damaged("its pickle ends early");
        match machine.take(1).ok_or_else(ended)?[0] {
            op::STOP => {
                *input = machine.input;
                return Ok(Pickle { root: machine.stack.pop().ok_or_else(ended)?, values: machine.values });
            }
            code => machine.run(code).ok_or_else(|| damaged(format_args!("its pickle fails at opcode {code:#04x}")))?,
        }
    }
    Err(invalid(format!(
        "the file's pickle has over {MAX_OPERATIONS} operations: save the weights alone, with \
         torch.save(model.state_dict(), path)"
    )))
}

struct Machine<'a> {
    input: &'a [u8],
    values: Vec<Value<'a>>,
    stack: Vec<Id>,
    /// The stack's height at each open MARK.
    marks: Vec<usize>,
    memo: HashMap<usize, Id>,
}

impl<'a> Machine<'a> {
    fn take(&mut self, bytes: usize) -> Option<&'a [u8]> {
        self.input.split_off(..bytes)
    }

    fn number(&mut self, bytes: usize) -> Option<usize> {
        self.take(bytes).map(unsigned)
    }

    /// Bytes that follow their length, which itself takes `width` bytes.
    fn counted(&mut self, width: usize) -> Option<&'a [u8]> {
        let length = self.number(width)?;
        self.take(length)
    }

    fn text(&mut self, width: usize) -> Option<Value<'a>> {
        Some(str::from_utf8(self.counted(width)?).map_or(Value::Other, Value::Text))
    }

    fn line(&mut self) -> Option<&'a str> {
        let length = self.input.iter().position(|&byte| byte == b'\n')?;
        str::from_utf8(&self.take(length + 1)?[..length]).ok()
    }

    fn pop(&mut self, count: usize) -> Option<Vec<Id>> {
        Some(self.stack.split_off(self.stack.len().checked_sub(count)?))
    }

    fn pop_to_mark(&mut self) -> Option<Vec<Id>> {
        let height = self.marks.pop()?;
        self.pop(self.stack.len().checked_sub(height)?)
    }

    fn extend(&mut self, more: Option<Vec<Id>>) -> Option<()> {
        let more = more?;
        if let Value::Items(items) | Value::Dict(items) = &mut self.values[*self.stack.last()?] {
            items.extend(more);
        }
        Some(())
    }

    fn remember(&mut self, key: usize) -> Option<()> {
        self.memo.insert(key, *self.stack.last()?);
        Some(())
    }

    fn call(&mut self, operands: usize) -> Option<Value<'a>> {
        let operands = self.pop(operands)?;
        Some(match self.values[operands[0]] {
            Value::Global("collections", "OrderedDict" | "defaultdict") => Value::Dict(vec![]),
            _ => Value::Call { function: operands[0], arguments: operands[1] },
        })
    }

    /// `None` if the opcode is unknown or its operands are missing.
    fn run(&mut self, code: u8) -> Option<()> {
        match code {
            op::PROTO => self.take(1).map(drop),
            op::FRAME => self.take(8).map(drop),
            op::MARK => {
                self.marks.push(self.stack.len());
                Some(())
            }
            // BUILD sets an object's attributes, and a state dict has none that matter.
            op::POP | op::BUILD => self.stack.pop().map(drop),
            op::POP_MARK => self.pop_to_mark().map(drop),
            op::APPEND | op::SETITEM => {
                let more = self.pop(if code == op::APPEND { 1 } else { 2 });
                self.extend(more)
            }
            op::APPENDS | op::SETITEMS | op::ADDITEMS => {
                let more = self.pop_to_mark();
                self.extend(more)
            }
            op::MEMOIZE => self.remember(self.memo.len()),
            op::BINPUT | op::LONG_BINPUT => {
                let key = self.number(if code == op::BINPUT { 1 } else { 4 })?;
                self.remember(key)
            }
            op::BINGET | op::LONG_BINGET => {
                let key = self.number(if code == op::BINGET { 1 } else { 4 })?;
                self.stack.push(*self.memo.get(&key)?);
                Some(())
            }
            _ => {
                let value = self.make(code)?;
                self.stack.push(self.values.len());
                self.values.push(value);
                Some(())
            }
        }
    }

    /// The opcodes that put a new value on the stack.
    fn make(&mut self, code: u8) -> Option<Value<'a>> {
        Some(match code {
            op::BININT1 => Value::Count(self.number(1)?),
            op::BININT2 => Value::Count(self.number(2)?),
            op::BININT => signed(self.take(4)?),
            op::LONG1 => signed(self.counted(1)?),
            op::LONG4 => signed(self.counted(4)?),
            op::SHORT_BINUNICODE | op::SHORT_BINSTRING => self.text(1)?,
            op::BINUNICODE | op::BINSTRING => self.text(4)?,
            op::BINUNICODE8 => self.text(8)?,
            op::GLOBAL => Value::Global(self.line()?, self.line()?),
            op::STACK_GLOBAL => {
                let names = self.pop(2)?;
                match (&self.values[names[0]], &self.values[names[1]]) {
                    (Value::Text(module), Value::Text(name)) => Value::Global(module, name),
                    _ => return None,
                }
            }
            op::EMPTY_TUPLE | op::EMPTY_LIST | op::EMPTY_SET => Value::Items(vec![]),
            op::TUPLE1..=op::TUPLE3 => Value::Items(self.pop(usize::from(code - op::TUPLE1) + 1)?),
            op::TUPLE | op::FROZENSET => Value::Items(self.pop_to_mark()?),
            op::EMPTY_DICT => Value::Dict(vec![]),
            op::REDUCE | op::NEWOBJ => self.call(2)?,
            op::NEWOBJ_EX => self.call(3)?,
            op::BINPERSID => Value::Persistent(self.stack.pop()?),
            op::NONE | op::NEWTRUE | op::NEWFALSE => Value::Other,
            op::BINFLOAT => self.take(8).map(|_| Value::Other)?,
            op::SHORT_BINBYTES => self.counted(1).map(|_| Value::Other)?,
            op::BINBYTES => self.counted(4).map(|_| Value::Other)?,
            op::BINBYTES8 | op::BYTEARRAY8 => self.counted(8).map(|_| Value::Other)?,
            _ => return None,
        })
    }
}

/// Little-endian, of at most eight bytes.
pub(super) fn unsigned(bytes: &[u8]) -> usize {
    bytes.iter().rev().fold(0, |value, &byte| value << 8 | usize::from(byte))
}

fn signed(bytes: &[u8]) -> Value<'static> {
    let negative = bytes.last().is_some_and(|&high| high >= 0x80);
    if negative || bytes.len() > 8 { Value::Other } else { Value::Count(unsigned(bytes)) }
}

impl<'a> Pickle<'a> {
    pub fn count(&self, id: Id) -> Option<usize> {
        if let Value::Count(count) = self.values[id] { Some(count) } else { None }
    }

    /// Only text short enough to be a name, so that looking at it again and again stays cheap.
    pub fn name(&self, id: Id) -> Option<&'a str> {
        if let Value::Text(text) = self.values[id] { (text.len() <= 256).then_some(text) } else { None }
    }

    pub fn global(&self, id: Id) -> Option<(&'a str, &'a str)> {
        let Value::Global(module, name) = self.values[id] else { return None };
        (module.len() + name.len() <= 256).then_some((module, name))
    }

    pub fn items(&self, id: Id) -> Option<&[Id]> {
        if let Value::Items(items) = &self.values[id] { Some(items) } else { None }
    }

    /// The function's module and name, and the arguments.
    pub fn call(&self, id: Id) -> Option<((&'a str, &'a str), &[Id])> {
        let Value::Call { function, arguments } = self.values[id] else { return None };
        Some((self.global(function)?, self.items(arguments)?))
    }

    /// A dict's entries that have a name for a key.
    pub fn entries(&self, id: Id) -> impl Iterator<Item = (&'a str, Id)> {
        let flat = if let Value::Dict(flat) = &self.values[id] { &flat[..] } else { &[] };
        flat.chunks_exact(2).filter_map(|entry| Some((self.name(entry[0])?, entry[1])))
    }
}
