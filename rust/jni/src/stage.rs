//! The methods of `firesteel.bridge.ScoreNative` with which `predict` writes text on Spark.

use std::sync::{Arc, Mutex};

use firesteel_cells::Records;
use firesteel_read::Header;
use firesteel_score::{Format, Model, Plan, Scorer, Stage, Tally, Writer};
use jni::objects::{JByteArray, JString};
use serde::Deserialize;
use serde_json::json;

use crate::cells::RECORDS;
use crate::guard::{Failure, json, native};
use crate::handles::Handles;
use crate::score::MODELS;

#[derive(Deserialize)]
struct Job {
    plan: Plan,
    input: Input,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Input {
    /// The records are the reader's own.
    Text(Header),
    /// Spark made them: `skipped` values for the model, and then the `columns`. For JSON, those are in the line.
    Rows { skipped: usize, windowed: bool, columns: Vec<String> },
}

enum Way {
    Text(Stage),
    Rows(Rows),
}

struct Rows {
    plan: Plan,
    scorer: Scorer,
    writer: Writer,
    skipped: usize,
    windowed: bool,
}

static STAGES: Handles<(Way, Mutex<Tally>)> = Handles::new();

const POISONED: &str = "a stage of scoring was used after it had failed";

impl Way {
    fn new(model: Arc<Model>, Job { plan, input }: Job) -> Result<Self, Failure> {
        plan.check(&model)?;
        Ok(match input {
            Input::Text(header) => Self::Text(Stage::new(model, plan, &header, Some(Stage::columns(&header)))?),
            Input::Rows { skipped, windowed, columns } => {
                let writer = Writer::new(&model, plan.format, &columns, plan.explain);
                let scorer = Scorer::framed(model.clone(), plan.explain)?;
                Self::Rows(Rows { plan, scorer, writer, skipped, windowed })
            }
        })
    }
}

impl Rows {
    fn score(&self, records: &mut Records) -> Result<(Vec<u8>, Tally), Failure> {
        let (mut out, mut watch) = (Vec::new(), Default::default());
        let samples = self.scorer.model().source().framed(records, self.windowed, Some(&mut watch))?;
        samples.require_all()?;
        let answers = self.scorer.score_samples(records, samples)?.rows;
        let mut tally = Tally::of(records);
        tally.watch = watch;
        for (row, answer) in answers.iter().map(Option::as_ref).enumerate() {
            let is_alarm = answer.is_some_and(|answer| answer.is_alarm);
            tally.alarms += u64::from(is_alarm);
            if self.plan.alerts_only && !is_alarm {
                continue;
            } else if self.plan.format == Format::JsonLines {
                self.writer.beside(records.line(row).unwrap_or_default(), answer, &mut out);
                out.push(b'\n');
            } else {
                self.writer.values(records.values(row).skip(self.skipped), answer, &mut out);
            }
        }
        Ok((out, tally))
    }
}

native!('a, Java_firesteel_bridge_ScoreNative_openStage(env, model: i64, job: JString<'a>) -> i64 {
    Ok(STAGES.open((Way::new(MODELS.get(model)?, json(env, &job)?)?, Mutex::default())))
});

native!('a, Java_firesteel_bridge_ScoreNative_describeStage(env, stage: i64) -> JString<'a> {
    let description = match &STAGES.get(stage)?.0 {
        Way::Text(stage) => json!({"header": stage.header(), "notices": stage.notices()}),
        Way::Rows(Rows { writer, .. }) => {
            let mut header = Vec::new();
            writer.header(&mut header);
            json!({"header": String::from_utf8(header)?, "notices": writer.notices(), "names": writer.names()})
        }
    };
    Ok(env.new_string(description.to_string())?)
});

native!('a, Java_firesteel_bridge_ScoreNative_write(env, stage: i64, records: i64) -> JByteArray<'a> {
    let mut records = Arc::unwrap_or_clone(RECORDS.close(records).ok_or("records were used after they were closed")?);
    let (way, all) = &*STAGES.get(stage)?;
    records.drop_harmless();
    let (bytes, tally) = match way {
        Way::Text(stage) => stage.score(&mut records, None).map(|scored| (scored.bytes, scored.tally))?,
        Way::Rows(rows) => rows.score(&mut records)?,
    };
    all.lock().map_err(|_| POISONED)?.add(tally);
    Ok(env.byte_array_from_slice(&bytes)?)
});

native!('a, Java_firesteel_bridge_ScoreNative_tally(env, stage: i64) -> JString<'a> {
    let tally = serde_json::to_string(&*STAGES.get(stage)?.1.lock().map_err(|_| POISONED)?)?;
    Ok(env.new_string(tally)?)
});

native!('a, Java_firesteel_bridge_ScoreNative_closeStage(_, stage: i64) -> () {
    STAGES.close(stage);
    Ok(())
});

native!('a, Java_firesteel_bridge_ScoreNative_judge(
    env, model: i64, tallies: JString<'a>, share: f64, alerts_only: bool
) -> JString<'a> {
    let mut all = Tally::default();
    json::<Vec<Tally>>(env, &tallies)?.into_iter().for_each(|later| all.add(later));
    all.check(share)?;
    Ok(env.new_string(json!(all.lines(&*MODELS.get(model)?, alerts_only)).to_string())?)
});
