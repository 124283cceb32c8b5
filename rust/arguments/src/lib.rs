//! The one parser of the command line. The launcher calls it, and so does the jar when spark-submit starts it alone.

mod commands;

use std::collections::BTreeMap;
use std::path::PathBuf;

use clap::{ArgAction, ArgMatches};
use schemars::JsonSchema;
use serde::de::IntoDeserializer;
use serde::{Deserialize, Serialize};

/// The default of `compare --models`.
const COMPARED: &str = "rnn,gru,lstm,transformer";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Command {
    #[default]
    Demo,
    Train,
    Cluster,
    Client,
    Compare,
    Tune,
    Predict,
    Incidents,
    Serve,
    Evaluate,
    Calibrate,
    Novelty,
    Prepare,
    Text,
    Monitor,
    Shell,
}

impl Command {
    /// Whether this is a way to start the jar's `train`.
    pub fn is_train(self) -> bool {
        matches!(self, Self::Demo | Self::Train | Self::Cluster | Self::Client)
    }

    /// Whether all ranks must run at once, in a barrier stage.
    pub fn has_ranks(self) -> bool {
        self.is_train() || matches!(self, Self::Compare | Self::Tune | Self::Evaluate | Self::Novelty)
    }

    /// What the jar calls it.
    pub fn name(self) -> String {
        if self.is_train() { "train".into() } else { format!("{self:?}").to_lowercase() }
    }
}

#[derive(Debug, Default, Serialize, JsonSchema)]
pub struct CommandLine {
    pub command: Command,
    /// The text to print, if help was asked for. Nothing else is then set.
    pub help: Option<String>,
    pub dry_run: bool,
    pub config: Option<PathBuf>,
    pub profile: Option<String>,
    /// `key.path=value`, in order.
    pub overrides: Vec<String>,
    /// The command's own options and switches, without their dashes, and its other words.
    pub options: BTreeMap<String, String>,
    pub switches: Vec<String>,
    pub words: Vec<String>,
    /// The same three as the words that the job is given. For `shell`, the words for spark-shell.
    #[serde(skip)]
    pub rest: Vec<String>,
}

impl CommandLine {
    pub fn parse(mut words: Vec<String>) -> Result<Self, String> {
        let wants_help = words.iter().any(|word| word == "--help" || word == "-h");
        if words.first().is_none_or(|word| word.starts_with('-') || is_override(word)) {
            words = if wants_help { vec!["--help".into()] } else { [vec!["demo".into()], words].concat() };
        } else if wants_help && words[0] != "help" {
            words = vec![words.swap_remove(0), "--help".into()];
        }
        let rest = if words[0] == "shell" && !wants_help { for_spark_shell(&mut words) } else { Vec::new() };
        let all = commands::all();
        let matches = match all.clone().try_get_matches_from(words) {
            Ok(matches) => matches,
            Err(help) if !help.use_stderr() => return Ok(Self { help: Some(help.to_string()), ..Self::default() }),
            Err(error) => return Err(error.to_string().trim_start_matches("error: ").trim_end().to_owned()),
        };
        let (name, matches) = matches.subcommand().ok_or("name a command: --help lists them")?;
        let command =
            Command::deserialize(name.into_deserializer()).map_err(|e: serde::de::value::Error| e.to_string())?;
        let mut line = Self { command, rest, ..Self::default() };
        for argument in all.find_subcommand(name).into_iter().flat_map(clap::Command::get_arguments) {
            line.take(argument.get_id().as_str(), argument.get_action(), matches);
        }
        match line.words.first().filter(|_| command != Command::Text && !line.has("--replay")) {
            Some(word) => Err(format!(
                "cannot understand {word:?}: give a config as --config FILE, and a setting as key.path=value"
            )),
            None => Ok(line),
        }
    }

    fn take(&mut self, name: &str, action: &ArgAction, matches: &ArgMatches) {
        if matches!(action, ArgAction::SetTrue) {
            if name == "dry-run" {
                self.dry_run = matches.get_flag(name);
            } else if matches.get_flag(name) {
                self.switches.push(name.into());
                self.rest.push(format!("--{name}"));
            }
            return;
        }
        let Some(values) = matches.get_many::<String>(name) else { return };
        let mut values: Vec<String> = values.cloned().collect();
        match name {
            "config" => self.config = values.pop().map(PathBuf::from),
            "profile" => self.profile = values.pop(),
            "words" => {
                (self.overrides, self.words) = values.into_iter().partition(|word| is_override(word));
                self.rest.extend(self.words.clone());
            }
            _ => {
                self.options.insert(name.into(), values.last().cloned().unwrap_or_default());
                match &values[..] {
                    [value] if value.starts_with('-') => self.rest.push(format!("--{name}={value}")),
                    _ => self.rest.extend([format!("--{name}")].into_iter().chain(values)),
                }
            }
        }
    }

