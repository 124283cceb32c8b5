//! From raw files to a test score: `./run.sh train` with its defaults, beside LightGBM at its quickest and XGBoost on
//! Spark.

use std::fs;
use std::path::PathBuf;

use serde_json::{Value, json};

use crate::Result;
use crate::curve::{Curve, Round, soonest};
use crate::measure::median;
use crate::plan::Plan;
use crate::plot::{self, Series};
use crate::process::{finish, path, python, run_sh, scratch};
use crate::table::Cell::{Decimal, Percent, Score, Times};
use crate::table::Table;

/// The name, the files' common beginning within the data folder, the label, the columns that are no features, and
/// LightGBM's rounds.
const SETS: [(&str, &str, &str, &str, usize); 5] = [
    ("flows", "flows/nf-uq", "Attack", "Label,Dataset", 60),
    ("luflow", "luflow/luflow", "label", "day", 200),
    ("covertype", "tables/covertype", "target", "", 300),
    ("otto", "tables/otto", "target", "", 150),
    ("adult", "tables/adult", "target", "", 100),
];
const OWN_FILES_ROUNDS: usize = 200;

struct Data {
    name: String,
    /// Training, validation and test.
    files: Vec<PathBuf>,
    label: String,
    drop: String,
    rounds: usize,
}

/// One process. A figure that it does not have is NaN.
#[derive(Clone, Copy)]
struct Run {
    seconds: f64,
    val_accuracy: f64,
    accuracy: f64,
    val_macro_f1: f64,
    false_alarm_rate: f64,
}

impl Run {
    const UNKNOWN: Self = {
        let none = f64::NAN;
        Self { seconds: none, val_accuracy: none, accuracy: none, val_macro_f1: none, false_alarm_rate: none }
    };

    fn median(runs: &[Self]) -> Self {
        let of = |figure: fn(&Self) -> f64| median(runs.iter().map(figure).collect());
        Self {
            seconds: of(|run| run.seconds),
            val_accuracy: of(|run| run.val_accuracy),
            accuracy: of(|run| run.accuracy),
            val_macro_f1: of(|run| run.val_macro_f1),
            false_alarm_rate: of(|run| run.false_alarm_rate),
        }
    }
}

/// What was measured on one data set.
struct Contest {
    /// For each model, a run for each seed.
    ours: Vec<Vec<Run>>,
    /// For each of LightGBM's settings, with the median seconds of its runs.
    curves: Vec<Curve>,
    spark_trees: Option<Run>,
}

fn data_sets(plan: &Plan) -> Result<Vec<Data>> {
    let folder = path("FIRESTEEL_DATA")?;
    let known = SETS.iter().filter(|set| plan.sets.iter().any(|name| name == set.0));
    let mut sets: Vec<_> = known
        .map(|&(name, stem, label, drop, rounds)| Data {
            name: name.into(),
            files: ["train", "val", "test"].map(|split| folder.join(format!("{stem}-{split}.csv.gz"))).into(),
            label: label.into(),
            drop: drop.into(),
            rounds,
        })
        .collect();
    if sets.len() != plan.sets.len() {
        return Err(format!("--sets takes some of {}", SETS.map(|set| set.0).join(", ")).into());
    }
    if !plan.files.is_empty() {
        let label = plan.label.clone().filter(|_| plan.files.len() == 3);
        let label = label.ok_or("--files takes three files, for training, validation and test, and needs --label")?;
        let files = plan.files.iter().map(std::path::absolute).collect::<std::io::Result<_>>()?;
        sets = vec![Data { name: "files".into(), files, label, drop: plan.drop.clone(), rounds: OWN_FILES_ROUNDS }];
    }
    match sets.iter().flat_map(|set| &set.files).find(|file| !file.exists()) {
        Some(file) => {
            Err(format!("{} is missing: set FIRESTEEL_DATA, or name your own with --files", file.display()).into())
        }
        None => Ok(sets),
    }
}

fn figure(value: &Value) -> f64 {
    value.as_f64().unwrap_or(f64::NAN)
}

