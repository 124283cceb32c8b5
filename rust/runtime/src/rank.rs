//! One rank of a barrier stage, from joining the ring to the finished model.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

pub use firesteel_collective::Listener;
use firesteel_collective::{Options, Ring, Wire};
use firesteel_config::Config;
use firesteel_config::recipe::Difficulty;
use firesteel_config::training::{Engine as Choice, Precision};
use firesteel_score::engines::{self, Device};
use firesteel_train::assess::{Alarm, Assessor, Benign, Probe};
use firesteel_train::encoder::Encoder;
use firesteel_train::feed::{Batcher, BlockSize, Blocks, Rows, Shards, Split};
use firesteel_train::fit::{Fitted, Identity, Journal, Pilot, Run, fit, saved_model};
use firesteel_train::network::{Family, ModelSpec};
use firesteel_train::objective::{self, Assessed};
use firesteel_train::outcome::{Metrics, Outcome};
use firesteel_train::step::Pool;
use firesteel_train::{Error, Result};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::{Card, block, sizes};

/// What the JVM does for a rank.
pub trait Host: Journal {
    /// Passes a block's Arrow stream to `decode`.
    fn block(&self, split: Split, index: usize, decode: &dyn Fn(&[u8]) -> Result<Rows>) -> Result<Rows>;
}

/// It has no `Debug`, so that the secret cannot reach a log.
#[derive(Deserialize, JsonSchema)]
pub struct Plan {
    #[schemars(with = "Value")]
    config: Config,
    /// The `model.json` of a stored model, which is then only tested.
    card: Option<String>,
    encoder: Value,
    classes: Vec<String>,
    unseen_classes: Vec<String>,
    /// Among `classes`, and after them `unseen_classes`.
    benign: Vec<usize>,
    /// The class for novel rows, under `training.novelty`.
    unknown: Option<usize>,
    /// Depends on the rows, and not on how they were sharded.
    fingerprint: String,
    max_steps: usize,
    /// What `training.time_limit` leaves for this attempt's training and test.
    seconds: Option<f64>,
    /// For training, validation and test: the rows of every rank, and this rank's blocks.
    rank_rows: [Vec<u64>; 3],
    blocks: [Vec<Block>; 3],
    budget_bytes: usize,
    rank: usize,
    addresses: Vec<String>,
    secret: String,
    attempt: u64,
    encrypt: bool,
    threads: usize,
    gpu: Option<usize>,
}

#[derive(Deserialize, JsonSchema)]
struct Block {
    rows: usize,
    /// Once it is decoded.
    bytes: usize,
}

/// The same on every rank, but for the times.
pub struct Finished {
    pub card: Card,
    /// `weights.safetensors`.
    pub weights: Vec<u8>,
    pub outcome: Outcome,
}

/// `host` is the address that Spark uses for the executor.
pub fn listen(config: &Config, host: &str) -> Result<Listener> {
    let ports = config.network.port_range().map_err(|error| Error::Invalid(error.0))?;
    Ok(Listener::bind(config.network.interface.as_deref().unwrap_or(host), ports)?)
}

struct Decoded<'a> {
    host: &'a dyn Host,
    columns: usize,
    objective: &'a dyn Assessed,
    labels: usize,
}

impl Blocks for Decoded<'_> {
    fn read(&self, split: Split, index: usize) -> Result<Rows> {
        let rows = self.host.block(split, index, &|stream| block::decode(stream, self.columns))?;
        self.objective.refusal(&rows.labels, self.labels).map_or(Ok(rows), |why| Err(Error::Invalid(why)))
    }
}

