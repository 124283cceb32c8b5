//! Checks a request, and decides whether it needs Spark.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use firesteel_config::Config;
use firesteel_config::data::DataSource;
use firesteel_read::{Format, Options};
use firesteel_score::{Model, Plan};

use crate::incidents::Grouping;
use crate::output::Target;
use crate::{Error, Input, Request, Result, Run, input, paths};

fn needs_spark<T>(why: impl Into<String>) -> Result<T> {
    Err(Error::NeedsSpark(why.into()))
}

impl Run {
    /// Writes nothing, and reads nothing from a pipe.
    pub fn new(request: &Request) -> Result<Self> {
        let locations = [request.model, request.input, request.output];
        if let Some(location) = locations.into_iter().find(|location| paths::local(location).is_none()) {
            return needs_spark(format!("{location} is not on this machine"));
        } else if Target::is_parquet(request.output) && !request.incidents {
            return needs_spark("the output is Parquet");
        }
        let folder = paths::absolute(request.model);
        let target = if request.incidents {
            Target::of_incidents(request.output, request.follow)?
        } else {
            Target::of(request.output)?
        };
        if request.has_hadoop && !folder.exists() {
            return needs_spark(format!("{} is not on this machine", request.model));
        }
        let model = Model::load(&folder)?;
        if let Some(why) = model.needs_spark().or(model.lacks_engine().then_some("runs on the torch engine")) {
            return needs_spark(format!("the model {why}"));
        }
        let options = options(&data_source(request, &folder)?, &model)?;
        let input = input(request, &target)?;
        if !matches!(input, Input::Log { .. }) {
            target.refuse_existing()?;
        }
        let Request { explain, alerts_only, data_source: &DataSource { max_malformed_share, .. }, .. } = *request;
        let grouping = request.incidents.then(|| Grouping::new(request, &model)).transpose()?;
        let explain = explain || request.incidents && model.source().typical().is_ok();
        let plan = Plan { format: target.format, explain, alerts_only: alerts_only || request.incidents };
        plan.check(&model)?;
        Ok(Self { model: Arc::new(model), input, options, target, plan, grouping, max_malformed_share })
    }
}

/// Files without a header are read as the run read its own, unless the settings say how.
fn data_source(request: &Request, model: &Path) -> Result<DataSource> {
    let (own, saved) = (request.data_source.clone(), model.join("config.yaml"));
    let format = Format::by_name(request.input.trim_end_matches('/'));
    let is_described = !own.column_names.is_empty() || own.layout.is_some() || own.format.is_some();
    if is_described || format.is_some_and(|format| format != Format::Csv) || !saved.exists() {
        return Ok(own);
    }
    let run = Config::read(&saved, &[])?.data_source;
    Ok(DataSource { column_names: run.column_names, layout: run.layout.filter(|_| format.is_none()), ..own })
}

fn options(source: &DataSource, model: &Model) -> Result<Options> {
    if let Some(file) = source.column_names.iter().chain(&source.layout).find(|file| paths::local(file).is_none()) {
        return needs_spark(format!("{file} is not on this machine"));
    }
    match Options::of(source, |file| std::fs::read(paths::absolute(file)))? {
        Some(options) => Ok(Options { expected: model.source().expected(), ..options }),
        None => needs_spark("only it reads this data_source.format with these options"),
    }
}

fn input(request: &Request, target: &Target) -> Result<Input> {
    let location = request.input;
    if paths::is_pipe(location) {
        return Ok(Input::Pipe(location.into()));
    } else if request.follow {
        let path = paths::absolute(location);
        return Ok(Input::Log { position: position(request, &path, target)?, path });
    }
    let files = match paths::files(location) {
        Err(_) if request.has_hadoop => return needs_spark(format!("{location} is not on this machine")),
        found => found?,
    };
    for (file, _) in &files {
        if !input::is_text(file)? {
            return needs_spark(format!("{} is no text file", file.display()));
        }
    }
    Ok(Input::Files(location.into(), files))
}

fn position(request: &Request, log: &Path, target: &Target) -> Result<PathBuf> {
    let cached = || {
        let key = crc32fast::hash(format!("{log:?} {:?}", paths::absolute(request.model)).as_bytes());
        let kind = if request.incidents { "-incidents" } else { "" };
        let name = format!("{}-{key:08x}{kind}.position", log.file_name()?.display());
        Some(request.cache.as_ref()?.join("positions").join(name))
    };
    let beside = || Some(target.file.as_ref()?.with_added_extension("position"));
    let found = request.position.map(paths::absolute).or_else(beside).or_else(cached);
    Ok(found.ok_or("there is no folder in which to store the place in the log: name a file with --position")?)
}
