//! The methods of `firesteel.bridge.ScoreNative`, which documents them.

use std::sync::Arc;

use firesteel_cells::{Samples, Value, Watch, wire};
use firesteel_score::{Flows, Model, Verdict};
use jni::objects::{JByteArray, JIntArray, JString};

use crate::arrays::places;
use crate::cells::RECORDS;
use crate::guard::{Failure, native};
use crate::handles::Handles;

pub(crate) static MODELS: Handles<Model> = Handles::new();

/// The leading columns of an alarm that a point in InfluxDB names.
const COUNTED_REASONS: usize = 3;

native!('a, Java_firesteel_bridge_ScoreNative_openModel(env, card: JString<'a>, weights: JByteArray<'a>) -> i64 {
    Ok(MODELS.open(Model::open(&card.try_to_string(env)?, &env.convert_byte_array(&weights)?)?))
});

native!('a, Java_firesteel_bridge_ScoreNative_closeModel(_, model: i64) -> () {
    MODELS.close(model);
    Ok(())
});

native!('a, Java_firesteel_bridge_ScoreNative_score(env, model: i64, records: i64, windowed: bool) -> JByteArray<'a> {
    let (model, mut watch) = (MODELS.get(model)?, Watch::default());
    let samples = model.source().framed(&*RECORDS.get(records)?, windowed, Some(&mut watch))?;
    samples.require_all()?;
    let answers = model.score(samples, false)?;
    let scores: Vec<_> = answers.rows.iter().map(|answer| answer.as_ref().and_then(|a| a.score).unwrap_or(f64::NAN)).collect();
    let mut out = wire::Writer::default();
    out.array(&model.figures(&answers)).array(&scores).text(&serde_json::to_string(&watch)?);
    Ok(env.byte_array_from_slice(&out.0)?)
});

native!('a, Java_firesteel_bridge_ScoreNative_alarms(env, model: i64, samples: JByteArray<'a>) -> JByteArray<'a> {
    let bytes = env.convert_byte_array(&samples)?;
    let mut input = wire::Reader(&bytes);
    let samples = Samples { starts: input.array()?, values: input.array()?, indices: None, refused: Vec::new() };
    let answers = MODELS.get(model)?.score(samples, false)?.rows;
    let alarms: Vec<u8> = answers.iter().map(|answer| answer.as_ref().is_some_and(|it| it.is_alarm).into()).collect();
    Ok(env.byte_array_from_slice(&alarms)?)
});

native!('a, Java_firesteel_bridge_ScoreNative_explain(
    env, model: i64, records: i64, windowed: bool, rows: JIntArray<'a>
) -> JByteArray<'a> {
    let (model, records, rows) = (MODELS.get(model)?, RECORDS.get(records)?, places(env, &rows)?);
    let (source, mut out) = (model.source(), wire::Writer::default());
    for (reasons, row) in model.reasons(&source.framed(&records, windowed, None)?, &rows)?.into_iter().zip(rows) {
        out.length(reasons.len());
        for reason in reasons {
            let value = reason.value.map(Into::into).or_else(|| records.value(row, reason.column).text());
            out.text(&source.value_name(reason.column)).optional(value.as_deref()).value(Value::Real(reason.contribution));
        }
    }
    Ok(env.byte_array_from_slice(&out.0)?)
});

native!('a, Java_firesteel_bridge_ScoreNative_readFlows(env, model: i64, messages: JByteArray<'a>) -> i64 {
    let messages = env.convert_byte_array(&messages)?;
    Ok(RECORDS.open(Flows::new(MODELS.get(model)?).records(&wire::Reader(&messages).blobs()?)))
});

native!('a, Java_firesteel_bridge_ScoreNative_scoreFlows(
    env, model: i64, messages: JByteArray<'a>, benign: JIntArray<'a>
) -> JByteArray<'a> {
    let verdicts = verdicts(MODELS.get(model)?, &env.convert_byte_array(&messages)?, &places(env, &benign)?)?;
    Ok(env.byte_array_from_slice(&verdicts)?)
});

fn verdicts(model: Arc<Model>, bytes: &[u8], benign: &[usize]) -> Result<Vec<u8>, Failure> {
    use firesteel_monitor::stream::record;
    let (flows, mut input, mut out) = (Flows::new(model.clone()), wire::Reader(bytes), wire::Writer::default());
    let messages = input.blobs()?;
    let windows: Vec<Vec<f32>> = messages.iter().map(|_| input.array()).collect::<Result<_, _>>()?;
    let mut records = flows.records(&messages);
    let (verdicts, watch) = flows.verdicts(&mut records, &windows, benign)?;
    for (row, verdict) in verdicts.iter().enumerate() {
        let class = |prediction: f64| &model.card().classes[prediction as usize];
        match verdict {
            Verdict::Unscored(why) => out.length(record::UNSCORED.into()).text(why).blob(&[]),
            Verdict::Benign(answer) => out.length(record::BENIGN_FLOW.into()).text(class(answer.prediction)).blob(&[]),
            Verdict::Alarm(answer, alarm) => {
                let leading = answer.reasons.iter().flatten().take(COUNTED_REASONS);
                let why: Vec<_> = leading.map(|reason| model.source().value_name(reason.column)).collect();
                let verdict = format!("{}\0{}", class(answer.prediction), why.join(", "));
                out.length(record::INTRUSION.into()).text(&verdict).blob(alarm)
            }
        };
        let is_mended = |line: &&str| records.fault(row).is_none() && line.as_bytes() != messages[row];
        out.blob(records.line(row).filter(is_mended).unwrap_or_default().as_bytes());
    }
    out.text(&serde_json::to_string(&watch)?);
    Ok(out.0)
}
