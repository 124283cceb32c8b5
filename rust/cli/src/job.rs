//! A command with its checked config, and what follows from the two.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use firesteel_arguments::{Command, CommandLine};
use firesteel_config::profile::Profile;
use firesteel_config::registry::ModelType;
use firesteel_config::{Config, nearest};

use crate::Result;
use crate::installation::{Installation, absolute};

/// File systems that Kerberos secures. Alluxio and the object stores have credentials of their own, and one that Spark
/// could not open would cost the job all its tokens.
const TOKEN_SCHEMES: [&str; 6] = ["hdfs", "webhdfs", "swebhdfs", "viewfs", "ofs", "o3fs"];

pub struct Job {
    pub arguments: CommandLine,
    /// Absolute.
    pub config_file: Option<PathBuf>,
    pub config: Config,
    pub profile: Option<Profile>,
}

impl Job {
    pub fn new(arguments: CommandLine, installation: Option<&Installation>) -> Result<Self> {
        let config_file = config_file(&arguments, installation).map(absolute).transpose()?;
        let config = match &config_file {
            Some(file) if file.exists() && !file.is_file() => {
                return Err(format!("the config {} is not a plain file: check --config", file.display()));
            }
            Some(file) => Config::read(file, &arguments.overrides),
            None => Config::parse(&[], &arguments.overrides),
        };
        let config = config.map_err(|error| error.0)?;
        if (arguments.command.is_train()
            || matches!(arguments.command, Command::Compare | Command::Tune | Command::Novelty))
            && config.data_source.train_path.is_none()
        {
            return Err("data_source.train_path is not set: name the training rows in the config".into());
        }
        if arguments.command == Command::Tune {
            config.check_tuning().map_err(|error| error.0)?;
        }
        if let Some(unknown) = models(&arguments).find(|name| ModelType::named(name).is_none()) {
            let all = ModelType::names().join(", ");
            return Err(format!("--models: no model is called {unknown:?}. There are {all}"));
        }
        Ok(Self { profile: profile(&arguments, &config)?, arguments, config_file, config })
    }

    /// A model on HDFS cannot be read from here, so `training.engine=torch` asks for libtorch in any case.
    pub fn needs_libtorch(&self) -> bool {
        let asked = self.config.training.engine == firesteel_config::training::Engine::Torch;
        match self.arguments.command {
            Command::Prepare | Command::Text => false,
            Command::Monitor | Command::Shell => asked,
            Command::Predict | Command::Evaluate | Command::Calibrate => {
                asked || ["--model", "--against"].into_iter().any(|option| is_of_torch(self.arguments.value(option)))
            }
            _ => {
                let (mut config, own) = (self.config.clone(), self.config.training.model_type.clone());
                let mut all: Vec<_> = models(&self.arguments).collect();
                all.extend(all.is_empty().then_some(own));
                all.extend(
                    config
                        .tuning
                        .model_type
                        .iter()
                        .filter(|_| self.arguments.command == Command::Tune)
                        .map(|name| name.trim().to_lowercase()),
                );
                is_of_torch(self.config.training.init_from.as_deref())
                    || all.into_iter().any(|model| {
                        config.training.model_type = model;
                        firesteel_runtime::needs_libtorch(&config)
                    })
            }
        }
    }

    pub fn uses_alluxio(&self) -> bool {
        let in_config = self.config.to_json().to_string().contains("\"alluxio://");
        in_config || self.arguments.rest.iter().any(|word| word.contains("alluxio://"))
    }

    /// The file systems that the config and the options name, as `scheme://authority`.
    pub fn file_systems(&self) -> BTreeSet<String> {
        let Config { data_source, artifact_storage, training, monitor, .. } = &self.config;
        let text =
            serde_json::json!([data_source, artifact_storage, training, monitor, self.arguments.options]).to_string();
        let named = |value: &str| {
            let (scheme, rest) = value.split_once("://")?;
            let authority = rest.split('/').next().filter(|authority| !authority.is_empty())?;
            TOKEN_SCHEMES.contains(&scheme).then(|| format!("{scheme}://{authority}"))
        };
        text.split('"').filter_map(named).collect()
    }

    /// The bytes that the job reads, if they all lie on this machine.
    pub fn local_input_bytes(&self) -> Option<u64> {
        let data = &self.config.data_source;
        match self.arguments.command {
            Command::Monitor | Command::Shell => None,
            Command::Predict | Command::Evaluate | Command::Calibrate | Command::Text => {
                bytes_under(local_path(self.arguments.value("--input").or(self.arguments.value("--model"))?)?, 3)
            }
            _ => [&data.train_path, &data.val_path, &data.test_path]
                .into_iter()
                .flatten()
                .map(|path| bytes_under(local_path(path)?, 3))
                .sum(),
        }
    }
}

/// Whether this location is a folder here, whose model runs on the torch engine only.
fn is_of_torch(location: Option<&str>) -> bool {
    let folder = location.and_then(local_path).and_then(firesteel_score::Model::find);
    let card = folder.and_then(|folder| std::fs::read_to_string(folder.join("model.json")).ok());
    card.is_some_and(|json| firesteel_runtime::model_needs_libtorch(&json))
}

/// Those that `compare` trains.
fn models(arguments: &CommandLine) -> impl Iterator<Item = String> {
    let names = arguments.value("--models").unwrap_or_default().split(',');
    names.map(|name| name.trim().to_lowercase()).filter(|name| !name.is_empty())
}

pub fn local_path(location: &str) -> Option<&Path> {
    let path = location.strip_prefix("file:").unwrap_or(location);
    (!path.contains("://")).then_some(Path::new(path))
}

fn bytes_under(path: &Path, depth: usize) -> Option<u64> {
    let metadata = path.metadata().ok()?;
    if !metadata.is_dir() {
        return Some(metadata.len());
    }
    path.read_dir().ok()?.map(|entry| bytes_under(&entry.ok()?.path(), depth.checked_sub(1)?)).sum()
}

/// A trained model brings its own settings, so its commands read config.yaml only for a profile.
fn config_file(arguments: &CommandLine, installation: Option<&Installation>) -> Option<PathBuf> {
    let optional = matches!(
        arguments.command,
        Command::Predict
            | Command::Incidents
            | Command::Serve
            | Command::Evaluate
            | Command::Calibrate
            | Command::Text
            | Command::Shell
    ) || arguments.has("--replay");
    if arguments.config.is_some() || (optional && arguments.profile.is_none()) {
        return arguments.config.clone();
    }
    let shipped = installation.map(|installation| installation.home.join("config.yaml"));
    [PathBuf::from("config.yaml")].into_iter().chain(shipped).find(|file| file.is_file())
}

fn profile(arguments: &CommandLine, config: &Config) -> Result<Option<Profile>> {
    let profiles = &config.profiles;
    let Some(name) = &arguments.profile else {
        let defaults: &[&str] = match arguments.command {
            Command::Demo => &[],
            Command::Cluster => &["spark-cluster", "spark"],
            Command::Client => &["spark-client", "spark"],
            _ => &["spark"],
        };
        return Ok(defaults.iter().find_map(|name| profiles.get(*name)).cloned());
    };
    match (profiles.get(name), nearest(name, profiles.keys().map(String::as_str))) {
        (Some(profile), _) => Ok(Some(profile.clone())),
        (None, Some(nearest)) => Err(format!("the config has no profile {name}. Did you mean {nearest}?")),
        (None, None) => Err(format!("the config has no profile {name}: add a top-level key that starts with spark")),
    }
}
