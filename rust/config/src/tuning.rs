//! The search of `tune`. It begins with the defaults, and then moves one setting at a time from the best trial so far. A
//! move that clearly helps is made again. The next trial is a function of the earlier ones, so a search can be taken up
//! again.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Config;
use crate::registry::{Family, ModelType};
use crate::training::Metric;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Tuning {
    /// Default: `training.model_type`, and beside it `mlp` for single rows or `gru` for sequences.
    pub model_type: Vec<String>,
    /// Default: 32 to 512.
    pub hidden_size: Vec<u32>,
    /// Default: 1 to 4.
    pub num_layers: Vec<u32>,
    /// Default: 1 to 32.
    pub members: Vec<u32>,
    /// Default: 0 to 0.5.
    pub dropout: Vec<f64>,
    /// Default: 0.0005 to 0.02.
    pub learning_rate: Vec<f64>,
    /// Default: 0.003 to 1.
    pub weight_decay: Vec<f64>,
    /// Default: 2 to 150.
    pub epochs: Vec<u32>,
}

/// A finished run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Trial {
    pub model_type: String,
    /// What set it apart from the best trial before it.
    pub change: String,
    /// All that it chose, each as `key.path=value`.
    pub settings: Vec<String>,
    /// On the validation rows, after each epoch.
    pub losses: Vec<f64>,
    /// Its accuracy, macro F1 or RMSE there, by name.
    pub figures: Vec<(String, f64)>,
    pub seconds: f64,
    /// Whether the end of the time changed its schedule, so that its settings would not repeat it.
    pub hurried: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Proposal {
    pub change: String,
    pub settings: Vec<String>,
    /// The losses of the best trial, which this one must keep up with.
    pub bar: Vec<f64>,
}

/// The keys in the order in which they are moved, each with its usual values and the power by which time follows it.
const KEYS: [(&str, &[f64], f64); 7] = [
    ("dropout", &[0.0, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5], 0.0),
    ("epochs", &[2.0, 3.0, 5.0, 7.0, 10.0, 16.0, 25.0, 40.0, 64.0, 100.0, 150.0], 1.0),
    ("learning_rate", &[0.0005, 0.001, 0.002, 0.004, 0.007, 0.012, 0.02], 0.0),
    ("weight_decay", &[0.003, 0.01, 0.03, 0.1, 0.3, 1.0], 0.0),
    ("members", &[1.0, 4.0, 8.0, 16.0, 32.0], 0.8),
    ("num_layers", &[1.0, 2.0, 3.0, 4.0], 1.0),
    ("hidden_size", &[32.0, 64.0, 128.0, 256.0, 384.0, 512.0], 1.6),
];

/// A value this near to the present one is no move.
const LEAST_MOVE: f64 = 1.2;

/// A move must take this share off the loss to be repeated before the others are tried. Seeds differ by as much.
const CLEAR_GAIN: f64 = 0.005;

fn path(key: &str, model: &str) -> String {
    let is_of_model = ["dropout", "members", "num_layers", "hidden_size"].contains(&key);
    if is_of_model { format!("model_params.{model}.{key}") } else { format!("training.{key}") }
}

impl Trial {
    pub fn value(&self, key: &str) -> Option<f64> {
        let start = path(key, &self.model_type) + "=";
        self.settings.iter().rev().find_map(|setting| setting.strip_prefix(&start)?.parse().ok())
    }

    pub fn figure(&self, name: &str) -> Option<f64> {
        self.figures.iter().find(|figure| figure.0 == name).map(|figure| figure.1)
    }

    pub fn loss(&self) -> f64 {
        self.losses.iter().copied().fold(f64::INFINITY, f64::min)
    }

    pub fn is_dropped(&self) -> bool {
        self.value("epochs").is_some_and(|epochs| (self.losses.len() as f64) < epochs)
    }
}

impl Tuning {
    fn given(&self, key: &str) -> Vec<f64> {
        serde_json::from_value(serde_json::json!(self)[key].take()).unwrap_or_default()
    }

    /// Each value of a list, as a setting.
    pub(crate) fn settings(&self, model: &str) -> Vec<String> {
        let of_key = |key| self.given(key).into_iter().map(move |value| format!("{}={value}", path(key, model)));
        let models = self.model_type.iter().map(|name| format!("training.model_type={name}"));
        KEYS.iter().flat_map(|key| of_key(key.0)).chain(models).collect()
    }
}

impl Config {
    /// Refuses a value in `tuning` that its key does not take.
    pub fn check_tuning(&self) -> crate::Result<()> {
        let whole = self.to_json().to_string();
        self.tuning.settings(&self.training.model_type).into_iter().try_for_each(|setting| {
            Self::parse(whole.as_bytes(), &[setting]).map(drop).map_err(|why| crate::Error(format!("tuning: {why}")))
        })
    }

    /// The loss varies less by chance than an accuracy does, so it decides, unless the user goes by macro F1.
    pub fn best_trial(&self, trials: &[Trial]) -> Option<usize> {
        let by_f1 = self.training.best_metric == Metric::MacroF1;
        let cost = |trial: &Trial| trial.figure("val_macro_f1").filter(|_| by_f1).map_or(trial.loss(), |f1| -f1);
        let eligible =
            (0..trials.len()).filter(|&at| !trials[at].losses.is_empty() && (at == 0 || !trials[at].hurried));
        eligible.min_by(|&a, &b| cost(&trials[a]).total_cmp(&cost(&trials[b])))
    }

