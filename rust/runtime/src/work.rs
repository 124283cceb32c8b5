//! What a rank does with its shards: it sizes the model, trains it, sets its threshold and tests it.

use std::time::Instant;

use firesteel_cells::Source;
use firesteel_collective::{Ring, Wire};
use firesteel_config::recipe::Difficulty;
use firesteel_config::training::{Engine as Choice, Precision};
use firesteel_score::engines::{self, Device};
use firesteel_train::assess::{Alarm, Assessor, Benign, Probe};
use firesteel_train::engine::Engine;
use firesteel_train::feed::{Batcher, Rehearsal, Rows, Shards, Split, sample_for_rehearsal};
use firesteel_train::fit::{Fitted, Identity, Pilot, Run, fit, saved_model};
use firesteel_train::network::{Family, ModelSpec, Task};
use firesteel_train::objective::{self, Assessed};
use firesteel_train::outcome::{Outcome, Tested};
use firesteel_train::{Error, Result};

use crate::rank::{Finished, Host, Plan};
use crate::{Card, sizes, update};

pub(crate) enum Start<'a> {
    /// A model that is only tested.
    Stored(Card, &'a [u8]),
    /// A model that learns further rows.
    Update(Card, &'a [u8]),
    /// With the first weights, if the user has given them.
    New(Option<&'a [u8]>),
}

pub(crate) struct Work<'a, 'b> {
    pub plan: &'a Plan,
    pub host: &'a dyn Host,
    pub source: &'a Source,
    pub device: Device,
    /// The model's classes, and those that only validation or test rows have.
    pub labels: usize,
    pub batcher: &'a mut Batcher,
    pub shards: &'a mut Shards<'b>,
    pub ring: &'a mut Ring,
}

impl Work<'_, '_> {
    pub fn finish(mut self, objective: &dyn Assessed, start: Start, deadline: Option<Instant>) -> Result<Finished> {
        let plan = self.plan;
        let (spec, difficulty) = self.model(&start, objective, deadline)?;
        let layout = firesteel_torch::layout(&spec)?;
        let stored_sample = self.host.rehearsal()?;
        let earlier = match start {
            Start::Update(..) | Start::Stored(..) if !stored_sample.is_empty() => {
                update::read_sample(&stored_sample, self.source.columns)?
            }
            _ => Rows::default(),
        };
        let (parameters, mut outcome) = match &start {
            Start::Stored(card, weights) => (engines::parameters(card, weights)?.1, plan.outcome(&spec)),
            _ => self.train(&spec, &start, &earlier, objective, difficulty, deadline)?,
        };

        let mut engine = self.scoring(&spec, &parameters)?;
        outcome.engine = engine.name().into();
        let alarm = self.alarm(&spec, &start, engine.as_mut())?;
        let mut rehearsal = Vec::new();
        if plan.bar.is_none() {
            let importance_rows = plan.config.training.importance_rows as u64;
            outcome.test = self.test(&spec, engine.as_mut(), alarm.as_ref(), importance_rows)?;
            if let Start::Update(card, weights) = &start {
                let mut old = self.scoring(&spec, &update::grown(card, weights, &spec, update::SILENT)?.1)?;
                outcome.before = self.test(&spec, old.as_mut(), card.alarm.as_ref(), 0)?;
            }
            if plan.rows() > 0 {
                let classes = if spec.task == Task::Classification { spec.classes } else { 1 };
                rehearsal = update::write_sample(&sample_for_rehearsal(self.shards, self.ring, classes, &earlier)?);
            }
        }
        self.ring.finish()?;
        let weights = firesteel_formats::safetensors::write(&layout, &parameters);
        let card = Card::new(spec, plan.classes.clone(), alarm, plan.encoder.clone(), &weights);
        Ok(Finished { card, weights, outcome, rehearsal })
    }

    /// The sizes that the config leaves open are those of the checkpoints or of the weights to start from. Without
    /// either, they follow the number of rows and a pilot run.
    fn model(
        &mut self,
        start: &Start,
        objective: &dyn Assessed,
        deadline: Option<Instant>,
    ) -> Result<(ModelSpec, Difficulty)> {
        let (plan, config, inputs) = (self.plan, &self.plan.config, self.batcher.encoder().width());
        let of = |difficulty| sizes::spec(config, inputs, plan.classes.len(), plan.rows(), difficulty);
        let spec = match start {
            Start::Stored(card, _) => card.model.clone(),
            Start::Update(card, _) => ModelSpec { classes: plan.classes.len().max(1), ..card.model.clone() },
            Start::New(weights) => match (saved_model(self.host, self.ring)?, weights) {
                (Some(saved), _) => sizes::fitting(config, of(Difficulty::Usual), plan.rows(), |spec| *spec == saved),
                (None, Some(weights)) => plan.sized_for(inputs, weights),
                _ if plan.max_steps == 1
                    && config.wants_pilot(plan.rows())
                    && self.shards.total(Split::Validation) > 0 =>
                {
                    let small = Pilot::spec(&of(Difficulty::Usual));
                    let engine = engines::open(Choice::Fused, &small, self.batcher.encoder(), &self.device, false)?;
                    let has_members = config.training.model().declaration().family == Family::FeedForward;
                    let (Self { labels, batcher, shards, ring, device, .. }, seed) =
                        (self, config.training.seed as u64);
                    let pilot =
                        Pilot { objective, labels: *labels, seed, deadline, has_members, batcher, shards, ring };
                    let difficulty = pilot.judge(&small, engine, device.pool.clone())?;
                    return Ok((of(difficulty), difficulty));
                }
                _ => of(Difficulty::Usual),
            },
        };
        Ok((spec, Difficulty::Usual))
    }

    /// `earlier` is the sample of the model that is updated.
    fn train(
        &mut self,
        spec: &ModelSpec,
        start: &Start,
        earlier: &Rows,
        objective: &dyn Assessed,
        difficulty: Difficulty,
        deadline: Option<Instant>,
    ) -> Result<(Vec<f32>, Outcome)> {
        let (plan, config, layout) = (self.plan, &self.plan.config, firesteel_torch::layout(spec)?);
        let training =
            &firesteel_config::training::Training { model_type: spec.model_type.clone(), ..config.training.clone() };
        let (given, rehearsal) = match start {
            Start::Update(card, weights) => (
                Some(update::grown(card, weights, spec, update::FAINT)?.1),
                self.rehearsal(spec, card, weights, earlier)?,
            ),
            Start::New(Some(file)) => {
                let location = training.init_from.as_deref().unwrap_or("");
                let refuse = |error| Error::Invalid(format!("training.init_from {location}: {error}"));
                (Some(firesteel_formats::read_weights(file, &layout).map_err(refuse)?), None)
            }
            _ => (None, None),
        };
        let parameters = given.map_or_else(
            || layout.initialise(training.seed as u64),
            |mut parameters| {
                objective.import(&layout, &mut parameters);
                parameters
            },
        );
        let engine = self.training_engine(spec, layout.size())?;
        let text = Some(&config.text).filter(|_| !config.data_source.text_columns.is_empty());
        let run = Run {
            training,
            objective,
            identity: Identity { model: spec.clone(), data: plan.data_digest() },
            layout: &layout,
            labels: self.labels,
            max_steps: plan
                .max_steps
                .max((0..earlier.len()).map(|row| steps(earlier, row, self.source)).max().unwrap_or(1)),
            wire: if config.network.precision == Precision::Bf16 { Wire::Bf16 } else { Wire::F32 },
            local_steps: config.network.local_steps,
            difficulty,
            deadline,
            unknown: plan.unknown,
            updates: matches!(start, Start::Update(..)),
            rehearsal: rehearsal.as_ref(),
            bar: plan.bar.as_deref().unwrap_or_default(),
            text,
            windows: config.data_source.window.is_some(),
            journal: self.host,
            batcher: self.batcher,
            shards: self.shards,
            ring: self.ring,
        };
        let Fitted { recipe, local_steps, parameters, history, best_epoch, validation } =
            fit(run, engine, self.device.pool.clone(), parameters)?;
        let mut settings = recipe.settings();
        settings.extend(text.map(|text| format!("text.word_dropout={}", text.word_dropout_under(recipe.optimizer))));
        let ModelSpec { model_type, hidden_size, num_layers, dropout, members, .. } = spec;
        let sizes = [("hidden_size", hidden_size), ("num_layers", num_layers), ("members", members)];
        settings.extend(sizes.map(|(key, size)| format!("model_params.{model_type}.{key}={size}")));
        settings.extend([
            format!("model_params.{model_type}.dropout={dropout}"),
            format!("training.model_type={model_type}"),
            format!("network.local_steps={local_steps}"),
        ]);
        Ok((parameters, Outcome { settings, history, best_epoch, validation, ..plan.outcome(spec) }))
    }

    fn rehearsal(
        &mut self,
        spec: &ModelSpec,
        card: &Card,
        weights: &[u8],
        earlier: &Rows,
    ) -> Result<Option<Rehearsal>> {
        let rows = if earlier.is_empty() { update::made_up(self.source) } else { earlier.clone() };
        if earlier.is_empty() {
            let instead = if rows.is_empty() { "" } else { ", and made-up rows stand in for its own" };
            log::warn!(
                "training.init_from has no rehearsal.bin{instead}, so it may forget more: give some old rows too"
            );
        }
        if rows.is_empty() {
            return Ok(None);
        }
        let (mut old, mut outputs) =
            (self.scoring(spec, &update::grown(card, weights, spec, update::SILENT)?.1)?, Vec::new());
        self.batcher.logits(old.as_mut(), &rows, spec.classes, &mut outputs)?;
        let mut rehearsal = Rehearsal::new(rows, &outputs, spec.task, self.plan.rows());
        rehearsal.adapt(self.shards, self.batcher, old.as_mut(), card.model.classes)?;
        Ok(Some(rehearsal))
    }

    fn training_engine(&self, spec: &ModelSpec, parameters: usize) -> Result<Box<dyn Engine>> {
        let training = &self.plan.config.training;
        let wants_bf16 = training.precision == Precision::Bf16;
        let bf16 = wants_bf16 && firesteel_fused::bf16_supported();
        let engine = engines::open(training.engine, spec, self.batcher.encoder(), &self.device, bf16)?;
        let (name, bf16) = (engine.name(), bf16 && engine.name() == "fused");
        if wants_bf16 && !bf16 {
            log::warn!("training.precision is bf16, but the {name} engine has no bf16 on this CPU: computing in f32");
        }
        if self.device.gpu.is_some() && training.engine == Choice::Auto && name == "fused" {
            log::warn!(
                "the task has a GPU, which the fused engine leaves idle: set training.engine to torch to use it"
            );
        }
        let counted = |count: usize, noun: &str| firesteel_cells::names::count(count as u64, noun);
        log::info!(
            "{} with {} inputs and {parameters} parameters, on the {name} engine in {}: {} of {}",
            spec.model_type,
            spec.inputs,
            if bf16 { "bf16" } else { "f32" },
            counted(self.plan.addresses.len(), "rank"),
            counted(self.plan.threads, "thread")
        );
        Ok(engine)
    }

    /// In f32 whatever the training's precision, so that the report tells what prediction will do.
    fn scoring(&self, spec: &ModelSpec, parameters: &[f32]) -> Result<Box<dyn Engine>> {
        let mut engine =
            engines::open(self.plan.config.training.engine, spec, self.batcher.encoder(), &self.device, false)?;
        engine.load(parameters).map(|()| engine)
    }

    /// Benign classes that training lacked count too.
    fn with_unseen(&self, benign: &Benign) -> Benign {
        let unseen = self.plan.benign.iter().filter(|&&class| class >= self.plan.classes.len());
        Benign::new(benign.classes().iter().chain(unseen).copied()).unwrap_or(benign.clone())
    }

    /// An update keeps the threshold that its model had, unless it is given a budget and the rows to measure that on.
    fn alarm(&mut self, spec: &ModelSpec, start: &Start, engine: &mut dyn Engine) -> Result<Option<Alarm>> {
        let known = Benign::new(self.plan.benign.iter().copied().filter(|&class| class < self.plan.classes.len()));
        let budget = self.plan.config.training.false_alarm_budget();
        let (benign, kept) = match (start, known) {
            (Start::Stored(card, _), _) => return Ok(card.alarm.clone()),
            (_, None) => return Ok(None),
            (Start::Update(card, _), Some(benign)) => (benign, card.alarm.as_ref().and_then(|alarm| alarm.threshold)),
            (Start::New(_), Some(benign)) => (benign, None),
        };
        let rows = self.shards.total(Split::Validation) as f64;
        let Some(most) = budget.filter(|most| kept.is_none() || most * rows >= 10.0) else {
            kept.inspect(|_| log::info!("the alarm threshold stays as it was: to set it again, run calibrate"));
            return Ok(Some(Alarm { benign, threshold: kept }));
        };
        // Hosts' counts drift more than flows do, and later traffic has about twice the validation rows' false alarms.
        let drifts = spec.task == Task::Anomaly && !self.batcher.encoder().description().source["hosts"].is_null();
        let most = if drifts { most / 2.0 } else { most };
        let (all, Self { batcher, shards, ring, labels, .. }) = (self.with_unseen(&benign), self);
        let mut assessor = Assessor { engine, batcher, shards, ring, classes: spec.classes, labels: *labels };
        Ok(Some(Alarm { benign, threshold: Some(assessor.threshold(all, most)?) }))
    }

    fn test(
        &mut self,
        spec: &ModelSpec,
        engine: &mut dyn Engine,
        alarm: Option<&Alarm>,
        importance_rows: u64,
    ) -> Result<Option<Tested>> {
        if self.shards.total(Split::Test) == 0 {
            return Ok(None);
        }
        let probe = Probe { rows: importance_rows, seed: self.plan.config.training.seed as u64 };
        let alarm = alarm.map(|alarm| Alarm { benign: self.with_unseen(&alarm.benign), ..*alarm });
        let Self { batcher, shards, ring, labels, source, .. } = self;
        let mut assessor = Assessor { engine, batcher, shards, ring, classes: spec.classes, labels: *labels };
        let mut tested = objective::of_model(spec.task, alarm).test(&mut assessor, probe)?;
        if let Tested::Classes(evaluation) = &mut tested {
            for mistake in &mut evaluation.mistakes {
                let shown = |(column, raw)| (source.value_name(column), source.shown(column, raw).unwrap_or_default());
                mistake.values = std::mem::take(&mut mistake.raw).into_iter().enumerate().map(shown).collect();
            }
        }
        Ok(Some(tested))
    }
}

fn steps(rows: &Rows, row: usize, source: &Source) -> usize {
    if rows.indices.is_some() { 1 } else { rows.span(row).len() / source.columns }
}
