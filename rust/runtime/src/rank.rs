//! One rank of a barrier stage, as the JVM describes it: it joins the ring, and opens its shards for the work.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use firesteel_cells::Source;
pub use firesteel_collective::Listener;
use firesteel_collective::{Options, Ring};
use firesteel_config::Config;
use firesteel_config::recipe::Difficulty;
use firesteel_score::engines::Device;
use firesteel_train::encoder::Encoder;
use firesteel_train::feed::{Batcher, BlockSize, Blocks, Rows, Shards, Split};
use firesteel_train::fit::Journal;
use firesteel_train::network::ModelSpec;
use firesteel_train::objective::{self, Assessed};
use firesteel_train::outcome::{Metrics, Outcome};
use firesteel_train::step::Pool;
use firesteel_train::{Error, Result};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::work::{Start, Work};
use crate::{Card, block, sizes};

/// What the JVM does for a rank.
pub trait Host: Journal {
    /// Passes a block's Arrow stream to `decode`.
    fn block(&self, split: Split, index: usize, decode: &dyn Fn(&[u8]) -> Result<Rows>) -> Result<Rows>;

    /// The `rehearsal.bin` of `training.init_from`, or no bytes.
    fn rehearsal(&self) -> Result<Vec<u8>>;
}

/// It has no `Debug`, so that the secret cannot reach a log.
#[derive(Deserialize, JsonSchema)]
pub struct Plan {
    #[schemars(with = "Value")]
    pub(crate) config: Config,
    /// The `model.json` of a stored model, which is then only tested.
    card: Option<String>,
    /// The `model.json` of `training.init_from`, if the run updates that model.
    base: Option<String>,
    /// For a trial of `tune`, which sees no test row: the losses that it must keep up with.
    pub(crate) bar: Option<Vec<f64>>,
    pub(crate) encoder: Value,
    pub(crate) classes: Vec<String>,
    unseen_classes: Vec<String>,
    /// Among `classes`, and after them `unseen_classes`.
    pub(crate) benign: Vec<usize>,
    /// The class for novel rows, under `training.novelty`.
    pub(crate) unknown: Option<usize>,
    /// Depends on the rows, and not on how they were sharded.
    fingerprint: String,
    pub(crate) max_steps: usize,
    /// What `training.time_limit` leaves for this attempt's training and test.
    seconds: Option<f64>,
    /// For training, validation and test: the rows of every rank, and this rank's blocks.
    rank_rows: [Vec<u64>; 3],
    blocks: [Vec<Block>; 3],
    budget_bytes: usize,
    rank: usize,
    pub(crate) addresses: Vec<String>,
    secret: String,
    attempt: u64,
    encrypt: bool,
    pub(crate) threads: usize,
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
    /// `rehearsal.bin`, or no bytes.
    pub rehearsal: Vec<u8>,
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
    let work = Work { plan, host, device, labels, batcher, shards, ring, source: &plan.source()? };
    let base = plan.base.as_deref().map(Card::parse).transpose()?.zip(weights);
    let start = match (stored.zip(weights), base) {
        (Some((card, weights)), _) => Start::Stored(card, weights),
        (None, Some((card, weights))) => Start::Update(card, weights),
        (None, None) => Start::New(weights),
    };
    work.finish(&*objective, start, deadline)
}

impl Plan {
    pub(crate) fn rows(&self) -> u64 {
        self.rank_rows[0].iter().sum()
    }

    fn source(&self) -> Result<Source> {
        Source::of_encoder(&self.encoder).map_err(|error| Error::Invalid(error.0))
    }

    /// The model that the config gives, with those of its default sizes that fit these weights, if any do.
    pub(crate) fn sized_for(&self, inputs: usize, weights: &[u8]) -> ModelSpec {
        let fits = |spec: &ModelSpec| {
            firesteel_torch::layout(spec).and_then(|layout| firesteel_formats::read_weights(weights, &layout)).is_ok()
        };
        let own = sizes::spec(&self.config, inputs, self.classes.len(), self.rows(), Difficulty::Usual);
        sizes::fitting(&self.config, own, self.rows(), fits)
    }

    pub(crate) fn data_digest(&self) -> String {
        let meaning = serde_json::json!([self.classes, self.encoder]).to_string();
        format!("{}-{:08x}", self.fingerprint, crc32fast::hash(meaning.as_bytes()))
    }

    pub(crate) fn outcome(&self, spec: &ModelSpec) -> Outcome {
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
            before: None,
        }
    }
}
