//! Writes a declaration as Scala case classes, so that the JVM's side of the boundary cannot drift from this one.

use schemars::JsonSchema;
use serde_json::Value;

use crate::check::{entries, form, forms, words};

/// The source of a file with the case class of `T`, and in its companion the types that it refers to. `parents` are the
/// traits of the class and of the companion.
pub fn source<T: JsonSchema>(package: &str, parents: [&str; 2]) -> String {
    let root = schemars::schema_for!(T).to_value();
    let name = T::schema_name();
    let writer = Writer { root: &root, owner: &name };
    let mut body = format!("private[firesteel] {}", writer.class(&name, &root, parents[0]));
    let inner = root["$defs"].as_object().into_iter().flatten().map(|(name, schema)| match words(schema)[..] {
        [] => writer.class(name, schema, "Message"),
        ref words => {
            let values = words.iter().map(|word| format!("  val {}: String = \"{word}\"\n", camel(word, true)));
            format!("object {name} {{\n{}}}\n", values.collect::<String>())
        }
    });
    let inner = inner.collect::<Vec<_>>().join("\n");
    let inner: String = inner.lines().map(|line| format!("  {line}").trim_end().to_owned() + "\n").collect();
    if !inner.is_empty() {
        let parent = if parents[1].is_empty() { String::new() } else { format!(" extends {}", parents[1]) };
        body += &format!("\nprivate[firesteel] object {name}{parent} {{\n{inner}}}\n");
    }
    let imports = [
        ("JsonNode", "com.fasterxml.jackson.databind"),
        ("JsonDeserialize", "com.fasterxml.jackson.databind.annotation"),
        ("Message", "firesteel.bridge"),
    ];
    let needed = imports.iter().filter(|(class, from)| body.contains(class) && *from != package);
    let imports: String = needed.map(|(class, from)| format!("import {from}.{class}\n")).collect();
    let head =
        format!("// Generated from Rust's {name}: see docs/architecture.md.\n// format: off\npackage {package}\n");
    [head, imports, body].into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n")
}

struct Writer<'a> {
    root: &'a Value,
    owner: &'a str,
}

impl Writer<'_> {
    fn class(&self, name: &str, schema: &Value, parent: &str) -> String {
        let declared = schema["properties"].as_object().into_iter().flatten();
        let declared = declared.map(|(key, field)| (camel(key, false), self.kind(field)));
        // The one flattened map is that of the config's profiles.
        let flattened = entries(schema).map(|each| ("profiles".into(), format!("Map[String, {}]", self.kind(each))));
        let fields = declared.chain(flattened).map(|(name, kind): (String, String)| {
            // The JVM forgets a container's type, and Jackson would then read a small number as an Int.
            let is_erased = kind.ends_with("Long]") && !kind.ends_with("]]");
            let hint = if is_erased { "@JsonDeserialize(contentAs = classOf[java.lang.Long]) " } else { "" };
            let is_reserved = ["type", "class", "object", "match", "final", "new"].contains(&name.as_str());
            format!("    {hint}{}: {kind}", if is_reserved { format!("`{name}`") } else { name })
        });
        format!("final case class {name}(\n{}\n) extends {parent}\n", fields.collect::<Vec<_>>().join(",\n"))
    }

    fn kind(&self, schema: &Value) -> String {
        let reference = forms(schema).into_iter().find_map(|form| form["$ref"].as_str()?.strip_prefix("#/$defs/"));
        let kind = if let Some(name) = reference {
            let is_word = form(&self.root["$defs"][name], "string").is_some();
            if is_word { "String".into() } else { format!("{}.{name}", self.owner) }
        } else if let Some(list) = form(schema, "array") {
            match list["prefixItems"].as_array() {
                Some(parts) => format!("({})", parts.iter().map(|part| self.kind(part)).collect::<Vec<_>>().join(", ")),
                None => format!("Seq[{}]", self.kind(&list["items"])),
            }
        } else if let Some(map) = form(schema, "object") {
            format!("Map[String, {}]", self.kind(&map["additionalProperties"]))
        } else if let Some(whole) = form(schema, "integer") {
            if whole["maximum"].as_f64().is_some_and(|most| most <= i32::MAX.into()) { "Int" } else { "Long" }.into()
        } else {
            let plain = [("string", "String"), ("number", "Double"), ("boolean", "Boolean")];
            plain.iter().find(|(kind, _)| form(schema, kind).is_some()).map_or("JsonNode", |(_, name)| name).into()
        };
        if form(schema, "null").is_some() { format!("Option[{kind}]") } else { kind }
    }
}

fn camel(name: &str, capital: bool) -> String {
    let word = |(place, word): (usize, &str)| match word.split_at_checked(1) {
        Some((first, rest)) if capital || place > 0 => first.to_uppercase() + rest,
        _ => word.to_owned(),
    };
    let is_lost = name.split('_').skip(1).any(|word| word.len() == 1);
    assert!(!is_lost, "Jackson joins a word of one letter to the next, so it cannot spell {name}: rename it");
    name.split(['_', '-']).enumerate().map(word).collect()
}
