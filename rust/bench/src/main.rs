//! The program behind `./run.sh bench`, whose script holds the usage. Whatever is compared is measured in turn, several
//! times, so that a change in the machine's speed falls on both sides.

mod curve;
mod engine_parts;
mod job_part;
mod link;
mod measure;
mod network_parts;
mod parts;
mod plan;
mod plot;
mod process;
mod score_part;
mod spark_parts;
mod table;
mod workload;

use std::process::ExitCode;

use serde_json::json;

use crate::plan::Plan;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

fn machine() -> String {
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let field = |name| info.lines().filter_map(|line| line.split_once(':')).find(|(key, _)| key.trim() == name);
    let name = field("model name").map_or(std::env::consts::ARCH, |(_, name)| name.trim());
    let family = field("cpu family").map_or(String::new(), |(_, family)| format!(" (family {})", family.trim()));
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    format!("{name}{family}, {cores} cores")
}

fn run() -> Result<()> {
    let mut arguments = std::env::args().skip(1).peekable();
    // The script asks this first, to learn what to fetch.
    let asks_needs = arguments.next_if_eq("--needs").is_some();
    let plan = Plan::parse(arguments)?;
    let parts = parts::chosen(&plan)?;
    if asks_needs {
        println!("{}", parts::environments(&plan, &parts).join(" "));
        return Ok(());
    }
    let (machine, mut results) = (machine(), serde_json::Map::new());
    if !plan.json {
        println!("{machine}, {} kernels.", plan.isa.name());
    }
    for part in parts {
        eprintln!("firesteel: measuring {}", part.name);
        for table in (part.measure)(&plan)? {
            if !plan.json {
                println!("\n{table}");
            }
            results.insert(table.key.into(), table.json());
        }
    }
    if plan.json {
        println!("{:#}", json!({"version": 1, "machine": machine, "kernels": plan.isa.name(), "tables": results}));
    }
    Ok(())
}

fn main() -> ExitCode {
    run().map_or_else(
        |error| {
            eprintln!("firesteel: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
