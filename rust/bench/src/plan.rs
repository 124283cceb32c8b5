//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use firesteel_fused::Isa;

use crate::Result;

pub const MODELS: [&str; 5] = ["rnn", "gru", "lstm", "transformer", "mlp"];

pub struct Plan {
    pub parts: Vec<String>,
    /// Empty leaves it to each part.
    models: Vec<&'static str>,
    /// `None` leaves it to each part.
    pub repeats: Option<usize>,
    /// Of one measurement without Spark.
    pub duration: Duration,
    /// Values in a time step.
    pub features: usize,
    pub isa: Isa,
    pub peer: bool,
    pub json: bool,
    /// The data of `job`: sets by name, or else the user's own files, label and columns to drop.
    pub sets: Vec<String>,
    pub files: Vec<String>,
    pub label: Option<String>,
    pub drop: String,
    /// LightGBM's rates and leaves.
    pub trees: Vec<(f64, usize)>,
    pub spark_trees: bool,
    pub plot: PathBuf,
}

pub fn choose<T: Copy>(what: &str, name: &str, from: &[T], name_of: impl Fn(T) -> &'static str) -> Result<T> {
    from.iter().copied().find(|&item| name_of(item).eq_ignore_ascii_case(name)).ok_or_else(|| {
        let names: Vec<_> = from.iter().map(|&item| name_of(item)).collect();
        format!("there is no {what} '{name}' here: choose from {}", names.join(", ")).into()
    })
}

fn number<T: std::str::FromStr + PartialOrd + std::fmt::Display>(
    flag: &str,
    text: &str,
    least: T,
    most: T,
) -> Result<T> {
    let parsed = text.parse().ok().filter(|value| (&least..=&most).contains(&value));
    Ok(parsed.ok_or_else(|| format!("{flag} takes a number from {least} to {most}, not '{text}'"))?)
}

impl Plan {
    pub fn parse(mut arguments: impl Iterator<Item = String>) -> Result<Self> {
        let mut plan = Self {
            parts: Vec::new(),
            models: Vec::new(),
            repeats: None,
            duration: Duration::from_secs(1),
            features: 43,
            isa: Isa::best(),
            peer: true,
            json: false,
            sets: vec!["flows".into()],
            files: Vec::new(),
            label: None,
            drop: String::new(),
            trees: vec![(0.2, 64), (0.4, 64), (0.3, 31), (0.2, 255)],
            spark_trees: true,
            plot: "results/bench-job.svg".into(),
        };
        while let Some(argument) = arguments.next() {
            let mut value = || arguments.next().ok_or_else(|| format!("{argument} needs a value"));
            match argument.as_str() {
                "--json" => plan.json = true,
                "--no-peer" => plan.peer = false,
                "--repeats" => plan.repeats = Some(number(&argument, &value()?, 1, 100)?),
                "--seconds" => plan.duration = Duration::from_secs_f64(number(&argument, &value()?, 0.01, 600.0)?),
                "--features" => plan.features = number(&argument, &value()?, 1, 10_000)?,
                "--kernels" => plan.isa = choose("instruction set", &value()?, &Isa::available(), Isa::name)?,
                "--models" => {
                    let model = |name| choose("model", name, &MODELS, |model| model);
                    plan.models = value()?.split(',').map(model).collect::<Result<_>>()?;
                }
                "--sets" => plan.sets = value()?.split(',').map(String::from).collect(),
                "--files" => plan.files = value()?.split(',').map(String::from).collect(),
                "--label" => plan.label = Some(value()?),
                "--drop" => plan.drop = value()?,
                "--no-spark-trees" => plan.spark_trees = false,
                "--trees" => {
                    let setting = |text: &str| {
                        let (rate, leaves) =
                            text.split_once('x').ok_or("--trees takes a list such as 0.2x64,0.3x31")?;
                        Ok((number(&argument, rate, 0.001, 1.0)?, number(&argument, leaves, 2, 4096)?))
                    };
                    plan.trees = value()?.split(',').map(setting).collect::<Result<_>>()?;
                }
                "--plot" => plan.plot = value()?.into(),
                flag if flag.starts_with('-') => return Err(format!("there is no option {flag}: see --help").into()),
                _ => plan.parts.push(argument),
            }
        }
        Ok(plan)
    }

    /// For the parts without Spark.
    pub fn quick_repeats(&self) -> usize {
        self.repeats.unwrap_or(3)
    }

    /// The models that were asked for, or else `usual`.
    pub fn models_or(&self, usual: &[&'static str]) -> Vec<&'static str> {
        if self.models.is_empty() { usual.to_vec() } else { self.models.clone() }
    }

    /// Those of them that take sequences, and that users run under TorchDistributor.
    pub fn sequence_models(&self) -> Vec<&'static str> {
        self.models_or(&MODELS).into_iter().filter(|&model| model != "mlp").collect()
    }
}
