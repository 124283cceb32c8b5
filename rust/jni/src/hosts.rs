//! The methods of `firesteel.bridge.HostsNative`, which documents them.

use std::sync::{Arc, Mutex};

use firesteel_cells::hosts::{self, Columns, Flow, Hosts, Sweep, Tracker};
use firesteel_cells::{Records, names, wire};
use jni::Env;
use jni::objects::{JByteArray, JDoubleArray, JString};
use serde_json::json;

use crate::arrays::doubles;
use crate::cells::RECORDS;
use crate::guard::{Failure, json, native};
use crate::handles::Handles;

static SWEEPS: Handles<Mutex<Sweep>> = Handles::new();

const POISONED: &str = "a sweep was used after it had failed";

/// The rows of a partition that make a block.
const BLOCK_ROWS: usize = 1024;

fn flows(env: &Env, places: &JString, records: &Records, seconds: &JDoubleArray) -> Result<Vec<Option<Flow>>, Failure> {
    let seconds = if seconds.is_null() { None } else { Some(doubles(env, seconds)?) };
    Ok(json::<Columns<usize>>(env, places)?.flows(records, seconds.as_deref()))
}

fn keyed(parts: impl IntoIterator<Item = (i64, Vec<u8>)>) -> Vec<u8> {
    let mut out = wire::Writer::default();
    parts.into_iter().for_each(|(key, bytes)| _ = out.number(key).blob(&bytes));
    out.0
}

native!('a, Java_firesteel_bridge_HostsNative_describe(env) -> JString<'a> {
    Ok(env.new_string(json!({"features": hosts::feature_names(), "lead": hosts::LEAD, "block_rows": BLOCK_ROWS}).to_string())?)
});

native!('a, Java_firesteel_bridge_HostsNative_define(
    env, source: JString<'a>, header: JString<'a>, owner: JString<'a>
) -> JString<'a> {
    let (source, owner): (firesteel_config::data::DataSource, _) = (json(env, &source)?, owner.try_to_string(env)?);
    let found = firesteel_score::named_columns(&source.hosts).completed(&json::<Vec<String>>(env, &header)?, &owner)?;
    let columns = if source.hosts.enabled { found.required(&owner, "host features")? } else { found };
    Ok(env.new_string(json!(Hosts::new(columns, source.time_format)).to_string())?)
});

native!('a, Java_firesteel_bridge_HostsNative_places(
    env, columns: JString<'a>, header: JString<'a>, owner: JString<'a>
) -> JString<'a> {
    let index = names::Index::new(&names::distinct(&json::<Vec<String>>(env, &header)?), &owner.try_to_string(env)?);
    Ok(env.new_string(json!(json::<Columns>(env, &columns)?.places(&index)?).to_string())?)
});

native!('a, Java_firesteel_bridge_HostsNative_slices(
    env, places: JString<'a>, records: i64, seconds: JDoubleArray<'a>, partition: i32, first: i64
) -> JByteArray<'a> {
    let (flows, first) = (flows(env, &places, &*RECORDS.get(records)?, &seconds)?, usize::try_from(first)?);
    u32::try_from(first + flows.len()).map_err(|_| "a partition has over 4 billion rows: repartition the input")?;
    let address = |row| ((partition as u64) << 32 | ((first + row) / BLOCK_ROWS) as u64, (first + row) as u32);
    Ok(env.byte_array_from_slice(&keyed(hosts::slices(&flows, address)))?)
});

native!('a, Java_firesteel_bridge_HostsNative_openSweep(_) -> i64 {
    Ok(SWEEPS.open(Mutex::default()))
});

native!('a, Java_firesteel_bridge_HostsNative_sweep(env, sweep: i64, slice: JByteArray<'a>, wanted: bool) -> i32 {
    let sweep = SWEEPS.get(sweep)?;
    let mut sweep = sweep.lock().map_err(|_| POISONED)?;
    sweep.add(&env.convert_byte_array(&slice)?);
    sweep.end_slice(wanted);
    Ok(sweep.waiting.try_into()?)
});

native!('a, Java_firesteel_bridge_HostsNative_takeBlocks(env, sweep: i64) -> JByteArray<'a> {
    let blocks = SWEEPS.get(sweep)?.lock().map_err(|_| POISONED)?.take();
    Ok(env.byte_array_from_slice(&keyed(blocks.into_iter().map(|(block, bytes)| (block.cast_signed(), bytes))))?)
});

native!('a, Java_firesteel_bridge_HostsNative_closeSweep(_, sweep: i64) -> () {
    SWEEPS.close(sweep);
    Ok(())
});

native!('a, Java_firesteel_bridge_HostsNative_join(
    env, places: JString<'a>, records: i64, seconds: JDoubleArray<'a>, parts: JByteArray<'a>, first: i64
) -> i64 {
    let mut records = Arc::unwrap_or_clone(RECORDS.close(records).ok_or("records were used after they were closed")?);
    let flows = flows(env, &places, &records, &seconds)?;
    hosts::join(&mut records, &flows, [&env.convert_byte_array(&parts)?[..]], first.try_into()?)?;
    Ok(RECORDS.open(records))
});

native!('a, Java_firesteel_bridge_HostsNative_features(env, records: i64) -> JByteArray<'a> {
    Ok(env.byte_array_from_slice(&wire::Writer::default().array(RECORDS.get(records)?.added()).0)?)
});

native!('a, Java_firesteel_bridge_HostsNative_flows(
    env, places: JString<'a>, records: i64, seconds: JDoubleArray<'a>
) -> JByteArray<'a> {
    let mut out = wire::Writer::default();
    for flow in flows(env, &places, &*RECORDS.get(records)?, &seconds)? {
        let mut packed = Vec::new();
        flow.inspect(|flow| hosts::pack(flow, (0, 0), &mut packed));
        out.blob(&packed);
    }
    Ok(env.byte_array_from_slice(&out.0)?)
});

native!('a, Java_firesteel_bridge_HostsNative_advance(env, state: JByteArray<'a>, flows: JByteArray<'a>) -> JByteArray<'a> {
    let mut tracker = Tracker::from_bytes(&env.convert_byte_array(&state)?)?;
    let flows: Vec<_> = hosts::unpack(&env.convert_byte_array(&flows)?).map(|(flow, _)| Some(flow)).collect();
    let features = tracker.features(&flows, false);
    Ok(env.byte_array_from_slice(&wire::Writer::default().array(&features).blob(&tracker.to_bytes()).0)?)
});
