use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct DataSource {
    /// Replaces `{base_path}` in this section.
    pub base_path: Option<String>,
    /// The training rows: a file, a folder, a glob or a table.
    pub train_path: Option<String>,
    /// The validation rows. Default: `val_df.parquet` beside a Parquet `train_path`, else 15% of the training rows.
    pub val_path: Option<String>,
    /// The test rows. Default: `test_df.parquet` beside that `val_df.parquet`, else 15% of the training rows.
    pub test_path: Option<String>,
    /// A saved `StringIndexerModel` with the class names. Default for prepared data: `label_indexer` beside
    /// `train_path`.
    pub label_indexer_path: Option<String>,
    /// Where shards are staged; every executor must reach it. Default: the JVM's temporary folder under a local
    /// master, else `.firesteel` in the user's home folder on the default file system.
    pub temp_dir: Option<String>,
    /// `csv`, `tsv`, `jsonl`, `zeek`, `nfdump`, `arff`, `svmlight`, `key_value`, `parquet`, `fixed_width`, `table`, or
    /// the name of any Spark source, such as `jdbc` or `orc`. Default: by the files' extension, or else by their first
    /// lines.
    pub format: Option<String>,
    /// The reader's options. Passwords among them stay out of logs and results.
    pub options: BTreeMap<String, String>,
    /// The columns of CSV files without a header: their names, or one file that lists them.
    pub column_names: Vec<String>,
    /// For fixed-width records, a CSV of `name,start,end`; positions count from 1, and the end is included.
    pub layout: Option<String>,
    /// Words and numbers that mean "no value", besides the usual ones such as an empty cell, `NaN` and `null`.
    pub missing_values: Vec<String>,
    /// The run fails when more than this share of an input's rows is malformed.
    #[schemars(range(min = 0, max = 1))]
    pub max_malformed_share: f64,
    /// The column with the class, or with the number that regression predicts. Default: `label`.
    pub label_column: Option<String>,
    /// The class of rows without a label, such as `benign` where only attacks have one. With `n/a` they are left out.
    /// Default: they are left out too, unless they are a fifth of the rows and no class is benign, which stops the run.
    pub missing_label: Option<String>,
    /// For files that hold one class each: the class is the name of the `file`, without its ending, or of its `folder`.
    pub label_from: Option<LabelFrom>,
    /// A column of ML vectors, of arrays, or of arrays of time steps, which is used as it is. Default:
    /// `scaled_features`, `features`, or the only such column; without one, the other columns go through the encoder.
    pub features_column: Option<String>,
    /// Columns of text to classify, through the text pipeline.
    pub text_columns: Vec<String>,
    /// The column with each row's weight in the loss. Default for prepared files: `weight`, if there is one.
    pub weight_column: Option<String>,
    /// Columns that are not features.
    pub drop_columns: Vec<String>,
    /// Columns that stay features even if they look like addresses, times, row ids or copies of the label.
    pub keep_columns: Vec<String>,
    /// A label column, and columns to drop, for inputs that have that column. `config.yaml` names those of the NetFlow
    /// research sets here. `label_column` and `drop_columns` win.
    pub fallback: Option<Fallback>,
    /// How validation and test rows are held out. `random` draws them from each class, `time` takes the latest,
    /// `group` keeps the rows of each group together, and `distinct` the rows that have the same features. With
    /// host features, the default is `time`.
    pub split: Split,
    /// The column with the time, or the columns that name a group. Default for `time`: the first that holds times.
    pub split_by: Vec<String>,
    /// The pattern of the times that `split` and `hosts` go by, where they do not start with the year, such as `d/M/yyyy H:mm`.
    pub time_format: Option<String>,
    /// Makes each row the last step of a sequence of earlier rows.
    pub window: Option<Window>,
    /// Adds to each flow what its hosts did lately, and names the columns by which `incidents` groups alarms.
    pub hosts: Hosts,
    /// Classes with fewer rows in `train_path` are left out of training, validation and test.
    #[schemars(range(min = 1))]
    pub min_class_size: u64,
    /// A class weighs in proportion to its rows to the power of minus this: 0 is no weighting, 1 is inverse
    /// frequency. Default: 0 with a weight column, and 1 under the `notebook` preset. Otherwise only classes with
    /// under 0.2% of the rows are weighted up, by the square root of their shortfall.
    #[schemars(range(min = 0, max = 2))]
    pub class_weight_exponent: Option<f64>,
    /// The class of harmless rows, or a list of them, in which `*` stands for any text. Default: the one called `benign`
    /// or `normal`, in any letter case, or else the first of the two classes 0 and 1, or false and true.
    pub benign_label: Option<Labels>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(untagged)]
