//! The methods of `firesteel.bridge.CellsNative`, which documents them.

use std::sync::Mutex;

use firesteel_cells::batch::Builder;
use firesteel_cells::numbers::{self, Mark};
use firesteel_cells::{Records, Rules, Source, UNCHECKED, Value, Version, Watch, names, times, wire};
use jni::objects::{JByteArray, JDoubleArray, JIntArray, JString};
use serde_json::json;

use crate::arrays::{doubles, ints, new_doubles, places};
use crate::guard::{json, native};
use crate::handles::Handles;

pub(crate) static RECORDS: Handles<Records> = Handles::new();
static BUILDERS: Handles<Mutex<Builder>> = Handles::new();
static SOURCES: Handles<Source> = Handles::new();

const POISONED: &str = "a builder of batches was used after it had failed";

native!('a, Java_firesteel_bridge_CellsNative_openRecords(env, rows: JByteArray<'a>, width: i32) -> i64 {
    Ok(RECORDS.open(wire::Reader(&env.convert_byte_array(&rows)?).records(width.try_into()?)?))
});

native!('a, Java_firesteel_bridge_CellsNative_rows(env, records: i64, columns: JIntArray<'a>) -> JByteArray<'a> {
    let columns = places(env, &columns)?;
    Ok(env.byte_array_from_slice(&wire::Writer::default().records(&*RECORDS.get(records)?, &columns).0)?)
});

native!('a, Java_firesteel_bridge_CellsNative_length(_, records: i64) -> i32 {
    Ok(RECORDS.get(records)?.len().try_into()?)
});

native!('a, Java_firesteel_bridge_CellsNative_times(env, records: i64, column: i32) -> JDoubleArray<'a> {
    let (records, column) = (RECORDS.get(records)?, column.try_into()?);
    let each = (0..records.len()).map(|row| times::seconds(records.value(row, column)).unwrap_or(f64::NAN));
    new_doubles(env, &each.collect::<Vec<_>>())
});

native!('a, Java_firesteel_bridge_CellsNative_closeRecords(_, records: i64) -> () {
    RECORDS.close(records);
    Ok(())
});

native!('a, Java_firesteel_bridge_CellsNative_tidy(env, text: JString<'a>) -> JString<'a> {
    Ok(env.new_string(names::tidy(&text.try_to_string(env)?))?)
});

native!('a, Java_firesteel_bridge_CellsNative_fold(env, text: JString<'a>) -> JString<'a> {
    Ok(env.new_string(names::fold(&text.try_to_string(env)?))?)
});

native!('a, Java_firesteel_bridge_CellsNative_key(env, name: JString<'a>) -> JString<'a> {
    Ok(env.new_string(names::key(&name.try_to_string(env)?))?)
});

native!('a, Java_firesteel_bridge_CellsNative_distinct(env, header: JString<'a>) -> JString<'a> {
    Ok(env.new_string(json!(names::distinct(&json::<Vec<String>>(env, &header)?)).to_string())?)
});

native!('a, Java_firesteel_bridge_CellsNative_near(env, known: JString<'a>, name: JString<'a>) -> JString<'a> {
    let index = names::Index::new(&json::<Vec<String>>(env, &known)?, "");
    Ok(index.near(&name.try_to_string(env)?).map(|near| env.new_string(near)).transpose()?.unwrap_or_default())
});

native!('a, Java_firesteel_bridge_CellsNative_requireColumns(
    env, known: JString<'a>, owner: JString<'a>, wanted: JString<'a>, remedy: JString<'a>
) -> () {
    let index = names::Index::new(&json::<Vec<String>>(env, &known)?, &owner.try_to_string(env)?);
    index.all(&json::<Vec<String>>(env, &wanted)?, &remedy.try_to_string(env)?)?;
    Ok(())
});

native!('a, Java_firesteel_bridge_CellsNative_number(env, text: JString<'a>) -> f64 {
    Ok(numbers::parse(&text.try_to_string(env)?, Mark::Point).unwrap_or(f64::NAN))
});

native!('a, Java_firesteel_bridge_CellsNative_time(env, text: JString<'a>) -> f64 {
    Ok(times::seconds(Value::Text(&text.try_to_string(env)?)).unwrap_or(f64::NAN))
});

native!('a, Java_firesteel_bridge_CellsNative_text(env, value: JByteArray<'a>) -> JString<'a> {
    let record = wire::Reader(&env.convert_byte_array(&value)?).one_value()?;
    Ok(record.value(0, 0).text().map(|text| env.new_string(text)).transpose()?.unwrap_or_default())
});

native!('a, Java_firesteel_bridge_CellsNative_label(env, missing: JString<'a>, text: JString<'a>) -> JString<'a> {
    let rules = Rules::new(Version::LATEST, &json::<Vec<String>>(env, &missing)?);
    let label = rules.label(Value::Text(&text.try_to_string(env)?));
    Ok(label.map(|label| env.new_string(label)).transpose()?.unwrap_or_default())
});

