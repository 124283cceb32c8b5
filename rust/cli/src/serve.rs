//! `serve`, which needs neither Spark nor a JVM.

use firesteel_score::Model;

use crate::Result;
use crate::job::Job;

pub fn run(job: &Job) -> Result<()> {
    Model::load(job.arguments.options["model"].as_ref()).map_err(|error| error.to_string())?;
    Err("this build has no server".into())
}
