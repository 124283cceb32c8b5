//! Finds the state dict in what `torch.save` wrote, and the bytes of its tensors.

use std::collections::{HashMap, HashSet};
use std::io::Cursor;

use firesteel_model::Result;
use firesteel_model::network::Layout;
use zip::{CompressionMethod, ZipArchive};

use super::pickle::{self, Id, Pickle, Value};
use crate::weights::{Kind, Stored, bare, some_of};
use crate::{damaged, invalid};

const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";
/// The number that opens a file from before PyTorch 1.6, as a pickle stores it.
const LEGACY_SIGNATURE: &[u8] = b"\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19";
/// Dicts that may lie around the state dict.
const MAX_WRAPPERS: usize = 3;
const MAX_TENSORS: usize = 10_000;
const MAX_AXES: usize = 8;
const SAVE: &str = "save it with torch.save(model.state_dict(), path)";

pub(crate) fn recognises(file: &[u8]) -> bool {
    // A pickle's header takes 2 bytes, or 11 from protocol 4 on.
    let signed_at = |at: usize| file.get(at..).is_some_and(|rest| rest.starts_with(LEGACY_SIGNATURE));
    file.starts_with(ZIP_SIGNATURE) || signed_at(2) || signed_at(11)
}

pub(crate) fn read<'a>(file: &'a [u8], layout: &Layout) -> Result<Vec<Stored<'a>>> {
    if !file.starts_with(ZIP_SIGNATURE) {
        return read_legacy(file, layout);
    }
    let mut archive = Archive::open(file)?;
    if archive.member("constants.pkl")?.is_some() {
        return Err(invalid(format!("the file is a TorchScript program, not a state dict: {SAVE}")));
    }
    if archive.member("byteorder")?.is_some_and(|order| order != b"little") {
        return Err(invalid("the file was saved on a big-endian machine: load and save it on a little-endian one"));
    }
    let Some(mut description) = archive.member("data.pkl")? else {
        return Err(invalid(format!("the file is a zip archive, but not PyTorch's: unpack it, or {SAVE}")));
    };
    tensors(&pickle::parse(&mut description)?, layout, |key| archive.member(&format!("data/{key}")))
}

struct Archive<'a> {
    file: &'a [u8],
    zip: ZipArchive<Cursor<&'a [u8]>>,
    /// Members lie in one folder, named after the file when it was saved.
    folder: String,
    checked: HashMap<usize, &'a [u8]>,
    /// What is left of the file's length after the members read so far. Members that overlap would exceed it.
    unread: usize,
}

impl<'a> Archive<'a> {
    fn open(file: &'a [u8]) -> Result<Self> {
        let mut zip = ZipArchive::new(Cursor::new(file)).map_err(damaged)?;
        let first = zip.by_index_raw(0).map_err(damaged)?.name().map_err(damaged)?.to_string();
        let folder = first.split('/').next().unwrap_or_default().to_owned();
        Ok(Self { file, zip, folder, checked: HashMap::new(), unread: file.len() })
    }

    fn member(&mut self, name: &str) -> Result<Option<&'a [u8]>> {
        let Some(index) = self.zip.index_for_name(&format!("{}/{name}", self.folder)) else { return Ok(None) };
        if let Some(bytes) = self.checked.get(&index) {
            return Ok(Some(bytes));
        }
        let member = self.zip.by_index_raw(index).map_err(damaged)?;
        if member.compression() != CompressionMethod::Stored {
            return Err(invalid(format!("the file was compressed after PyTorch wrote it: load it and {SAVE}")));
        }
        let bytes = (member.data_start())
            .and_then(|start| self.file.get(start as usize..)?.get(..member.compressed_size() as usize))
            .filter(|bytes| bytes.len() <= self.unread)
            .ok_or_else(|| damaged(format_args!("{name:?} does not fit in the archive")))?;
        self.unread -= bytes.len();
        // PyTorch can be told to leave the checksums out.
        if member.crc32() != 0 && member.crc32() != crc32fast::hash(bytes) {
            return Err(damaged(format_args!("the checksum of {name:?} is wrong")));
        }
        self.checked.insert(index, bytes);
        Ok(Some(bytes))
    }
}

/// Five pickles (signature, version, machine, the object, storage keys), then each storage's length and values.
fn read_legacy<'a>(mut file: &'a [u8], layout: &Layout) -> Result<Vec<Stored<'a>>> {
    for _ in 0..3 {
        pickle::parse(&mut file)?;
    }
    let (object, keys) = (pickle::parse(&mut file)?, pickle::parse(&mut file)?);
    let types: HashMap<_, _> = (0..object.values.len()).filter_map(|id| storage(&object, id)).collect();
    let mut storages = HashMap::new();
    for &key in keys.items(keys.root).unwrap_or_default() {
        let mut next = || {
            let key = keys.name(key)?;
            let size = match *types.get(key)? {
                "ComplexDoubleStorage" => 16,
                "DoubleStorage" | "LongStorage" | "ComplexFloatStorage" => 8,
                "FloatStorage" | "IntStorage" => 4,
                "HalfStorage" | "BFloat16Storage" | "ShortStorage" => 2,
                _ => 1,
            };
            let length = pickle::unsigned(file.split_off(..8)?).checked_mul(size)?;
            Some((key, file.split_off(..length)?))
        };
        let (key, bytes) = next().ok_or_else(|| damaged("a storage is incomplete"))?;
        storages.insert(key, bytes);
    }
    tensors(&object, layout, |key| Ok(storages.get(key).copied()))
}