fn ours(plan: &Plan, data: &Data, model: &str, seed: usize) -> Result<Run> {
    let (file, results) = (scratch("config.yaml")?, scratch("results")?);
    let config = json!({
        "data_source": {
            "train_path": data.files[0], "val_path": data.files[1], "test_path": data.files[2],
            "label_column": data.label, "drop_columns": data.drop.split_terminator(',').collect::<Vec<_>>(),
        },
        "training": {"model_type": model, "seed": seed},
    });
    fs::write(&file, config.to_string())?;
    let seconds =
        finish(run_sh(plan)?.args(["train", "--config"]).arg(&file).arg("--output_dir").arg(&results))?.seconds;
    let report: Value = serde_json::from_slice(&fs::read(results.join(format!("final_test_report_{model}.json")))?)?;
    fs::remove_dir_all(results)?;
    let [val_accuracy, accuracy, val_macro_f1, false_alarm_rate] =
        ["best_val_accuracy", "test_accuracy", "best_val_macro_f1", "false_alarm_rate"]
            .map(|key| figure(&report["model_info"][key]));
    Ok(Run { seconds, val_accuracy, accuracy, val_macro_f1, false_alarm_rate })
}

/// A script's JSON lines, and its whole time. `cores` is its option for the number of those.
fn peer(plan: &Plan, data: &Data, script: &str, cores: &str, options: &[String]) -> Result<(Vec<Value>, f64)> {
    let mut command = python(plan, "trees", script)?;
    command.args(&data.files).args(["--label", &data.label, "--drop", &data.drop]).args(options);
    let finished = finish(command.args([cores, &std::thread::available_parallelism()?.to_string()]))?;
    // Spark's progress bar may come before a line.
    let lines = finished.output.lines().filter_map(|line| serde_json::from_str(&line[line.find('{')?..]).ok());
    let lines: Vec<Value> = lines.collect();
    if lines.is_empty() {
        Err(format!("peer/{script} printed no figures").into())
    } else {
        Ok((lines, finished.seconds))
    }
}

fn curve(plan: &Plan, data: &Data, (rate, leaves): (f64, usize), rounds: usize) -> Result<Curve> {
    let options = [format!("--rate={rate}"), format!("--leaves={leaves}"), format!("--rounds={rounds}")];
    let round = |line: &Value| {
        let [seconds, validation, test] = ["seconds", "val", "test"].map(|key| figure(&line[key]));
        Round { seconds, validation, test }
    };
    Ok(peer(plan, data, "curve.py", "--threads", &options)?.0.iter().map(round).collect())
}

fn spark_trees(plan: &Plan, data: &Data) -> Result<Option<Run>> {
    let (lines, seconds) = peer(plan, data, "spark_trees.py", "--workers", &[])?;
    let accuracy = lines.iter().rev().find_map(|line| line["accuracy"].as_f64());
    Ok(accuracy.map(|accuracy| Run { seconds, accuracy, ..Run::UNKNOWN }))
}

/// All of LightGBM's settings run beside the first seed. Beside each later seed, those that have proved quickest run
/// again, as far as they are needed.
fn contest(plan: &Plan, data: &Data, models: &[&str], repeats: usize, is_first: bool) -> Result<Contest> {
    let settings = if plan.peer { &plan.trees[..] } else { &[] };
    if is_first {
        // Each side first runs once untimed, so that what it builds or caches is there.
        ours(plan, data, models[0], 0)?;
        settings.first().map(|&setting| curve(plan, data, setting, 1)).transpose()?;
    }
    let (mut runs, mut curves) = (vec![Vec::new(); models.len()], Vec::new());
    let mut again = vec![Vec::new(); settings.len()];
    for seed in 1..=repeats {
        for (model, runs) in models.iter().zip(&mut runs) {
            runs.push(ours(plan, data, model, seed)?);
        }
        let matches: Vec<_> = runs.iter().flatten().filter_map(|run| soonest(&curves, run.val_accuracy)).collect();
        for (index, &setting) in settings.iter().enumerate() {
            if seed == 1 {
                curves.push(curve(plan, data, setting, data.rounds)?);
            } else if let Some((_, last)) = matches.iter().filter(|found| found.0 == index).max() {
                again[index].push(curve(plan, data, setting, last + 1)?);
            }
        }
    }
    for (curve, again) in curves.iter_mut().zip(&again) {
        for (at, round) in curve.iter_mut().enumerate() {
            let others = again.iter().filter_map(|curve| curve.get(at)).map(|round| round.seconds);
            round.seconds = median(others.chain([round.seconds]).collect());
        }
    }
    let spark_trees = if plan.peer && plan.spark_trees { spark_trees(plan, data)? } else { None };
    Ok(Contest { ours: runs, curves, spark_trees })
}

