//! The methods of `firesteel.bridge.Native`, which documents them.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use firesteel_arguments::CommandLine;
use firesteel_config::{Config, secrets};
use firesteel_runtime::rank::{self, Listener};
use firesteel_runtime::{Card, export};
use firesteel_train::encoder::Encoder;
use jni::objects::{JByteArray, JFloatArray, JObject, JString};

use crate::arrays::floats;
use crate::callbacks::Callbacks;
use crate::guard::{json, native};
use crate::handles::Handles;
use crate::{logger, memory};

struct Rank {
    address: String,
    listener: Mutex<Option<Listener>>,
    cancel: Arc<AtomicBool>,
}

static RANKS: Handles<Rank> = Handles::new();

native!('a, Java_firesteel_bridge_Native_resolveConfig(env, file: JByteArray<'a>, overrides: JString<'a>) -> JString<'a> {
    let overrides: Vec<String> = json(env, &overrides)?;
    let config = Config::parse(&env.convert_byte_array(&file)?, &overrides)?;
    Ok(env.new_string(config.to_json().to_string())?)
});

native!('a, Java_firesteel_bridge_Native_effectiveConfig(env, config: JString<'a>) -> JString<'a> {
    Ok(env.new_string(json::<Config>(env, &config)?.effective().to_json().to_string())?)
});

native!('a, Java_firesteel_bridge_Native_configYaml(env, config: JString<'a>) -> JString<'a> {
    Ok(env.new_string(json::<Config>(env, &config)?.to_yaml())?)
});

native!('a, Java_firesteel_bridge_Native_configNotices(env, config: JString<'a>) -> JString<'a> {
    Ok(env.new_string(serde_json::to_string(&json::<Config>(env, &config)?.notices())?)?)
});

native!('a, Java_firesteel_bridge_Native_secrets(env, tree: JString<'a>) -> JString<'a> {
    Ok(env.new_string(serde_json::to_string(&secrets::take(&mut json(env, &tree)?))?)?)
});

native!('a, Java_firesteel_bridge_Native_parseCommandLine(env, words: JString<'a>) -> JString<'a> {
    let line = CommandLine::parse(json(env, &words)?).map_err(|message| secrets::hide(&message))?;
    Ok(env.new_string(serde_json::to_string(&line)?)?)
});

native!('a, Java_firesteel_bridge_Native_takeLog(env) -> JString<'a> {
    Ok(env.new_string(serde_json::to_string(&logger::take())?)?)
});

native!('a, Java_firesteel_bridge_Native_heldBytes(_, peak: bool) -> i64 {
    Ok(if peak { &memory::PEAK } else { &memory::HELD }.load(Ordering::Relaxed).try_into()?)
});

native!('a, Java_firesteel_bridge_Native_modelBytes(
    env, config: JString<'a>, threads: i32, inputs: i32, classes: i32
) -> i64 {
    let (threads, inputs, classes) = (threads.try_into()?, inputs.try_into()?, classes.try_into()?);
    Ok(firesteel_runtime::model_bytes(&json(env, &config)?, threads, inputs, classes)?.try_into()?)
});

native!('a, Java_firesteel_bridge_Native_hasSizes(env, config: JString<'a>, card: JString<'a>) -> bool {
    let card = firesteel_runtime::Card::parse(&card.try_to_string(env)?)?;
    Ok(firesteel_runtime::has_sizes(&json(env, &config)?, &card.model))
});

native!('a, Java_firesteel_bridge_Native_openRank(env, config: JString<'a>, host: JString<'a>) -> i64 {
    let listener = rank::listen(&json(env, &config)?, &host.try_to_string(env)?)?;
    Ok(RANKS.open(Rank { address: listener.address(), listener: Some(listener).into(), cancel: Arc::default() }))
});

native!('a, Java_firesteel_bridge_Native_rankAddress(env, handle: i64) -> JString<'a> {
    Ok(env.new_string(&RANKS.get(handle)?.address)?)
});

