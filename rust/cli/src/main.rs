//! The launcher. It checks the config before any JVM starts, works out Spark's arguments and then *becomes*
//! spark-submit, so that signals reach the driver and the exit code is the job's.

mod demo;
mod installation;
mod job;
mod jvm;
mod placement;
mod predict;
mod replay;
mod serve;
mod settings;
mod submission;

use std::io::Write;
use std::process::ExitCode;

use firesteel_arguments::{Command, CommandLine};
use installation::Installation;
use job::Job;
use submission::Submission;

/// The text names the cause and the remedy.
type Result<T> = std::result::Result<T, String>;

fn say(message: impl std::fmt::Display) {
    eprintln!("firesteel: {message}");
}

/// A reader that has gone, as `head` does, is no error.
fn print(text: impl std::fmt::Display) {
    let _ = writeln!(std::io::stdout(), "{text}");
}

fn main() -> ExitCode {
    let words: Result<Vec<String>> = std::env::args_os()
        .skip(1)
        .map(|word| word.into_string().map_err(|word| format!("the argument {word:?} is not UTF-8")))
        .collect();
    let (code, message) = match words.and_then(CommandLine::parse).map(run) {
        Ok(Ok(())) => return ExitCode::SUCCESS,
        Ok(Err(message)) => (1, message),
        Err(message) => (2, message),
    };
    say(firesteel_config::secrets::hide(&message));
    ExitCode::from(code)
}

fn run(mut arguments: CommandLine) -> Result<()> {
    if let Some(help) = arguments.help {
        let is_installed = installation::variable("FIRESTEEL_PROGRAM").is_some();
        print(help.trim_end().replace("./run.sh", if is_installed { "firesteel" } else { "./run.sh" }));
        return Ok(());
    }
    // What needs no Spark runs from the launcher alone.
    let installation = Installation::find();
    if arguments.command == Command::Demo {
        demo::configure(&mut arguments, installation.as_ref()?)?;
    }
    let job = Job::new(arguments, installation.as_ref().ok())?;
    if job.arguments.command == Command::Monitor && job.arguments.has("--replay") {
        return replay::run(&job);
    }
    if job.arguments.command == Command::Serve {
        return serve::run(&job);
    }
    if matches!(job.arguments.command, Command::Predict | Command::Incidents) && predict::run_without_spark(&job)? {
        return Ok(());
    }
    let submission = Submission::new(&job, &installation?)?;
    if job.arguments.dry_run {
        print(submission);
        return Ok(());
    }
    if job.arguments.command == Command::Demo {
        demo::write_flows()?;
    }
    Err(submission.exec())
}