/// `weights` is the file of `training.init_from` or of the stored model, if there is one.
pub fn run(
    plan: &Plan,
    listener: Listener,
    weights: Option<&[u8]>,
    host: &dyn Host,
    cancel: Arc<AtomicBool>,
) -> Result<Finished> {
    let (training, network) = (&plan.config.training, &plan.config.network);
    let deadline = plan.seconds.map(|seconds| Instant::now() + Duration::from_secs_f64(seconds.max(0.0)));
    let timeout = Duration::from_secs_f64(network.timeout_seconds);
    let options =
        Options { secret: plan.secret.clone().into(), attempt: plan.attempt, encrypt: plan.encrypt, timeout, cancel };
    let ring = &mut Ring::connect(listener, plan.rank, &plan.addresses, options)?;

    let stored = plan.card.as_deref().map(Card::parse).transpose()?;
    let encoder = Encoder::from_json(&plan.encoder.to_string())?;
    let labels = plan.classes.len() + plan.unseen_classes.len();
    let inputs = encoder.width();
    let objective = match &stored {
        Some(card) => objective::of_model(card.model.task, card.alarm.clone()),
        None => {
            objective::of_training(training, serde_json::from_value(plan.encoder["source"]["target"].clone()).ok())?
        }
    };
    let source = Decoded { host, columns: encoder.columns(), objective: &*objective, labels };
    let sizes =
        plan.blocks.each_ref().map(|all| all.iter().map(|&Block { rows, bytes }| BlockSize { rows, bytes }).collect());
    let shards = &mut Shards::new(&source, sizes, plan.rank_rows.clone(), plan.budget_bytes);
    let device = Device { pool: Pool::new(plan.threads), gpu: plan.gpu };
    let batcher = &mut Batcher::new(encoder, device.pool.clone());
    let (spec, difficulty) = match &stored {
        Some(card) => (card.model.clone(), Difficulty::Usual),
        None => {
            let has_members = training.model().declaration().family == Family::FeedForward;
            let (objective, seed) = (&*objective, training.seed as u64);
            let pilot = Pilot { objective, labels, seed, deadline, has_members, batcher, shards, ring };
            plan.model(inputs, weights, host, pilot, &device)?
        }
    };
    let layout = firesteel_torch::layout(&spec)?;

    let (parameters, mut outcome) = match stored.as_ref().zip(weights) {
        Some((card, weights)) => (engines::parameters(card, weights)?.1, plan.outcome(&spec)),
        None => {
            let wire = if network.precision == Precision::Bf16 { Wire::Bf16 } else { Wire::F32 };
            let identity = Identity { model: spec.clone(), data: plan.data_digest() };
            let text = Some(&plan.config.text).filter(|_| !plan.config.data_source.text_columns.is_empty());
            let run = Run {
                training,
                objective: &*objective,
                identity,
                layout: &layout,
                labels,
                max_steps: plan.max_steps,
                wire,
                local_steps: network.local_steps,
                difficulty,
                deadline,
                unknown: plan.unknown,
                text,
                windows: plan.config.data_source.window.is_some(),
                journal: host,
                batcher,
                shards,
                ring,
            };
            let Fitted { recipe, local_steps, parameters, history, best_epoch, validation } =
                plan.train(run, weights, &device)?;
            let mut settings = recipe.settings();
            settings
                .extend(text.map(|text| format!("text.word_dropout={}", text.word_dropout_under(recipe.optimizer))));
            let block = format!("model_params.{}", spec.model_type);
            let ModelSpec { hidden_size, num_layers, dropout, members, .. } = spec;
            let sizes = [("hidden_size", hidden_size), ("num_layers", num_layers), ("members", members)];
            settings.extend(sizes.map(|(key, size)| format!("{block}.{key}={size}")));
            settings.extend([format!("{block}.dropout={dropout}"), format!("network.local_steps={local_steps}")]);
            (parameters, Outcome { settings, history, best_epoch, validation, ..plan.outcome(&spec) })
        }
    };

    // In f32 whatever the training's precision, so that the report tells what prediction will do.
    let mut engine = engines::open(training.engine, &spec, batcher.encoder(), &device, false)?;
    engine.load(&parameters)?;
    outcome.engine = engine.name().into();
    let has_test = shards.total(Split::Test) > 0;
    let mut assessor = Assessor { engine: engine.as_mut(), batcher, shards, ring, classes: spec.classes, labels };
    let (known, unseen): (Vec<usize>, Vec<usize>) = plan.benign.iter().partition(|&&class| class < plan.classes.len());
    let with_unseen = |benign: &Benign| Benign::new([benign.classes(), &unseen].concat()).unwrap_or(benign.clone());
    let alarm = match (stored, Benign::new(known)) {
        (Some(card), _) => card.alarm,
        (None, Some(benign)) => {
            let threshold = training.false_alarm_budget().map(|most| assessor.threshold(with_unseen(&benign), most));
            Some(Alarm { threshold: threshold.transpose()?, benign })
        }
        (None, None) => None,
    };
    if has_test {
        let probe = Probe { rows: training.importance_rows as u64, seed: training.seed as u64 };
        let alarm = alarm.as_ref().map(|alarm| Alarm { benign: with_unseen(&alarm.benign), ..*alarm });
        outcome.test = Some(objective::of_model(spec.task, alarm).test(&mut assessor, probe)?);
    }
    ring.finish()?;
    let weights = firesteel_formats::safetensors::write(&layout, &parameters);
    Ok(Finished {
        card: Card::new(spec, plan.classes.clone(), alarm, plan.encoder.clone(), &weights),
        weights,
        outcome,
    })
}

