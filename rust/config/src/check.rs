//! Holds a parsed file against the declarations' JSON schema, so that an error can name its key.

use serde_json::{Map, Value};

use crate::{Error, Result};

/// The candidate that is spelt most like `word`.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let likeness = |name: &str| strsim::jaro_winkler(&word, name) + strsim::normalized_damerau_levenshtein(&word, name);
    candidates.into_iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

/// The forms that a value may take: one, or several for an enum or an option.
pub(crate) fn forms(schema: &Value) -> Vec<&Value> {
    match schema.get("anyOf").or(schema.get("oneOf")).and_then(Value::as_array) {
        Some(choices) => choices.iter().flat_map(forms).collect(),
        None => vec![schema],
    }
}

pub(crate) fn form<'a>(schema: &'a Value, kind: &str) -> Option<&'a Value> {
    forms(schema).into_iter().find(|form| match &form["type"] {
        Value::Array(kinds) => kinds.iter().any(|k| k == kind),
        other => other == kind,
    })
}

/// The schema of the values under keys that users name themselves.
pub(crate) fn entries(section: &Value) -> Option<&Value> {
    section.get("additionalProperties").or(section.get("unevaluatedProperties")).filter(|any| any.is_object())
}

pub(crate) fn child<'a>(schema: &'a Value, key: &str) -> Option<&'a Value> {
    let section = form(schema, "object")?;
    section["properties"].get(key).or(entries(section))
}

pub(crate) fn is_free_map(schema: &Value) -> bool {
    form(schema, "object").and_then(entries).is_some_and(|value| form(value, "object").is_none())
}

pub(crate) fn words(schema: &Value) -> Vec<&str> {
    let listed =
        forms(schema).into_iter().flat_map(|f| f["enum"].as_array().into_iter().flatten().chain(f.get("const")));
    listed.filter_map(Value::as_str).collect()
}

fn takes_any_text(schema: &Value) -> bool {
    forms(schema).into_iter().any(|f| form(f, "string").is_some() && words(f).is_empty())
}

/// What a key takes, in words, for errors and for the reference.
pub(crate) fn expected(schema: &Value) -> String {
    let mut kinds: Vec<String> = words(schema).iter().map(|word| format!("`{word}`")).collect();
    for (kind, name) in [("integer", "a whole number"), ("number", "a number")] {
        if let Some(number) = form(schema, kind) {
            kinds.push(match (number["minimum"].as_f64(), number["maximum"].as_f64()) {
                (Some(min), Some(max)) => format!("{name} from {min} to {max}"),
                (Some(min), None) => format!("{name} from {min}"),
                (None, Some(max)) => format!("{name} up to {max}"),
                (None, None) => name.to_owned(),
            });
        }
    }
    if takes_any_text(schema) {
        kinds.push("text".into());
    }
    for (kind, name) in [("boolean", "true or false"), ("array", "a list"), ("object", "a section of keys")] {
        kinds.extend(form(schema, kind).map(|_| name.to_owned()));
    }
    match kinds.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} or {last}", rest.join(", ")),
        _ => kinds.concat(),
    }
}

pub(crate) fn join(path: &str, key: &str) -> String {
    if path.is_empty() { key.to_owned() } else { format!("{path}.{key}") }
}

/// Checks `value`, and rewrites other spellings of the right type: `"100"`, `yes`, `LSTM`, one name for a list.
pub(crate) fn conform(value: &mut Value, schema: &Value, path: &str) -> Result<()> {
    let is_scalar = !value.is_object() && !value.is_array();
    if is_scalar && let Some(scalar) = scalar(value, schema) {
        if scalar.as_str().is_some_and(|text| text.contains(char::REPLACEMENT_CHARACTER)) {
            return Err(Error(format!("{path} has letters of an unknown code page: save the config as UTF-8")));
        }
        *value = scalar;
        return Ok(());
    }
    if is_scalar && form(schema, "array").is_some() {
        *value = match value.take() {
            Value::String(text) => text.split(',').map(str::trim).filter(|item| !item.is_empty()).collect(),
            other => vec![other].into(),
        };
    }
    match (value, form(schema, "object"), form(schema, "array")) {
        (Value::Object(keys), Some(section), _) => conform_section(keys, section, path),
        (Value::Array(items), _, Some(list)) => {
            items.iter_mut().try_for_each(|item| conform(item, &list["items"], path))
        }
        (value, ..) => {
            let hint = value.as_str().and_then(|word| nearest(word, words(schema)));
            let hint = hint.map_or(String::new(), |word| format!(". Did you mean {word}?"));
            Err(Error(format!("{path} must be {}, not {value}{hint}", expected(schema))))
        }
    }
}