    /// Nothing if all is tried that fits in the `seconds` left. Rows of several steps are `sequences`.
    pub fn next_trial(&self, trials: &[Trial], seconds: f64, sequences: bool) -> Option<Proposal> {
        let models = self.models_to_try(sequences);
        let Some(best) = self.best_trial(trials).map(|at| &trials[at]) else {
            return models.get(trials.len()).map(|model| self.opening(model, Vec::new()));
        };
        let untried = models.iter().find(|model| trials.iter().all(|trial| trial.model_type != **model));
        if let Some(model) = untried.filter(|_| trials[0].seconds < seconds) {
            return Some(self.opening(model, best.losses.clone()));
        }
        // When the best trial has no move left, the next best have theirs.
        let mut ranked: Vec<_> = trials.iter().filter(|trial| !trial.losses.is_empty()).collect();
        ranked.sort_by(|a, b| (*b == best).cmp(&(*a == best)).then(a.loss().total_cmp(&b.loss())));
        let found = ranked.into_iter().find_map(|from| self.moved(from, trials, seconds));
        found.map(|(change, settings)| Proposal { change, settings, bar: best.losses.clone() })
    }

    fn models_to_try(&self, sequences: bool) -> Vec<String> {
        let mut all: Vec<_> = self.tuning.model_type.iter().map(|name| name.trim().to_lowercase()).collect();
        if all.is_empty() {
            all.push(self.training.model_type.clone());
            all.extend((self.tuning == Tuning::default()).then(|| if sequences { "gru" } else { "mlp" }.into()));
            all.dedup();
        }
        all
    }

    /// A model's defaults, or the middle of each list that the user gave.
    fn opening(&self, model: &str, bar: Vec<f64>) -> Proposal {
        let middle = |key| {
            let values = self.ladder(key, &[], model);
            values.get(values.len() / 2).map(|value| format!("{}={value}", path(key, model)))
        };
        let mut settings: Vec<_> = KEYS.iter().filter_map(|key| middle(key.0)).collect();
        if !self.tuning.learning_rate.is_empty() && self.training.classifies_under_muon() {
            // A rate alone would select AdamW.
            settings.push("training.optimizer=muon".into());
        }
        settings.push(format!("training.model_type={model}"));
        Proposal { change: format!("model_type={model}"), settings, bar }
    }

    /// The values that a key may take, ascending. One that the config sets has none.
    fn ladder(&self, key: &str, usual: &[f64], model: &str) -> Vec<f64> {
        let (mut values, tree) = (self.tuning.given(key), self.to_json());
        let blocks = [&tree["training"], &tree["model_params"][model], &tree["model_params"]["default"]];
        if self.tuning == Tuning::default() && blocks.iter().all(|block| block[key].is_null()) {
            values = usual.into();
        }
        let has_members = ModelType::named(model).is_some_and(|kind| kind.declaration().family == Family::FeedForward);
        values.retain(|_| key != "members" || has_members);
        values.sort_by(f64::total_cmp);
        values
    }

    /// The first move that is new and fits: the one that led to `from`, if it gained clearly, and then those that were tried least.
    fn moved(&self, from: &Trial, trials: &[Trial], seconds: f64) -> Option<(String, Vec<String>)> {
        let mut earlier = trials.iter().take_while(|&trial| trial != from);
        let has_gained = earlier.all(|trial| from.loss() < trial.loss() * (1.0 - CLEAR_GAIN));
        let mut moves = Vec::new();
        for (up, (key, usual, power)) in [true, false].into_iter().flat_map(|up| KEYS.map(|key| (up, key))) {
            let (Some(now), ladder) = (from.value(key), self.ladder(key, usual, &from.model_type)) else { continue };
            let least = if self.tuning == Tuning::default() { LEAST_MOVE } else { 1.0 + 1e-6 };
            let next = match up {
                true => ladder.into_iter().find(|&value| value > now * least),
                false => ladder.into_iter().rfind(|&value| value < now / least),
            };
            let Some(next) = next else { continue };
            let mut settings = from.settings.clone();
            settings.retain(|setting| !setting.starts_with(&(path(key, &from.model_type) + "=")));
            settings.push(format!("{}={next}", path(key, &from.model_type)));
            let wanted = Trial { settings, ..from.clone() };
            let is_same = |trial: &Trial| {
                trial.model_type == wanted.model_type
                    && KEYS.iter().all(|key| trial.value(key.0) == wanted.value(key.0))
            };
            let whole = from.seconds * from.value("epochs").unwrap_or(1.0) / from.losses.len() as f64;
            let needed = whole * if power > 0.0 { (next / now).powf(power) } else { 1.0 };
            if needed < seconds && !trials.iter().any(is_same) {
                let way = format!("{key} {}", if up { "up" } else { "down" });
                let tried = trials.iter().filter(|trial| trial.change.starts_with(&way)).count();
                let is_back = from.change.starts_with(key) && !from.change.starts_with(&way);
                let rank =
                    if has_gained && from.change.starts_with(&way) { 0 } else { 1 + tried + usize::from(is_back) };
                moves.push((rank, format!("{way} to {next}"), wanted.settings));
            }
        }
        let (_, change, mut settings) = moves.into_iter().min_by_key(|found| found.0)?;
        settings.push(format!("training.model_type={}", from.model_type));
        Some((change, settings))
    }
}

/// Whether a run with these losses, of so many `epochs`, is clearly behind the `bar` at the same part of its schedule.
pub fn is_behind(losses: &[f64], epochs: usize, bar: &[f64]) -> bool {
    let done = losses.len() as f64 / epochs as f64;
    let least = |some: &[f64]| some.iter().copied().fold(f64::INFINITY, f64::min);
    let reached = (done * bar.len() as f64) as usize;
    (0.3..0.8).contains(&done) && least(losses) > least(&bar[..reached]) * (1.0 + 0.1 * (0.9 - done))
}