impl Plan {
    /// The sizes that the config leaves open are those of the checkpoints or of the `weights` to start from. Without
    /// either, they follow the number of rows and the `pilot`.
    fn model(
        &self,
        inputs: usize,
        weights: Option<&[u8]>,
        journal: &dyn Journal,
        pilot: Pilot,
        device: &Device,
    ) -> Result<(ModelSpec, Difficulty)> {
        let (config, rows) = (&self.config, self.rank_rows[0].iter().sum());
        let of = |difficulty| sizes::spec(config, inputs, self.classes.len(), rows, difficulty);
        let (mut spec, mut difficulty) = (of(Difficulty::Usual), Difficulty::Usual);
        if let Some(saved) = saved_model(journal, pilot.ring)? {
            spec = sizes::fitting(config, spec, rows, |spec| *spec == saved);
        } else if let Some(file) = weights {
            let read = |spec: &ModelSpec| firesteel_formats::read_weights(file, &firesteel_torch::layout(spec)?);
            spec = sizes::fitting(config, spec, rows, |spec| read(spec).is_ok());
        } else if self.max_steps == 1 && config.wants_pilot(rows) && pilot.shards.total(Split::Validation) > 0 {
            let small = Pilot::spec(&spec);
            let engine = engines::open(Choice::Fused, &small, pilot.batcher.encoder(), device, false)?;
            difficulty = pilot.judge(&small, engine, device.pool.clone())?;
            spec = of(difficulty);
        }
        Ok((spec, difficulty))
    }

    fn train(&self, run: Run, weights: Option<&[u8]>, device: &Device) -> Result<Fitted> {
        let (training, layout) = (run.training, run.layout);
        let parameters = match weights {
            Some(file) => {
                let mut parameters = firesteel_formats::read_weights(file, layout).map_err(|error| {
                    Error::Invalid(format!(
                        "training.init_from {}: {error}",
                        training.init_from.as_deref().unwrap_or("")
                    ))
                })?;
                run.objective.import(layout, &mut parameters);
                parameters
            }
            None => layout.initialise(training.seed as u64),
        };
        let wants_bf16 = training.precision == Precision::Bf16;
        let bf16 = wants_bf16 && firesteel_fused::bf16_supported();
        let engine = engines::open(training.engine, &run.identity.model, run.batcher.encoder(), device, bf16)?;
        let (name, inputs) = (engine.name(), run.identity.model.inputs);
        let bf16 = bf16 && name == "fused";
        if wants_bf16 && !bf16 {
            log::warn!("training.precision is bf16, but the {name} engine has no bf16 on this CPU: computing in f32");
        }
        if device.gpu.is_some() && training.engine == Choice::Auto && name == "fused" {
            log::warn!(
                "the task has a GPU, which the fused engine leaves idle: set training.engine to torch to use it"
            );
        }
        let counted = |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        log::info!(
            "{} with {inputs} inputs and {} parameters, on the {name} engine in {}: {} of {}",
            training.model_type,
            layout.size(),
            if bf16 { "bf16" } else { "f32" },
            counted(self.addresses.len(), "rank"),
            counted(self.threads, "thread")
        );
        fit(run, engine, device.pool.clone(), parameters)
    }

    fn data_digest(&self) -> String {
        let meaning = serde_json::json!([self.classes, self.encoder]).to_string();
        format!("{}-{:08x}", self.fingerprint, crc32fast::hash(meaning.as_bytes()))
    }

    fn outcome(&self, spec: &ModelSpec) -> Outcome {
        Outcome {
            model_type: spec.model_type.clone(),
            task: spec.task,
            engine: String::new(),
            classes: [&self.classes[..], &self.unseen_classes].concat(),
            settings: Vec::new(),
            history: Vec::new(),
            best_epoch: 0,
            validation: Metrics::new(),
            test: None,
        }
    }
}