pub fn job(plan: &Plan) -> Result<Vec<Table>> {
    let (repeats, models) = (plan.repeats.unwrap_or(3), plan.models_or(&["mlp", "gru"]));
    let title = format!(
        "Whole processes, from raw files to a test score (medians of {repeats} seeds). LightGBM stops at the first round \
         that has our validation accuracy, or its own best, under the quickest of {} settings:",
        plan.trees.len()
    );
    let columns = [
        ("data", "Data"),
        ("model", "Model"),
        ("seconds", "Seconds"),
        ("ratio", "Of LightGBM's time"),
        ("val_accuracy", "Validation accuracy"),
        ("accuracy", "Test accuracy"),
        ("val_macro_f1", "Macro F1 on validation"),
        ("false_alarm_rate", "Benign test rows flagged"),
    ];
    let (mut table, mut panels) = (Table::new("job", title, &columns), Vec::new());
    for data in data_sets(plan)? {
        let Contest { ours, curves, spark_trees } = contest(plan, &data, &models, repeats, panels.is_empty())?;
        let mut add = |name: &str, run: Run, ratio: f64| {
            let [validation, test, macro_f1] = [run.val_accuracy, run.accuracy, run.val_macro_f1].map(Score);
            let (data, seconds, flagged) = (data.name.as_str().into(), Decimal(run.seconds), run.false_alarm_rate);
            table.push([data, name.into(), seconds, Times(ratio), validation, test, macro_f1, Percent(flagged)]);
        };
        let lightgbm = |accuracy: f64, aim: &str| {
            let (index, at) = soonest(&curves, accuracy)?;
            let ((rate, leaves), Round { seconds, validation, test }) = (plan.trees[index], curves[index][at]);
            let name = format!("LightGBM {aim}: rate {rate}, {leaves} leaves, {} rounds", at + 1);
            Some((name, Run { seconds, val_accuracy: validation, accuracy: test, ..Run::UNKNOWN }))
        };
        for (model, runs) in models.iter().zip(&ours) {
            let run = Run::median(runs);
            let rival = lightgbm(run.val_accuracy, &format!("against {model}"));
            add(model, run, rival.as_ref().map_or(f64::NAN, |(_, rival)| run.seconds / rival.seconds));
            rival.into_iter().for_each(|(name, rival)| add(&name, rival, f64::NAN));
        }
        lightgbm(1.0, "at its best").into_iter().for_each(|(name, run)| add(&name, run, f64::NAN));
        spark_trees.into_iter().for_each(|run| add("XGBoost on Spark", run, f64::NAN));

        let dots = |name, runs: &[Run]| Series {
            name,
            points: runs.iter().map(|run| (run.seconds, run.accuracy)).collect(),
            is_line: false,
        };
        let mut series: Vec<_> = models.iter().zip(&ours).map(|(&model, runs)| dots(model, runs)).collect();
        series.extend(spark_trees.map(|run| dots("XGBoost on Spark", &[run])));
        series.extend((!curves.is_empty()).then(|| Series { name: "LightGBM", points: front(&curves), is_line: true }));
        panels.push((data.name, series));
    }
    plot::accuracy_against_seconds(&plan.plot, &panels)?;
    eprintln!("firesteel: the plot is in {}", plan.plot.display());
    Ok(vec![table])
}

/// The seconds and the test accuracy of each round that does better on validation than all sooner ones, of any setting.
fn front(curves: &[Curve]) -> Vec<(f64, f64)> {
    let (mut rounds, mut best) = (curves.concat(), 0.0);
    rounds.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    rounds.retain(|round| {
        let earlier = best;
        best = round.validation.max(earlier);
        best > earlier
    });
    rounds.iter().map(|round| (round.seconds, round.test)).collect()
}
