//! Scoring as a whole process: `./run.sh predict` beside the script of `peer/score.py`, and `serve`.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::json;

use crate::Result;
use crate::measure::median;
use crate::plan::Plan;
use crate::process::{Finished, finish, path, python, run_sh, scratch};
use crate::table::Cell::{Count, Decimal, Times};
use crate::table::Table;

const MILLION: usize = 1_000_000;
const LABEL: &str = "Attack";
const DROPPED: [&str; 2] = ["Label", "Dataset"];

fn flows(split: &str) -> Result<PathBuf> {
    let file = path("FIRESTEEL_DATA")?.join(format!("flows/nf-uq-{split}.csv.gz"));
    if file.exists() { Ok(file) } else { Err(format!("{} is missing: set FIRESTEEL_DATA", file.display()).into()) }
}

/// A file or a folder that stays for later runs, once `make` has written it whole.
fn kept(name: &str, make: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
    let folder = path("ROOT")?.join("target/bench-score");
    let (whole, partial) = (folder.join(name), folder.join("partial"));
    if !whole.exists() {
        eprintln!("firesteel: making {}", whole.display());
        fs::create_dir_all(folder)?;
        let _ = (fs::remove_dir_all(&partial), fs::remove_file(&partial));
        make(&partial)?;
        fs::rename(partial, &whole)?;
    }
    Ok(whole)
}

/// The training flows, over and over. None are held, since a child's peak memory starts from this program's.
fn rows(count: usize) -> Result<PathBuf> {
    let once = kept("flows.csv", |file| {
        let status = Command::new("gzip").arg("-dc").arg(flows("train")?).stdout(File::create(file)?).status()?;
        if status.success() { Ok(()) } else { Err("gzip could not unpack the flows".into()) }
    })?;
    kept(&format!("{count}.csv"), |file| {
        let (mut out, mut written) = (BufWriter::new(File::create(file)?), 0);
        while written <= count {
            let lines = BufReader::new(File::open(&once)?).lines();
            for line in lines.skip(written.min(1)).take(count + 1 - written) {
                writeln!(out, "{}", line?)?;
                written += 1;
            }
        }
        Ok(out.flush()?)
    })
}

/// Trained anew when the defaults' sources change.
fn model(plan: &Plan, name: &str) -> Result<PathBuf> {
    kept(&format!("{name}-{}", path("BENCH_DEFAULTS")?.display()), |folder| {
        let data = json!({
            "train_path": flows("train")?, "val_path": flows("val")?, "test_path": flows("test")?,
            "label_column": LABEL, "drop_columns": DROPPED,
        });
        let config = scratch("config.yaml")?;
        fs::write(&config, json!({"data_source": data, "training": {"model_type": name}}).to_string())?;
        finish(run_sh(plan)?.args(["train", "--config"]).arg(config).arg("--output_dir").arg(folder)).map(drop)
    })
}

fn trees(plan: &Plan) -> Result<PathBuf> {
    kept("trees.json", |file| {
        let mut fit = python(plan, "trees", "score.py")?;
        finish(fit.arg("fit").arg(file).arg(flows("train")?).args(["--label", LABEL, "--drop", &DROPPED.join(",")]))
            .map(drop)
    })
}

enum Side {
    Script(PathBuf),
    Native(PathBuf),
    Spark(PathBuf),
}

impl Side {
    /// Fails unless each row was written.
    fn run(&self, plan: &Plan, count: usize) -> Result<Finished> {
        let (input, output) = (rows(count)?, scratch("scored.csv")?);
        let mut command = if let Self::Script(_) = self { python(plan, "trees", "score.py")? } else { run_sh(plan)? };
        command.arg("predict");
        match self {
            Self::Script(trees) => command.args([trees, &input, &output]),
            Self::Native(model) | Self::Spark(model) => {
                command.arg("--model").arg(model).arg("--input").arg(input).arg("--output").arg(&output)
            }
        };
        if let Self::Spark(_) = self {
            let config = scratch("spark.yaml")?;
            fs::write(&config, "spark: {master: 'local[*]'}")?;
            command.args(["--profile", "spark", "--config"]).arg(config);
        }
        let finished = finish(&mut command)?;
        let lines = BufReader::new(File::open(&output)?).split(b'\n').count();
        fs::remove_file(output)?;
        if lines == count + 1 { Ok(finished) } else { Err(format!("{command:?} wrote {lines} lines").into()) }
    }
}