native!('a, Java_firesteel_bridge_CellsNative_isTruth(env, rules: i32, word: JString<'a>) -> bool {
    Ok(Rules::plain(u32::try_from(rules)?.try_into()?).truth(&word.try_to_string(env)?).is_some())
});

native!('a, Java_firesteel_bridge_CellsNative_missingWords(env, missing: JString<'a>) -> JString<'a> {
    let rules = Rules::new(Version::LATEST, &json::<Vec<String>>(env, &missing)?);
    Ok(env.new_string(json!(rules.missing_words().collect::<Vec<_>>()).to_string())?)
});

native!('a, Java_firesteel_bridge_CellsNative_openBuilder(env, reading: JString<'a>) -> i64 {
    Ok(BUILDERS.open(Builder::new(json(env, &reading)?).into()))
});

native!('a, Java_firesteel_bridge_CellsNative_addRows(
    env, builder: i64, records: i64, first: i32, keys: JDoubleArray<'a>
) -> i32 {
    let keys = if keys.is_null() { None } else { Some(doubles(env, &keys)?) };
    let (builder, records) = (BUILDERS.get(builder)?, RECORDS.get(records)?);
    let next = builder.lock().map_err(|_| POISONED)?.add(&records, first.try_into()?, keys.as_deref())?;
    Ok(next.map_or(Ok(-1), i32::try_from)?)
});

native!('a, Java_firesteel_bridge_CellsNative_takeBatch(env, builder: i64) -> JByteArray<'a> {
    let batch = BUILDERS.get(builder)?.lock().map_err(|_| POISONED)?.take();
    Ok(batch.map(|bytes| env.byte_array_from_slice(&bytes)).transpose()?.unwrap_or_default())
});

native!('a, Java_firesteel_bridge_CellsNative_closeBuilder(_, builder: i64) -> () {
    BUILDERS.close(builder);
    Ok(())
});

native!('a, Java_firesteel_bridge_CellsNative_openSource(env, encoder: JString<'a>) -> i64 {
    Ok(SOURCES.open(Source::of_encoder(&json(env, &encoder)?)?))
});

native!('a, Java_firesteel_bridge_CellsNative_describeSource(env, source: i64) -> JString<'a> {
    let source = SOURCES.get(source)?;
    let description = json!({
        "expected": source.expected(),
        "input_columns": source.input_columns(),
        "names": source.names,
        "unexplained": source.typical().err().map(|error| error.0),
    });
    Ok(env.new_string(description.to_string())?)
});

native!('a, Java_firesteel_bridge_CellsNative_samples(env, source: i64, records: i64, windowed: bool) -> JByteArray<'a> {
    let samples = SOURCES.get(source)?.framed(&*RECORDS.get(records)?, windowed, None)?;
    samples.require_all()?;
    Ok(env.byte_array_from_slice(&wire::Writer::default().samples(&samples, None).0)?)
});

native!('a, Java_firesteel_bridge_CellsNative_cachedSamples(
    env, source: i64, cells: JIntArray<'a>, rest: JByteArray<'a>, watches: bool
) -> JByteArray<'a> {
    let (cells, rest) = (ints(env, &cells)?, env.convert_byte_array(&rest)?);
    let mut watch = watches.then(Watch::default);
    let samples = SOURCES.get(source)?.cached(&wire::Reader(&rest).cached(cells)?, watch.as_mut());
    Ok(env.byte_array_from_slice(&wire::Writer::default().samples(&samples, watch.as_ref()).0)?)
});

native!('a, Java_firesteel_bridge_CellsNative_closeSource(_, source: i64) -> () {
    SOURCES.close(source);
    Ok(())
});

native!('a, Java_firesteel_bridge_CellsNative_mergeWatches(env, earlier: JString<'a>, later: JString<'a>) -> JString<'a> {
    let mut watch: Watch = json(env, &earlier)?;
    watch.merge(&json(env, &later)?);
    Ok(env.new_string(serde_json::to_string(&watch)?)?)
});

native!('a, Java_firesteel_bridge_CellsNative_describeWatch(env, source: i64, watch: JString<'a>) -> JString<'a> {
    let (source, watch): (_, Watch) = (SOURCES.get(source)?, json(env, &watch)?);
    let findings = json!({
        "rows": watch.rows(),
        "warnings": watch.notices(&source),
        "drifted": watch.drifted(&source).iter().map(|moved| moved.0).collect::<Vec<_>>(),
        "drift": watch.drift_notice(&source),
        "unchecked": source.reference.is_none().then_some(UNCHECKED),
    });
    Ok(env.new_string(findings.to_string())?)
});

native!('a, Java_firesteel_bridge_CellsNative_isWord(env, text: JString<'a>) -> bool {
    Ok(Rules::plain(Version::LATEST).cell(Value::Text(&text.try_to_string(env)?)) == firesteel_cells::Cell::Word)
});