fn conform_section(keys: &mut Map<String, Value>, section: &Value, path: &str) -> Result<()> {
    for (key, value) in keys.iter_mut() {
        let named_by_user = entries(section).filter(|_| !path.is_empty() || key.starts_with("spark"));
        let Some(schema) = section["properties"].get(key).or(named_by_user) else {
            return Err(unknown_key(section, path, key));
        };
        if !value.is_null() {
            conform(value, schema, &join(path, key))?;
        }
    }
    // A key without a value means its default.
    keys.retain(|_, value| !value.is_null());
    let mut required = section["required"].as_array().into_iter().flatten().filter_map(Value::as_str);
    match required.find(|key| !keys.contains_key(*key)) {
        Some(key) => Err(Error(format!("{} is missing: {path} needs it", join(path, key)))),
        None => Ok(()),
    }
}

fn unknown_key(section: &Value, path: &str, key: &str) -> Error {
    let declared = section["properties"].as_object().into_iter().flatten().map(|(name, _)| name.as_str());
    let beside = nearest(key, declared.chain(path.is_empty().then_some("spark"))).map(|name| join(path, name));
    let hint = elsewhere(key).or(beside).map_or(String::new(), |name| format!(". Did you mean {name}?"));
    Error(format!("unknown key {}{hint}", join(path, key)))
}

/// A key of this very name in another section: the likeliest meaning of a well-spelt unknown key.
fn elsewhere(key: &str) -> Option<String> {
    let root = crate::schema();
    let model = child(&root["properties"]["model_params"], "default").map(|block| ("model_params.default", block));
    let sections = root["properties"].as_object()?.iter().map(|(name, section)| (name.as_str(), section));
    // The keys of `tuning` are lists for those of other sections.
    let sections = sections.filter(|(name, _)| *name != "tuning");
    let mut sections = sections.chain(model).chain(entries(&root).map(|profile| ("spark", profile)));
    sections.find(|(_, section)| section["properties"].get(key).is_some()).map(|(name, _)| join(name, key))
}

fn scalar(value: &Value, schema: &Value) -> Option<Value> {
    let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let lower = text.trim().to_lowercase();
    if let Some(word) = words(schema).into_iter().find(|word| word.replace('-', "_") == lower.replace('-', "_")) {
        return Some(word.into());
    }
    // PyYAML, which reads users' files today, takes yes, no, on and off as truth values and 1_000 as a number.
    let truth = match lower.as_str() {
        "true" | "yes" | "on" => Some(true),
        "false" | "no" | "off" => Some(false),
        _ => None,
    };
    if let Some(truth) = truth.filter(|_| form(schema, "boolean").is_some()) {
        return Some(truth.into());
    }
    let digits = lower.replace('_', "");
    if let Some(number) = digits.parse::<f64>().ok().filter(|number| number.is_finite()) {
        let fits = |form: &&Value| {
            form["minimum"].as_f64().is_none_or(|min| number >= min)
                && form["maximum"].as_f64().is_none_or(|max| number <= max)
        };
        if form(schema, "integer").filter(fits).is_some() && number.fract() == 0.0 {
            let exact = digits.parse::<i64>().ok();
            return exact.or((number.abs() < 2f64.powi(53)).then_some(number as i64)).map(Value::from);
        }
        if form(schema, "number").filter(fits).is_some() {
            return Some(number.into());
        }
    }
    (takes_any_text(schema) && !value.is_null()).then(|| text.into())
}
