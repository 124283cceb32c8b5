//! The other programs: `peer/` and `./run.sh train`. The script that starts the bench says where they are.

use std::fs::{self, File};
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use crate::Result;
use crate::plan::Plan;

const DEADLINE: Duration = Duration::from_secs(3600);

pub struct Finished {
    /// Standard output and standard error.
    pub output: String,
    pub seconds: f64,
    /// The peak of resident memory, in the process or its largest child.
    pub megabytes: f64,
}

pub fn path(variable: &str) -> Result<PathBuf> {
    Ok(std::env::var_os(variable)
        .ok_or_else(|| format!("{variable} is not set: start this with ./run.sh bench"))?
        .into())
}

/// A place in a folder that the script removes afterwards.
pub fn scratch(name: &str) -> Result<PathBuf> {
    Ok(path("BENCH_SCRATCH")?.join(name))
}

pub fn run_sh(plan: &Plan) -> Result<Command> {
    let mut command = Command::new(path("ROOT")?.join("run.sh"));
    command.env("FIRESTEEL_KERNELS", plan.isa.name());
    Ok(command)
}

/// A script of `peer/`, in an environment of scripts/requirements. Under AVX2 kernels, PyTorch is held to AVX2 too.
pub fn python(plan: &Plan, environment: &str, script: &str) -> Result<Command> {
    let mut command = Command::new(path(&format!("BENCH_PYTHON_{environment}"))?);
    command.arg(path("ROOT")?.join("peer").join(script));
    if plan.isa.name() == "AVX2" {
        command.envs([
            ("ATEN_CPU_CAPABILITY", "avx2"),
            ("ONEDNN_MAX_CPU_ISA", "AVX2"),
            ("MKL_ENABLE_INSTRUCTIONS", "AVX2"),
        ]);
    }
    Ok(command)
}

pub fn finish(command: &mut Command) -> Result<Finished> {
    let (log, start) = (scratch("output.log")?, Instant::now());
    let file = File::create(&log)?;
    let mut child = command.stdin(Stdio::null()).stdout(file.try_clone()?).stderr(file).spawn()?;
    // SAFETY: zeros are a valid value of a struct of numbers.
    let (mut status, mut usage): (_, libc::rusage) = (0, unsafe { std::mem::zeroed() });
    // SAFETY: both pointers are to values of this function, of the types that the call writes.
    while unsafe { libc::wait4(child.id() as i32, &mut status, libc::WNOHANG, &mut usage) } == 0 {
        if start.elapsed() > DEADLINE {
            child.kill()?;
        }
        std::thread::sleep((start.elapsed() / 200).min(Duration::from_millis(20)));
    }
    let (seconds, output) = (start.elapsed().as_secs_f64(), String::from_utf8_lossy(&fs::read(log)?).into_owned());
    let status = ExitStatus::from_raw(status);
    if !status.success() {
        let lines: Vec<_> = output.lines().collect();
        return Err(format!(
            "{command:?} ended with {status}:\n{}",
            lines[lines.len().saturating_sub(20)..].join("\n")
        )
        .into());
    }
    Ok(Finished { output, seconds, megabytes: usage.ru_maxrss as f64 * 1024.0 / 1e6 })
}

/// The rows a second that a script of the peer prints, and its whole time; NaN under `--no-peer`.
pub fn peer(plan: &Plan, script: &str, arguments: &[&str]) -> Result<[f64; 2]> {
    if !plan.peer {
        return Ok([f64::NAN; 2]);
    }
    let Finished { output, seconds, .. } = finish(python(plan, "peer", script)?.args(arguments))?;
    let rate = output.rsplit_once(" rows/s").and_then(|(before, _)| before.rsplit(' ').next()?.parse().ok());
    Ok([rate.ok_or_else(|| format!("peer/{script} printed no rows/s:\n{output}"))?, seconds])
}
