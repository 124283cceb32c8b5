//! `predict` and `incidents`, where they need neither Spark nor a JVM.

use firesteel_predict::{Error, Request, Run};

use crate::installation::{cache, variable};
use crate::job::Job;
use crate::{Result, print};

/// False if the job is Spark's.
pub fn run_without_spark(job: &Job) -> Result<bool> {
    let (arguments, options) = (&job.arguments, &job.arguments.options);
    let request = Request {
        model: &options["model"],
        input: &options["input"],
        output: &options["output"],
        explain: arguments.has("--explain"),
        alerts_only: arguments.has("--alerts-only"),
        incidents: arguments.command == firesteel_arguments::Command::Incidents,
        allow: arguments.value("--allow"),
        follow: arguments.has("--follow"),
        position: arguments.value("--position"),
        cache: cache(),
        data_source: &job.config.data_source,
        has_hadoop: job.profile.is_some()
            || ["HADOOP_CONF_DIR", "YARN_CONF_DIR"].into_iter().any(|it| variable(it).is_some()),
    };
    // A config that is given for its data_source may have a default profile, which must not stand in a pipe's way.
    let has_cluster = job.profile.as_ref().and_then(|it| it.master.as_ref()).is_some_and(|it| !it.starts_with("local"));
    let run = if arguments.profile.is_some() || has_cluster && request.beyond_spark().is_none() {
        Err(Error::NeedsSpark("--profile asks for it".into()))
    } else {
        Run::new(&request)
    };
    let outcome = match run {
        // A dry run checks the config alone.
        Ok(_) | Err(Error::Failed(_)) if arguments.dry_run => {
            print(format!("would score {} into {}, without Spark", request.input, request.output));
            Ok(())
        }
        run => run.and_then(|run| run.finish()),
    };
    match (outcome, request.beyond_spark()) {
        (Ok(()) | Err(Error::ReaderLeft), _) => Ok(true),
        (Err(Error::NeedsSpark(_)), None) => Ok(false),
        (Err(Error::NeedsSpark(why)), Some(what)) => {
            let remedy = if request.incidents {
                "give a local model and local text, or pipe that in"
            } else {
                "score one file into another"
            };
            Err(format!("error: Spark is needed, because {why}, and it cannot {what}: {remedy}"))
        }
        (Err(Error::Failed(message)), _) => {
            Err(format!("error: {}", message.replace(|letter: char| letter.is_control() && letter != '\n', " ")))
        }
    }
}