pub fn score(plan: &Plan) -> Result<Vec<Table>> {
    let (repeats, names) = (plan.repeats.unwrap_or(5), plan.models_or(&["mlp", "gru"]));
    let models = names.iter().map(|name| model(plan, name)).collect::<Result<Vec<_>>>()?;
    let mut sides: Vec<_> =
        names.iter().zip(&models).map(|(name, it)| (name.to_string(), Side::Native(it.clone()))).collect();
    sides.push((format!("{} through Spark", names[0]), Side::Spark(models[0].clone())));
    if plan.peer {
        sides.push(("LightGBM script".into(), Side::Script(trees(plan)?)));
    }
    // Each side first runs once untimed, so that what it builds or caches is there.
    sides.iter().try_for_each(|(_, side)| side.run(plan, 100).map(drop))?;

    let title =
        format!("Whole processes, CSV to CSV (medians of {repeats} runs; one run of ten million, and of Spark):");
    let columns = [
        ("side", "Scored by"),
        ("rows", "Rows"),
        ("seconds", "Seconds"),
        ("ratio", "Of the script's time"),
        ("megabytes", "Peak MB"),
    ];
    let mut table = Table::new("score", title, &columns);
    for count in [100, MILLION, 10 * MILLION] {
        // The script would hold all of ten million rows in memory.
        let turns = |side: &Side| match side {
            Side::Spark(_) => usize::from(count == MILLION),
            _ if count <= MILLION => repeats,
            _ => usize::from(matches!(side, Side::Native(_))),
        };
        let mut runs: Vec<_> =
            sides.iter().filter(|(_, side)| turns(side) > 0).map(|side| (side, Vec::new())).collect();
        for turn in 0..repeats {
            for ((_, side), runs) in runs.iter_mut().filter(|((_, side), _)| turn < turns(side)) {
                runs.push(side.run(plan, count)?);
            }
        }
        let seconds = |runs: &[Finished]| median(runs.iter().map(|run| run.seconds).collect());
        let script = runs.iter().find(|((_, side), _)| matches!(side, Side::Script(_)));
        for ((name, _), runs) in &runs {
            let ratio = script.map_or(f64::NAN, |(_, script)| seconds(runs) / seconds(script));
            let peak = runs.iter().map(|run| run.megabytes).fold(0.0, f64::max);
            table.push([name.as_str().into(), Count(count as f64), Decimal(seconds(runs)), Times(ratio), Count(peak)]);
        }
    }
    Ok(vec![table, served(&models[0])?])
}

fn served(model: &Path) -> Result<Table> {
    let root = path("ROOT")?;
    let mut command = Command::new("python3");
    command.arg(root.join("scripts/lib/bench_serve.py")).arg(root.join("run.sh")).arg(model).arg(flows("test")?);
    let columns = [
        ("clients", "Clients"),
        ("requests", "Requests"),
        ("median_ms", "Median, ms"),
        ("p99_ms", "99th percentile, ms"),
        ("rate", "A second"),
        ("lost", "Lost or wrong"),
    ];
    let mut table = Table::new("serve", "One row a request, over HTTP on loopback:".into(), &columns);
    for line in finish(&mut command)?.output.lines() {
        let cells: Vec<_> = line.trim_matches('|').split('|').map(str::trim).collect();
        let figures: Vec<f64> = cells[1..].iter().filter_map(|cell| cell.replace(',', "").parse().ok()).collect();
        if let [requests, median, tail, rate, lost] = figures[..] {
            table.push([cells[0].into(), Count(requests), Decimal(median), Decimal(tail), Count(rate), Count(lost)]);
        }
    }
    Ok(table)
}
