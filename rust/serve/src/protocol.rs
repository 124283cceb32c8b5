//! MLflow's forms of a JSON body. Each is brought to one JSON object a row, which the reader then parses as it does a log.

use std::borrow::Cow;
use std::collections::BTreeMap;

use firesteel_cells::{limits, names};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use crate::refusal::{Refusable, Refusal};

const FORMS: [&str; 4] = ["dataframe_records", "dataframe_split", "inputs", "instances"];

/// Of a table's rows once each has the names of its columns.
const MOST_SPELT_BYTES: usize = 256 << 20;

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Params {
    pub explain: Option<bool>,
    /// Whether windows go on from the rows of earlier requests.
    pub history: Option<bool>,
}

pub(crate) struct Invocation<'a> {
    pub objects: Vec<Cow<'a, str>>,
    /// Whether the rows came with one list of columns for all.
    pub is_table: bool,
    pub params: Params,
}

/// What the model and the server ask of a body.
pub(crate) struct Shape<'a> {
    /// The columns of rows that name none.
    pub columns: &'a [String],
    /// Whether such a row is the one column's vector.
    pub is_vector: bool,
    /// Refuses too many rows.
    pub admit: &'a dyn Fn(usize) -> Refusable<()>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Split<'a> {
    #[serde(borrow)]
    columns: Option<&'a RawValue>,
    data: &'a RawValue,
    #[serde(rename = "index")]
    _index: Option<IgnoredAny>,
}

impl<'a> Invocation<'a> {
    pub fn parse(body: &'a str, shape: &Shape) -> Refusable<Self> {
        let wrong = |cause: String| {
            Refusal::bad(format!(
                "{cause}: send one JSON object, such as {{\"dataframe_records\": [{{\"bytes\": 40}}]}}"
            ))
        };
        let fields: BTreeMap<Cow<str>, &RawValue> = serde_json::from_str(body)
            .map_err(|error| wrong(format!("the body is no JSON object ({})", short(&error))))?;
        let [form] = FORMS.into_iter().filter(|&form| fields.contains_key(form)).collect::<Vec<_>>()[..] else {
            let has =
                if fields.is_empty() { "no keys".into() } else { names::some(&fields.keys().collect::<Vec<_>>()) };
            return Err(wrong(format!("the body needs exactly one of {}, and has {has}", FORMS.join(", "))));
        };
        let params = fields.get("params").map(|params| typed::<Option<Params>>(params, "params", "an object"));
        let (params, given) = (params.transpose()?.flatten().unwrap_or_default(), fields[form]);
        let starts_with = |value: &RawValue, bracket| value.get().starts_with(bracket);
        let (columns, rows) = if form == "dataframe_split" {
            let Split { columns, data, .. } = typed(given, form, "an object with columns and data")?;
            let columns = columns.map(|all| listed(all, "columns", "a list of names", &admit_columns)).transpose()?;
            let name = |name: &&RawValue| serde_json::from_str(name.get()).unwrap_or_else(|_| name.to_string());
            (columns.map(|all| all.iter().map(name).collect()), listed(data, "data", "a list of rows", shape.admit)?)
        } else if form != "dataframe_records" && starts_with(given, '{') {
            return Self::of_columns(typed(given, form, "an object with a list for each column")?, params, shape);
        } else {
            let rows = listed(given, form, "a list of records", shape.admit)?;
            if form == "dataframe_records" || !rows.first().is_some_and(|row| starts_with(row, '[')) {
                return Ok(Self {
                    objects: rows.iter().map(|row| row.get().into()).collect(),
                    is_table: false,
                    params,
                });
            }
            (None, rows)
        };
        let is_whole = columns.is_none() && shape.is_vector;
        let columns = columns.unwrap_or_else(|| shape.columns.into());
        let cells = |row: usize| match is_whole {
            true => Ok(vec![rows[row]]),
            false => listed(rows[row], &format!("row {}", row + 1), "a list of values", &admit_columns),
        };
        Self::of_table(columns, rows.len(), cells, params)
    }