/// A storage's key and the name of its type.
fn storage<'a>(pickle: &Pickle<'a>, id: Id) -> Option<(&'a str, &'a str)> {
    let Value::Persistent(fields) = pickle.values[id] else { return None };
    let &[_, kind, key, ..] = pickle.items(fields)? else { return None };
    Some((pickle.name(key)?, pickle.global(kind)?.1))
}

/// The arguments of the call that would rebuild a tensor or a parameter.
fn tensor_arguments<'p>(pickle: &'p Pickle, id: Id) -> Option<&'p [Id]> {
    let call = match pickle.call(id)? {
        (("torch._utils", "_rebuild_parameter" | "_rebuild_parameter_with_state"), &[data, ..]) => pickle.call(data)?,
        call => call,
    };
    matches!(call.0, ("torch._utils", "_rebuild_tensor" | "_rebuild_tensor_v2" | "_rebuild_tensor_v3"))
        .then_some(call.1)
}

fn tensors<'a>(
    pickle: &Pickle,
    layout: &Layout,
    mut bytes_of: impl FnMut(&str) -> Result<Option<&'a [u8]>>,
) -> Result<Vec<Stored<'a>>> {
    let counts = |id| -> Option<Vec<usize>> {
        pickle.items(id).filter(|axes| axes.len() <= MAX_AXES)?.iter().map(|&axis| pickle.count(axis)).collect()
    };
    let describe = |arguments: &[Id]| {
        let &[stored, offset, shape, strides, ..] = arguments else { return None };
        Some((storage(pickle, stored)?, pickle.count(offset)?, counts(shape)?, counts(strides)?))
    };
    let mut tensors = Vec::new();
    for (name, value) in pickle.entries(state_dict(pickle, layout)?) {
        let Some(arguments) = tensor_arguments(pickle, value) else { continue };
        if tensors.len() == MAX_TENSORS {
            return Err(invalid(format!("the state dict has over {MAX_TENSORS} tensors, so it is another model's")));
        }
        let unreadable = || damaged(format_args!("tensor {name:?} is incomplete"));
        let ((key, kind), offset, shape, strides) = describe(arguments).ok_or_else(unreadable)?;
        let kind = match kind {
            "DoubleStorage" => Kind::F64,
            "FloatStorage" => Kind::F32,
            "HalfStorage" => Kind::F16,
            "BFloat16Storage" => Kind::Bf16,
            other => Kind::Other(other.to_owned()),
        };
        let storage = bytes_of(key)?.ok_or_else(unreadable)?;
        tensors.push(Stored { name: name.to_owned(), kind, storage, offset, shape, strides });
    }
    Ok(tensors)
}

/// The dict that has most of the model's tensors. A checkpoint keeps it beside the optimiser's state and the like.
fn state_dict(pickle: &Pickle, layout: &Layout) -> Result<Id> {
    let wanted: HashSet<_> = layout.tensors().iter().map(|tensor| tensor.name.as_str()).collect();
    let mut seen = HashSet::from([pickle.root]);
    let mut level = vec![("the top level", pickle.root)];
    // The model's tensors in a dict, its key, and the dict.
    let mut candidates = Vec::new();
    for _ in 0..=MAX_WRAPPERS {
        let mut inner = Vec::new();
        for (key, dict) in level {
            let names = pickle.entries(dict).filter(|&(_, value)| tensor_arguments(pickle, value).is_some());
            if let Some(known) = names.map(|(name, _)| usize::from(wanted.contains(bare(name)))).reduce(|a, b| a + b) {
                candidates.push((known, key, dict));
            }
            let is_dict = |id: Id| matches!(pickle.values[id], Value::Dict(_));
            inner.extend(pickle.entries(dict).filter(|&(_, value)| is_dict(value) && seen.insert(value)));
        }
        level = inner;
    }
    let most = candidates.iter().map(|candidate| candidate.0).max().unwrap_or(0);
    candidates.retain(|candidate| candidate.0 == most);
    match candidates[..] {
        [] => Err(invalid(match pickle.call(pickle.root) {
            Some(((module, name), _)) => {
                format!("the file holds an object made by {:?}, not a state dict: {SAVE}", format!("{module}.{name}"))
            }
            None => format!("the file holds no state dict: {SAVE}"),
        })),
        [_, _, ..] if most > 0 => Err(invalid(format!(
            "the file holds several state dicts for this model ({}): save the one you mean alone",
            some_of(candidates.iter().map(|candidate| candidate.1))
        ))),
        [(_, _, dict), ..] => Ok(dict),
    }
}