    pub fn has(&self, option: &str) -> bool {
        self.rest.iter().any(|word| word.split('=').next() == Some(option))
    }

    /// The value of one of the job's options, or of spark-shell's.
    pub fn value(&self, option: &str) -> Option<&str> {
        self.rest.iter().enumerate().rev().find_map(|(index, word)| match word.strip_prefix(option)? {
            "" => self.rest.get(index + 1).map(String::as_str),
            attached => attached.strip_prefix('='),
        })
    }
}

/// Takes out all but our own options and the overrides. The value of one of Spark's options may look like an override.
fn for_spark_shell(words: &mut Vec<String>) -> Vec<String> {
    let (mut theirs, mut rest) = (Vec::new(), words.split_off(1).into_iter().peekable());
    while let Some(word) = rest.next() {
        let name = word.split('=').next().unwrap_or("");
        let is_switch = ["--dry-run", "--dry_run"].contains(&name);
        let is_ours = is_switch || is_override(&word) || ["--config", "--profile"].contains(&name);
        let takes_value = word.starts_with("--") && name == word && !is_switch;
        let value = rest.next_if(|next| takes_value && !next.starts_with("--"));
        if is_ours { &mut *words } else { &mut theirs }.extend([word].into_iter().chain(value));
    }
    theirs
}

fn is_override(word: &str) -> bool {
    let is_key = |key: &str| key.chars().all(|c| c.is_ascii_alphanumeric() || "_.-".contains(c));
    word.starts_with(|c: char| c.is_ascii_alphabetic()) && word.split_once('=').is_some_and(|(key, _)| is_key(key))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> Result<CommandLine, String> {
        CommandLine::parse(line.split_whitespace().map(str::to_owned).collect())
    }

    #[test]
    fn the_value_of_an_option_is_not_taken_for_a_setting() {
        let parsed = parse("text similar --query a=b --json text.limit=3 --config=c.yaml --model day=1").unwrap();
        assert_eq!(parsed.rest, ["--model", "day=1", "--query", "a=b", "--json", "similar"]);
        assert_eq!((parsed.value("--model"), parsed.config.as_deref()), (Some("day=1"), Some("c.yaml".as_ref())));
        assert_eq!(parsed.overrides, ["text.limit=3"]);
        let shell = parse("shell --conf a.b=c -i x.scala --config c.yaml training.engine=torch --verbose").unwrap();
        assert_eq!(shell.rest, ["--conf", "a.b=c", "-i", "x.scala", "--verbose"]);
        assert_eq!((shell.overrides.len(), shell.config.is_some()), (1, true));
    }

    #[test]
    fn the_last_of_two_values_wins_in_either_spelling() {
        let parsed = parse("client --config a --output-dir x --config b --output_dir=y --dry_run").unwrap();
        assert_eq!((parsed.config.as_deref(), parsed.value("--output_dir")), (Some("b".as_ref()), Some("y")));
        assert!(parsed.dry_run);
        let replay = parse("monitor --replay a.log b.log monitor.env=x --output o c.log").unwrap();
        assert_eq!(replay.rest, ["--replay", "a.log", "--output", "o", "b.log", "c.log"]);
    }

    #[test]
    fn help_is_given_whatever_else_is_on_the_line() {
        for (line, words) in [("--help", "compare"), ("help predict", "--model"), ("shell --x -h", "spark-shell")] {
            assert!(parse(line).unwrap().help.unwrap().contains(words), "{line}");
        }
    }

    #[test]
    fn mistakes_are_named() {
        for (line, words) in [
            ("trian", "'train'"),
            ("train --epochs 3", "'--epochs'"),
            ("train my.yaml", "--config FILE"),
            ("train --config --dry-run", "a value is required for '--config"),
            ("cluster --resume", "--output_dir"),
            ("predict --model m --input i", "--output"),
        ] {
            assert!(parse(line).unwrap_err().contains(words), "{line}");
        }
    }
}