    fn of_columns(table: BTreeMap<String, Vec<&RawValue>>, params: Params, shape: &Shape) -> Refusable<Self> {
        let rows = table.values().map(Vec::len).max().unwrap_or(0);
        (shape.admit)(rows)?;
        admit_columns(table.len())?;
        if let Some((name, short)) = table.iter().find(|(_, values)| values.len() < rows) {
            let (name, has) = (names::cut(name, 60), names::count(short.len() as u64, "value"));
            return Err(Refusal::bad(format!("the column {name} has {has}, and another has {rows}")));
        }
        let cells = |row: usize| Ok(table.values().map(|values| values[row]).collect());
        Self::of_table(table.keys().cloned().collect(), rows, cells, params)
    }

    fn of_table<'b>(
        columns: Vec<String>,
        rows: usize,
        cells: impl Fn(usize) -> Refusable<Vec<&'b RawValue>>,
        params: Params,
    ) -> Refusable<Self> {
        let columns = names::distinct(&columns);
        let keys: Vec<_> = columns.iter().map(|name| format!("{}:", serde_json::Value::from(&**name))).collect();
        if keys.iter().map(String::len).sum::<usize>() * rows > MOST_SPELT_BYTES {
            return Err(Refusal::too_large("the columns have too long names for so many rows"));
        }
        let object = |row: usize| {
            let (cells, mut object) = (cells(row)?, String::from("{"));
            if cells.len() != keys.len() {
                let (has, wanted) =
                    (names::count(cells.len() as u64, "value"), names::count(keys.len() as u64, "column"));
                return Err(Refusal::bad(format!(
                    "row {} has {has}, for {wanted}: {}",
                    row + 1,
                    names::some(&columns)
                )));
            }
            for (at, (key, cell)) in keys.iter().zip(cells).enumerate() {
                object.extend([if at == 0 { "" } else { "," }, key, cell.get()]);
            }
            Ok((object + "}").into())
        };
        Ok(Self { objects: (0..rows).map(object).collect::<Refusable<_>>()?, is_table: true, params })
    }
}

fn admit_columns(columns: usize) -> Refusable<()> {
    let refusal = || Refusal::bad(format!("the request has more than {} columns, which is the limit", limits::COLUMNS));
    if columns > limits::COLUMNS { Err(refusal()) } else { Ok(()) }
}

/// The items of a list, which are counted before they take any memory.
fn listed<'a>(
    list: &'a RawValue,
    name: &str,
    wanted: &str,
    admit: &dyn Fn(usize) -> Refusable<()>,
) -> Refusable<Vec<&'a RawValue>> {
    admit(typed::<Vec<IgnoredAny>>(list, name, wanted)?.len())?;
    typed(list, name, wanted)
}

fn typed<'a, T: Deserialize<'a>>(value: &'a RawValue, name: &str, wanted: &str) -> Refusable<T> {
    serde_json::from_str(value.get()).map_err(|error| {
        // Its place would count from the start of this value.
        let cause = short(&error);
        Refusal::bad(format!("{name} must be {wanted} ({})", cause.rsplit_once(" at line ").map_or(&*cause, |it| it.0)))
    })
}

/// An error quotes the text that it did not expect.
fn short(error: &serde_json::Error) -> String {
    names::cut(&error.to_string(), 200).into()
}

/// Python's `json`, and so MLflow's client, writes `NaN` and `Infinity`, which JSON does not have.
pub(crate) fn standard(body: &str) -> Cow<'_, str> {
    const WORDS: [(&str, &str); 3] = [("NaN", "null"), ("-Infinity", "\"-Infinity\""), ("Infinity", "\"Infinity\"")];
    if !body.contains("NaN") && !body.contains("Infinity") {
        return body.into();
    }
    let (bytes, mut mended) = (body.as_bytes(), String::with_capacity(body.len()));
    let (mut at, mut copied, mut is_quoted) = (0, 0, false);
    while at < bytes.len() {
        match bytes[at] {
            b'"' => is_quoted = !is_quoted,
            b'\\' if is_quoted => at += 1,
            b'N' | b'-' | b'I' if !is_quoted => {
                if let Some((word, standard)) = WORDS.iter().find(|(word, _)| body[at..].starts_with(word)) {
                    mended.extend([&body[copied..at], standard]);
                    copied = at + word.len();
                    at = copied - 1;
                }
            }
            _ => {}
        }
        at += 1;
    }
    (mended + &body[copied..]).into()
}
