//! From a file's bytes and command-line overrides to a checked [`Config`].

use std::io::Read;
use std::path::Path;

use serde_json::{Map, Value};

use crate::{Config, Error, Result, check};

const MAX_BYTES: usize = 4 << 20;

impl Config {
    /// `overrides` are `key.path=value`.
    pub fn parse(file: &[u8], overrides: &[String]) -> Result<Self> {
        // A message may quote the value that it refuses.
        Self::checked(file, overrides).map_err(|error| Error(crate::secrets::hide(&error.0)))
    }

    fn checked(file: &[u8], overrides: &[String]) -> Result<Self> {
        let schema = crate::schema();
        let mut tree = tree(&decode(file)?)?;
        if let Some(section) = tree.shift_remove("data") {
            if tree.contains_key("data_source") {
                return Err(Error("the config has both data and data_source, which are one section: keep one".into()));
            }
            tree.insert("data_source".into(), section);
        }
        for assignment in overrides {
            assign(&mut tree, &schema, assignment)?;
        }
        let mut tree = Value::Object(tree);
        check::conform(&mut tree, &schema, "")?;
        for (name, section) in tree.as_object_mut().into_iter().flatten() {
            let base = section.get("base_path").and_then(Value::as_str).map(str::to_owned);
            substitute(section, base.as_deref(), name)?;
        }
        if tree.pointer("/data_source/hosts/enabled") == Some(&true.into()) && tree["data_source"]["window"].is_null() {
            // Neighbouring rows share their counts, so a random split would test on what was trained on.
            tree["data_source"].as_object_mut().map(|section| section.entry("split").or_insert("time".into()));
        }
        let mut config: Self =
            serde_json::from_value(tree).map_err(|e| Error(format!("the config is not valid: {e}")))?;
        config.resolve()?;
        Ok(config)
    }

    pub fn read(path: &Path, overrides: &[String]) -> Result<Self> {
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
            .map_err(|e| Error(format!("cannot read the config {}: {e}. Check --config", path.display())))?;
        Self::parse(&bytes, overrides)
    }
}

/// Text in the encoding that a byte-order mark or the zero bytes of UTF-16 show, else UTF-8.
fn decode(file: &[u8]) -> Result<String> {
    if file.len() > MAX_BYTES {
        return Err(Error("the config is larger than 4 MiB: is it the right file?".into()));
    }
    let unmarked = match file {
        [1..=255, 0, ..] => encoding_rs::UTF_16LE,
        [0, 1..=255, ..] => encoding_rs::UTF_16BE,
        _ => encoding_rs::UTF_8,
    };
    // Bytes of a legacy code page are harmless in a comment; `check` refuses a value that holds one.
    let text = unmarked.decode(file).0.replace("\r\n", "\n").replace('\r', "\n");
    Ok(text.trim_end_matches(['\u{1a}', '\0']).to_owned())
}

fn from_yaml(text: &str) -> std::result::Result<Value, String> {
    let mut yaml: serde_yaml::Value = serde_yaml::from_str(text).map_err(|e| e.to_string())?;
    yaml.apply_merge().map_err(|e| e.to_string())?;
    Ok(to_json(yaml))
}

fn to_json(yaml: serde_yaml::Value) -> Value {
    use serde_yaml::Value as Yaml;
    let key = |key| match to_json(key) {
        Value::String(text) => text,
        other => other.to_string(),
    };
    match yaml {
        Yaml::Null => Value::Null,
        Yaml::Bool(flag) => flag.into(),
        // JSON has no NaN or infinity; as text they are refused by name, where null would mean the default.
        Yaml::Number(n) if !n.is_finite() => n.to_string().into(),
        Yaml::Number(n) => serde_json::to_value(n).unwrap_or_default(),
        Yaml::String(text) => text.into(),
        Yaml::Sequence(items) => items.into_iter().map(to_json).collect(),
        Yaml::Mapping(entries) => entries.into_iter().map(|(name, value)| (key(name), to_json(value))).collect(),
        Yaml::Tagged(tagged) => to_json(tagged.value),
    }
}

/// Without what a paste from a web page or an editor's Tab key brings: code fences, no-break spaces, and tabs where no
/// line is indented with spaces.
fn mended(text: &str) -> String {
    let text = text.replace('\u{a0}', " ");
    let has_spaces = text.lines().any(|line| line.trim_start_matches('\t').starts_with(' '));
    let lines = text.lines().filter(|line| !line.starts_with("```")).map(|line| {
        let rest = if has_spaces { line } else { line.trim_start_matches('\t') };
        format!("{}{rest}\n", "  ".repeat(line.len() - rest.len()))
    });
    lines.collect()
}

fn tree(text: &str) -> Result<Map<String, Value>> {
    match from_yaml(text).or_else(|why| from_yaml(&mended(text)).map_err(|_| why)) {
        Ok(Value::Null) => Ok(Map::new()),
        Ok(Value::Object(entries)) => Ok(entries),
        Ok(_) => Err(Error("the config must be YAML with `key: value` lines, like config.yaml".into())),
        Err(why) => {
            let tabs = text.lines().any(|line| line.trim_start_matches(' ').starts_with('\t'));
            let remedy =
                if tabs { "Indent with spaces, not tabs" } else { "Check that place's indentation and quotes" };
            Err(Error(format!("the config is not valid YAML: {why}. {remedy}")))
        }
    }
}

fn assign(tree: &mut Map<String, Value>, schema: &Value, assignment: &str) -> Result<()> {
    let Some((path, text)) = assignment.split_once('=').filter(|(path, _)| !path.is_empty()) else {
        return Err(Error(format!("cannot understand {assignment:?}: write a setting as key.path=value")));
    };
    // A plain value stays text until the key's type is known, so that a column called 1.10 keeps its name.
    let structured = text.starts_with(['[', '{', '"', '\'']) && !text.starts_with("{base_path}");
    let value = match structured || text == "null" {
        true => from_yaml(text).map_err(|why| Error(format!("the value of {path} is not valid YAML: {why}")))?,
        false => text.into(),
    };
    let path = path.strip_prefix("data.").map_or_else(|| path.to_owned(), |rest| format!("data_source.{rest}"));
    let (mut node, mut schema, mut rest) = (tree, Some(schema), path.as_str());
    // The keys of a free map, such as Spark's settings, have dots of their own.
    while let Some((key, below)) = rest.split_once('.').filter(|_| !schema.is_some_and(check::is_free_map)) {
        let child = node.entry(key).or_insert(Value::Null);
        if !child.is_object() {
            *child = Map::new().into();
        }
        schema = schema.and_then(|schema| check::child(schema, key));
        (node, rest) = (child.as_object_mut().expect("just made an object"), below);
    }
    node.insert(rest.to_owned(), value);
    Ok(())
}

fn substitute(node: &mut Value, base: Option<&str>, section: &str) -> Result<()> {
    match (node, base) {
        (Value::String(text), Some(base)) => *text = text.replace("{base_path}", base),
        (Value::String(text), None) if text.contains("{base_path}") => {
            return Err(Error(format!("{text:?} uses {{base_path}}, but {section}.base_path is not set")));
        }
        (Value::Array(items), _) => items.iter_mut().try_for_each(|item| substitute(item, base, section))?,
        (Value::Object(entries), _) => entries.values_mut().try_for_each(|item| substitute(item, base, section))?,
        _ => {}
    }
    Ok(())
}