native!('a, Java_firesteel_bridge_Native_runRank(
    env, handle: i64, plan: JString<'a>, weights: JByteArray<'a>, host: JObject<'a>
) -> () {
    let (rank, plan) = (RANKS.get(handle)?, json(env, &plan)?);
    let weights = if weights.is_null() { None } else { Some(env.convert_byte_array(&weights)?) };
    let listener = rank.listener.lock().ok().and_then(|mut slot| slot.take()).ok_or("a rank runs only once")?;
    let host = Callbacks::new(env, &host);
    let finished = rank::run(&plan, listener, weights.as_deref(), &host, rank.cancel.clone())?;
    host.file("model.json", &serde_json::to_vec_pretty(&finished.card)?)?;
    host.file("weights.safetensors", &finished.weights)?;
    host.file("rehearsal.bin", &finished.rehearsal)?;
    Ok(host.file("outcome.json", &serde_json::to_vec(&finished.outcome)?)?)
});

native!('a, Java_firesteel_bridge_Native_closeRank(_, handle: i64) -> () {
    RANKS.close(handle).inspect(|rank| rank.cancel.store(true, Ordering::Relaxed));
    Ok(())
});

native!('a, Java_firesteel_bridge_Native_encodedWidth(env, encoder: JString<'a>) -> i32 {
    Ok(Encoder::from_json(&encoder.try_to_string(env)?)?.width().try_into()?)
});

native!('a, Java_firesteel_bridge_Native_encode(env, encoder: JString<'a>, raw: JFloatArray<'a>) -> JFloatArray<'a> {
    let encoder = Encoder::from_json(&encoder.try_to_string(env)?)?;
    let values = floats(env, &raw)?;
    let mut encoded = vec![0.0; values.len() / encoder.columns() * encoder.width()];
    encoder.encode(&values, &mut encoded);
    let array = JFloatArray::new(env, encoded.len())?;
    array.set_region(env, 0, &encoded)?;
    Ok(array)
});

native!('a, Java_firesteel_bridge_Native_exportModel(
    env, card: JString<'a>, weights: JByteArray<'a>, sink: JObject<'a>
) -> () {
    let (card, weights) = (Card::parse(&card.try_to_string(env)?)?, env.convert_byte_array(&weights)?);
    let sink = Callbacks::new(env, &sink);
    Ok(export::open_formats(&card, &weights, &mut |name, file| sink.file(name, file))?)
});

native!('a, Java_firesteel_bridge_Native_report(env, outcome: JString<'a>, context: JString<'a>, sink: JObject<'a>) -> () {
    let (outcome, context) = (json(env, &outcome)?, json(env, &context)?);
    let sink = Callbacks::new(env, &sink);
    Ok(export::report(&outcome, &context, &mut |name, file| sink.file(name, file))?)
});

native!('a, Java_firesteel_bridge_Native_compare(env, outcomes: JString<'a>, sink: JObject<'a>) -> () {
    let outcomes: Vec<_> = json(env, &outcomes)?;
    let sink = Callbacks::new(env, &sink);
    Ok(export::comparison(&outcomes, &mut |name, file| sink.file(name, file))?)
});

native!('a, Java_firesteel_bridge_Native_events(env, time: f64, epoch: JString<'a>) -> JByteArray<'a> {
    let events = export::events(time, json(env, &epoch)?);
    Ok(env.byte_array_from_slice(&events)?)
});

native!('a, Java_firesteel_bridge_Native_nextTrial(
    env, config: JString<'a>, trials: JString<'a>, seconds: f64, sequences: bool
) -> JString<'a> {
    let (config, trials): (Config, Vec<_>) = (json(env, &config)?, json(env, &trials)?);
    if trials.is_empty() {
        config.check_tuning()?;
    }
    let state = serde_json::json!({"best": config.best_trial(&trials), "next": config.next_trial(&trials, seconds, sequences)});
    Ok(env.new_string(state.to_string())?)
});

native!('a, Java_firesteel_bridge_Native_reportTrials(env, trials: JString<'a>, best: i32, sink: JObject<'a>) -> () {
    let trials: Vec<_> = json(env, &trials)?;
    let sink = Callbacks::new(env, &sink);
    Ok(export::tuning(&trials, best.try_into()?, &mut |name, file| sink.file(name, file))?)
});
