//! The library's two functions for Python, which python/firesteel/_native.py calls. Requests and replies are JSON, and an
//! array in them is its address and its length.

use std::ffi::{CStr, CString, c_char};
use std::panic::catch_unwind;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use firesteel_cells::names::{self, Index};
use firesteel_score::table::{self, Column, Values};
use firesteel_score::{Answer, Format, Model, Scorer, Writer};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::guard::Failure;
use crate::score::MODELS;

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Request {
    Open(PathBuf),
    Close(i64),
    /// The places of the columns that the model reads.
    Find {
        model: i64,
        names: Vec<String>,
        explain: bool,
    },
    /// What the output calls a table's own columns, beside those that it adds.
    Rename {
        model: i64,
        names: Vec<String>,
        explain: bool,
    },
    /// `answers` is `[rows, 3]`, and gets each prediction, probability and score.
    Score {
        model: i64,
        names: Vec<String>,
        columns: Vec<Described>,
        explain: bool,
        answers: Array,
    },
}

#[derive(Clone, Copy, Deserialize)]
struct Array(usize, usize);

#[derive(Deserialize)]
struct Described {
    present: Array,
    values: Kind,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Whole(Array),
    Real(Array),
    Single(Array),
    Truth(Array),
    Text(Array, Array),
    List(Array, Box<Described>),
}

impl Array {
    /// # Safety
    /// Its memory must hold that many aligned values of `T`, and stay as it is for `'a`.
    unsafe fn of<'a, T>(self) -> &'a [T] {
        // SAFETY: the caller's promise.
        if self.1 == 0 { &[] } else { unsafe { std::slice::from_raw_parts(self.0 as *const T, self.1) } }
    }
}

impl Described {
    /// # Safety
    /// As for [`Array::of`], of each array.
    unsafe fn column(&self) -> Column<'_> {
        // SAFETY: the caller's promise.
        unsafe {
            let values = match &self.values {
                Kind::Whole(all) => Values::Whole(all.of()),
                Kind::Real(all) => Values::Real(all.of()),
                Kind::Single(all) => Values::Single(all.of()),
                Kind::Truth(all) => Values::Truth(all.of()),
                Kind::Text(offsets, bytes) => Values::Text(offsets.of(), bytes.of()),
                Kind::List(offsets, items) => Values::List(offsets.of(), Box::new(items.column())),
            };
            Column { present: self.present.of(), values }
        }
    }
}

/// Gives `{"ok": ...}` or `{"error": "..."}`, which [`firesteel_free`] must get.
///
/// # Safety
/// `request` is a C string. Each array in it is aligned and of the type that its place says, and nothing else uses it
/// until this returns.
#[unsafe(no_mangle)]
unsafe extern "C" fn firesteel_call(request: *const c_char) -> *mut c_char {
    // SAFETY: the caller's promise.
    let answered =
        catch_unwind(|| unsafe { answer(CStr::from_ptr(request).to_bytes()) }.map_err(|why| why.to_string()));
    let reply =
        match answered.unwrap_or_else(|_| Err("Firesteel's native code panicked, which is a bug to report".into())) {
            Ok(value) => json!({"ok": value}),
            Err(why) => json!({"error": why}),
        };
    CString::new(reply.to_string()).unwrap_or_default().into_raw()
}

/// # Safety
/// `reply` came from [`firesteel_call`], and is not used again.
#[unsafe(no_mangle)]
unsafe extern "C" fn firesteel_free(reply: *mut c_char) {
    // SAFETY: the caller's promise.
    drop(unsafe { CString::from_raw(reply) });
}

/// # Safety
/// As for [`firesteel_call`].
unsafe fn answer(request: &[u8]) -> Result<Value, Failure> {
    Ok(match serde_json::from_slice(request)? {
        Request::Open(folder) => {
            let model = Model::load(&folder)?;
            if let Some(why) = model.needs_spark().or(model.lacks_engine().then_some("runs on the torch engine alone"))
            {
                return Err(format!("the model in {} {why}: load it with firesteel.ml", folder.display()).into());
            }
            let (classes, columns, has_score) =
                (model.card().classes.clone(), model.source().input_columns(), model.has_alarms());
            json!({"handle": MODELS.open(model), "classes": classes, "columns": columns, "has_score": has_score})
        }
        Request::Close(model) => json!(MODELS.close(model).is_some()),
        Request::Find { model, names, explain } => {
            let model = MODELS.get(model)?;
            Scorer::new(model.clone(), &names, explain)?;
            let index = Index::new(&names::distinct(&names), "");
            model.source().input_columns().iter().filter_map(|name| index.find(name)).collect()
        }
        Request::Rename { model, names, explain } => {
            let model = MODELS.get(model)?;
            json!(Writer::new(&model, Format::JsonLines, &names, explain).names()[..names.len()])
        }
        Request::Score { model, names, columns, explain, answers } => {
            // SAFETY: the caller's promise, which also makes this the one reference to the answers.
            let (columns, out): (Vec<_>, _) = unsafe {
                let out = std::slice::from_raw_parts_mut(answers.0 as *mut [f64; 3], answers.1 / 3);
                (columns.iter().map(|column| column.column()).collect(), out)
            };
            let (model, rows, shared) = (MODELS.get(model)?, out.len(), Mutex::new((out, Vec::new())));
            let tally = table::score(&model, (&names, &columns, rows), explain, |first, some| {
                let (out, explained) = &mut *shared.lock().unwrap_or_else(PoisonError::into_inner);
                for (row, answer) in (first..).zip(some) {
                    let figures = |it: &Answer| [it.prediction, it.probability, it.score.unwrap_or(f64::NAN)];
                    out[row] = answer.as_ref().map_or([f64::NAN; 3], figures);
                    explained.extend(answer.and_then(|answer| Some((row, answer.reasons?))));
                }
            })?;
            tally.check(firesteel_config::data::DataSource::default().max_malformed_share)?;
            let reasons = |(row, reasons): (usize, Vec<firesteel_score::Reason>)| {
                let each = reasons.into_iter().map(|it| {
                    json!({"column": model.source().value_name(it.column), "value": it.value, "contribution": it.contribution})
                });
                json!([row, each.collect::<Value>()])
            };
            let explained = shared.into_inner().unwrap_or_else(PoisonError::into_inner).1;
            json!({"lines": tally.lines(&model, false), "explained": explained.into_iter().map(reasons).collect::<Value>()})
        }
    })
}