#[schemars(inline)]
pub enum Labels {
    One(String),
    Several(Vec<String>),
}

/// A list of one is written as that name.
impl Serialize for Labels {
    fn serialize<S: serde::Serializer>(&self, out: S) -> std::result::Result<S::Ok, S::Error> {
        match self {
            Self::One(name) => name.serialize(out),
            Self::Several(names) if names.len() == 1 => names[0].serialize(out),
            Self::Several(names) => names.serialize(out),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Split {
    Random,
    Time,
    Group,
    Distinct,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum LabelFrom {
    File,
    Folder,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Window {
    /// The columns that name a series, such as a source address. Without any, all rows are one series.
    #[serde(default)]
    pub key: Vec<String>,
    /// The column with the time: numbers, timestamps, or text such as `2024-02-01 13:05:00`.
    pub order_by: String,
    /// The most rows in a window.
    #[schemars(range(min = 1, max = 1000))]
    pub length: usize,
    /// The pattern of times written another way, such as `d/M/yyyy H:mm`.
    pub time_format: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Hosts {
    /// Adds the host features of docs/detecting.md.
    pub enabled: bool,
    /// The column with a flow's time. Default, as for the next four: found by its usual name.
    pub time: Option<String>,
    /// The column with the address that a flow comes from.
    pub source: Option<String>,
    /// The column with the address that it goes to.
    pub destination: Option<String>,
    /// The column with the port that it goes to.
    pub port: Option<String>,
    /// The columns whose sum is its size.
    pub bytes: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Fallback {
    /// The label of an input that has this column, unless it has a column `label` that is not among those to drop.
    pub label_column: String,
    /// Left out of such an input, where it has them.
    #[serde(default)]
    pub drop_columns: Vec<String>,
}

impl Default for DataSource {
    fn default() -> Self {
        Self {
            base_path: None,
            train_path: None,
            val_path: None,
            test_path: None,
            label_indexer_path: None,
            temp_dir: None,
            format: None,
            options: BTreeMap::new(),
            column_names: Vec::new(),
            layout: None,
            missing_values: Vec::new(),
            max_malformed_share: 0.01,
            label_column: None,
            missing_label: None,
            label_from: None,
            features_column: None,
            text_columns: Vec::new(),
            weight_column: None,
            drop_columns: Vec::new(),
            keep_columns: Vec::new(),
            fallback: None,
            split: Split::Random,
            split_by: Vec::new(),
            time_format: None,
            window: None,
            hosts: Hosts::default(),
            min_class_size: 1,
            class_weight_exponent: None,
            benign_label: None,
        }
    }
}

impl DataSource {
    pub(crate) fn resolve(&mut self) -> Result<()> {
        self.benign_label.take_if(|labels| *labels == Labels::Several(Vec::new()));
        let inputs = [
            ("features_column", self.features_column.is_some()),
            ("text_columns", !self.text_columns.is_empty()),
            ("window", self.window.is_some()),
            ("hosts.enabled", self.hosts.enabled),
        ];
        let names = [("layout", self.layout.is_some()), ("column_names", !self.column_names.is_empty())];
        for rivals in [&inputs[..], &names[..]] {
            let mut given = rivals.iter().filter(|(_, given)| *given);
            if let (Some((first, _)), Some((second, _))) = (given.next(), given.next()) {
                return Err(Error(format!(
                    "data_source.{first} and data_source.{second} exclude each other: keep one"
                )));
            }
        }
        let fault = match (self.split, self.split_by.len()) {
            (Split::Random | Split::Distinct, 1..) => {
                Some("split_by needs data_source.split: set that to time or group")
            }
            (Split::Time, 2..) => Some("split_by must name one column, since data_source.split is time"),
            (Split::Group, 0) => Some("split_by is missing: name the columns that make a group, such as a host"),
            (Split::Time | Split::Group | Split::Distinct, _) if self.window.is_some() => {
                Some("split must be left out with data_source.window, which splits by its own key and time")
            }
            _ => None,
        };
        if let Some(fault) = fault {
            return Err(Error(format!("data_source.{fault}")));
        }
        let fixed_width = self.format.as_ref().is_some_and(|f| f.to_lowercase().replace('-', "_") == "fixed_width");
        if fixed_width && self.layout.is_none() {
            return Err(Error("data_source.layout is missing: the format fixed_width needs it".into()));
        }
        if let Some(name) = self.keep_columns.iter().find(|name| self.drop_columns.contains(name)) {
            return Err(Error(format!("{name} is in both data_source.keep_columns and drop_columns: take it off one")));
        }
        Ok(())
    }
}
