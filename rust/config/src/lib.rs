//! Every setting, declared once. A field's type, range and doc comment check users' files and make docs/config.md.

mod check;
pub mod data;
pub mod encoder;
mod load;
pub mod model;
pub mod monitor;
pub mod network;
pub mod profile;
pub mod recipe;
mod reference;
pub mod registry;
pub mod scala;
pub mod secrets;
pub mod text;
pub mod training;
pub mod tuning;
mod unused;

use std::collections::BTreeMap;

pub use check::nearest;
use recipe::Difficulty;
pub use reference::{generated, reference};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Names the key, what is wrong with it and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub String);

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Config {
    /// Names the Spark application.
    pub project_name: Option<String>,
    /// Where the data is meant to be. The paths decide; a disagreement is reported.
    pub active_storage: Option<ActiveStorage>,
    /// What to read. `data` is another name for this section.
    pub data_source: data::DataSource,
    /// How raw columns become a model's inputs.
    pub encoder: encoder::Encoding,
    /// Where results go.
    pub artifact_storage: ArtifactStorage,
    /// How to train.
    pub training: training::Training,
    /// A block for each model type, which overrides the block called `default`.
    pub model_params: BTreeMap<String, model::ModelParams>,
    /// The values that `tune` tries. Once a list is given, only the keys with a list are searched.
    pub tuning: tuning::Tuning,
    /// The connections between ranks.
    pub network: network::Network,
    /// The MLflow server that records each training run.
    pub mlflow: Mlflow,
    /// Live monitoring.
    pub monitor: monitor::Monitor,
    /// The text pipeline.
    pub text: text::Text,
    /// Every top-level key that starts with `spark` is a profile: a way to submit the job.
    #[serde(flatten)]
    pub profiles: BTreeMap<String, profile::Profile>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ActiveStorage {
    Alluxio,
    Hdfs,
    Local,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct ArtifactStorage {
    /// Replaces `{base_path}` in this section.
    pub base_path: Option<String>,
    /// Results go to `<output_dir>_<model>_<yyyyMMdd_HHmmss>`, unless `--output_dir` names the folder.
    pub output_dir: String,
}

impl Default for ArtifactStorage {
    fn default() -> Self {
        Self { base_path: None, output_dir: "results/run".into() }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Mlflow {
    /// The server's `http://` or `https://` address. An empty one turns tracking off. Default: `MLFLOW_TRACKING_URI`.
    pub tracking_uri: Option<String>,
    /// It is made if it is missing. Default: `MLFLOW_EXPERIMENT_NAME` or `MLFLOW_EXPERIMENT_ID`, else `project_name`, else
    /// `firesteel`.
    pub experiment: Option<String>,
    /// Default: the name of the result folder.
    pub run_name: Option<String>,
}

impl Config {
    /// Checks what a key's own type and range cannot, and fills in the defaults that depend on other keys.
    fn resolve(&mut self) -> Result<()> {
        self.data_source.resolve()?;
        self.encoder.resolve()?;
        self.training.resolve()?;
        model::check(self)?;
        self.network.resolve()?;
        self.monitor.resolve()?;
        self.text.resolve()?;
        self.profiles.iter_mut().try_for_each(|(name, profile)| profile.resolve(name))
    }

    /// The sizes of the model to train, before the rows have been counted.
    pub fn sizes(&self) -> model::Sizes {
        self.sizes_for(u64::MAX, Difficulty::Usual)
    }

    pub fn sizes_for(&self, rows: u64, difficulty: Difficulty) -> model::Sizes {
        model::sizes(&self.model_params, &self.training, rows, difficulty)
    }

    /// Whether a pilot run is to find the [`Difficulty`] of this many rows of one time step.
    pub fn wants_pilot(&self, rows: u64) -> bool {
        model::wants_pilot(self, rows)
    }

    /// For the JVM, passwords included.
    pub fn to_json(&self) -> serde_json::Value {
        serde_json::to_value(self).expect("a config has only string keys")
    }

    /// With the defaults that depend on the model and the schedule written out.
    pub fn effective(&self) -> Self {
        let mut whole = self.clone();
        let (few, many) = (self.sizes_for(0, Difficulty::Usual), self.sizes());
        let mut sizes = model::ModelParams::from(many);
        // What the rows will decide stays open.
        sizes.dropout = sizes.dropout.filter(|_| few.dropout == many.dropout);
        sizes.members = sizes.members.filter(|_| few.members == many.members);
        whole.model_params.insert(self.training.model_type.clone(), sizes);
        let windows = self.data_source.window.is_some();
        whole.training.spell_out(windows);
        let is_forecast = windows && self.training.task == training::Task::Regression;
        // Bins and thresholds would let an autoencoder learn one period by heart.
        let is_plain = self.training.task == training::Task::Anomaly;
        whole.encoder.bins.get_or_insert(if is_plain { 0 } else { encoder::BINS });
        whole.encoder.thresholds.get_or_insert(if is_forecast || is_plain { 0 } else { encoder::THRESHOLDS });
        let is_feed_forward = self.training.model().declaration().family == registry::Family::FeedForward && !is_plain;
        whole
            .encoder
            .special_values
            .get_or_insert(if is_feed_forward && self.encoder.preset == encoder::Preset::Default { 96 } else { 0 });
        whole
    }

    /// A config file that gives this run again, with every default written out and every password hidden.
    pub fn to_yaml(&self) -> String {
        let mut whole = self.effective();
        if self.wants_pilot(u64::MAX) {
            // Sizes that are written out would keep the pilot from running.
            whole.model_params.clone_from(&self.model_params);
        }
        let mut tree = whole.to_json();
        secrets::take(&mut tree);
        serde_yaml::to_string(&tree).expect("JSON is YAML")
    }
}

fn schema() -> serde_json::Value {
    let settings = schemars::generate::SchemaSettings::draft2020_12().with(|s| s.inline_subschemas = true);
    settings.into_generator().into_root_schema_for::<Config>().to_value()
}
