//! The spark-submit or spark-shell command of a job, with everything that must travel with it.

use std::fmt;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{FromRawFd, IntoRawFd};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};

use firesteel_arguments::Command;
use firesteel_config::secrets::{self, HIDDEN, is_secret};

use crate::installation::{Installation, Spark, files_like, variable};
use crate::job::Job;
use crate::jvm::Jvm;
use crate::placement::{self, Placement};
use crate::settings::Settings;
use crate::{Result, say};

const MAIN_CLASS: &str = "firesteel.app.Main";
/// Holds the job's arguments, as a JSON list, when one of them has a secret. Spark hides a setting of such a name.
const SECRET_ARGUMENTS: &str = "spark.firesteel.secret.arguments";
/// The job's command without its result folder, from which a job that fails makes the command that resumes it.
const OWN_COMMAND: &str = "spark.firesteel.command";
/// The settings whose values Spark keeps out of its own pages and event logs, and its default for them.
const REDACTION: (&str, &str) = ("spark.redaction.regex", "(?i)secret|password|token|access[.]?key");
/// The folder into which an executor unpacks libtorch.
const TORCH_ALIAS: &str = "firesteel-torch";

/// Settings that people know better as options of spark-submit.
const OPTIONS: [(&str, &str); 9] = [
    ("spark.master", "--master"),
    ("spark.submit.deployMode", "--deploy-mode"),
    ("spark.executor.instances", "--num-executors"),
    ("spark.executor.cores", "--executor-cores"),
    ("spark.executor.memory", "--executor-memory"),
    ("spark.driver.memory", "--driver-memory"),
    ("spark.app.name", "--name"),
    ("spark.jars", "--jars"),
    ("spark.files", "--files"),
];

pub struct Submission {
    environment: Vec<(&'static str, String)>,
    /// More of the environment, which is never shown.
    forwarded: Vec<(String, String)>,
    program: PathBuf,
    arguments: Vec<String>,
    /// Settings that go in a file in memory and not on the command line.
    secrets: Vec<(String, String)>,
    /// The text of spark-defaults.conf, which that file replaces.
    defaults: Vec<u8>,
    jvm: Jvm,
}

impl Submission {
    pub fn new(job: &Job, installation: &Installation) -> Result<Self> {
        let command = job.arguments.command;
        let spark = installation.spark()?;
        let defaults = std::fs::read(spark.conf_folder().join("spark-defaults.conf")).unwrap_or_default();
        let given = job.profile.as_ref().map(|profile| profile.settings()).unwrap_or_default();
        let mut settings = Settings::new(given, &String::from_utf8_lossy(&defaults));
        let placement = placement::place(job, &mut settings)?;
        match (check_hadoop(&settings, &spark), add_alluxio(job, &spark, &mut settings)) {
            (hadoop, alluxio) if job.arguments.dry_run => hadoop.err().into_iter().chain(alluxio.err()).for_each(say),
            (hadoop, alluxio) => hadoop.and(alluxio)?,
        }
        let jar = installation.jar(&spark)?;
        if job.needs_libtorch() {
            add_libtorch(installation, placement, &mut settings)?;
        }
        // Spark fetches Kerberos tokens only for the default file system and for those that this lists.
        for file_system in job.file_systems().iter().filter(|_| !placement.is_on_this_machine()) {
            settings.append("spark.kerberos.access.hadoopFileSystems", file_system);
        }
        if (command.is_train() || matches!(command, Command::Compare | Command::Tune)) && !job.arguments.dry_run {
            settings.set(OWN_COMMAND, own_command(job, installation));
        }
        if let Some(name) = &job.config.project_name {
            settings.suggest("spark.app.name", name);
        }
        if command == Command::Demo {
            settings.set("spark.hadoop.fs.defaultFS", "file:///");
        }
        let forwarded = if placement == Placement::Cluster { forward_variables(job, &mut settings) } else { vec![] };

        let job_arguments = match command {
            Command::Shell => shell_arguments(job, &jar, &mut settings)?,
            _ => jar_arguments(job, &jar, placement, &mut settings)?,
        };
        let jvm = Jvm::tune(job, installation, &spark, placement, &mut settings);
        let mut environment = vec![("SPARK_HOME", spark.home.display().to_string())];
        if placement.is_on_this_machine() && variable("SPARK_LOCAL_IP").is_none() {
            environment.push(("SPARK_LOCAL_IP", "127.0.0.1".into()));
        }
        environment.extend(utf8_locale());
        environment.extend(jvm.environment.clone());

        let mut arguments = Vec::new();
        for (key, option) in OPTIONS {
            if settings.given.get(key).is_some_and(|value| !holds_secret(key, value)) {
                arguments.extend([option.to_owned()].into_iter().chain(settings.given.remove(key)));
            }
        }
        let redacted = settings.get(REDACTION.0).unwrap_or(REDACTION.1).to_owned();
        let (mut secrets, mut open): (Vec<_>, Vec<_>) =
            settings.given.into_iter().partition(|(key, value)| holds_secret(key, value));
        if !secrets.is_empty() {
            let pattern = secrets.iter().fold(redacted, |pattern, (key, _)| format!(r"{pattern}|\Q{key}\E"));
            open.retain(|(key, _)| key != REDACTION.0);
            secrets.push((REDACTION.0.into(), pattern));
        }
        arguments.extend(open.iter().flat_map(|(key, value)| ["--conf".into(), format!("{key}={value}")]));
        arguments.extend(job_arguments);
        let program = spark.home.join(if command == Command::Shell { "bin/spark-shell" } else { "bin/spark-submit" });
        Ok(Self { environment, forwarded, program, arguments, secrets, defaults, jvm })
    }

    /// Replaces this process, and so returns only an error.
    pub fn exec(self) -> String {
        let mut command = std::process::Command::new(&self.program);
        if !self.secrets.is_empty() {
            match self.properties_file() {
                Ok(path) => command.args(["--properties-file", &path]),
                Err(error) => return format!("cannot hand the secret settings to Spark: {error}"),
            };
        }
        command.args(&self.arguments).envs(self.environment).envs(self.forwarded);
        self.jvm.prepare_next_start();
        format!("cannot run {}: {}. Check SPARK_HOME", self.program.display(), command.exec())
    }

    /// A file without a name, which the JVM inherits and which goes when the JVM does.
    fn properties_file(&self) -> io::Result<String> {
        // SAFETY: the name is a valid C string. The system call is made directly because glibc 2.17 has no wrapper.
        let descriptor = unsafe { libc::syscall(libc::SYS_memfd_create, c"spark.properties".as_ptr(), 0) };
        if descriptor < 0 {
            return Err(io::Error::last_os_error());
        }
        // SAFETY: the descriptor was just opened, and nothing else owns it.
        let mut file = unsafe { File::from_raw_fd(descriptor as i32) };
        file.write_all(&self.defaults)?;
        let escaped = |text: &str| -> String {
            let unit = |unit: u16| match char::from_u32(unit.into()).filter(char::is_ascii_alphanumeric) {
                Some(letter) => letter.to_string(),
                None => format!("\\u{unit:04x}"),
            };
            text.encode_utf16().map(unit).collect()
        };
        for (key, value) in &self.secrets {
            write!(file, "\n\n{}={}", escaped(key), escaped(value))?;
        }
        Ok(format!("/proc/self/fd/{}", file.into_raw_fd()))
    }
}

/// One line that a shell can run, once any hidden values are filled in.
impl fmt::Display for Submission {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let hidden = self.secrets.iter().filter(|(key, _)| key != REDACTION.0);
        let hidden = hidden.flat_map(|(key, _)| ["--conf".into(), format!("{key}={HIDDEN}")]);
        for (name, value) in &self.environment {
            write!(out, "{name}={} ", quoted(value))?;
        }
        out.write_str(&quoted(&self.program.to_string_lossy()))?;
        hidden.chain(self.arguments.clone()).try_for_each(|word| write!(out, " {}", quoted(&word)))
    }
}

/// YARN and Kubernetes take a driver's variables as settings. A standalone master's REST server takes those of the
/// environment that begin with `SPARK_`, and these are returned.
fn forward_variables(job: &Job, settings: &mut Settings) -> Vec<(String, String)> {
    let names = driver_variables(job.arguments.command).iter();
    let variables = names.filter_map(|name| Some((*name, variable(name)?)));
    let prefix = match settings.get("spark.master").unwrap_or_default() {
        master if master.starts_with("spark:") => {
            return variables.map(|(name, value)| (format!("SPARK_FIRESTEEL_{name}"), value)).collect();
        }
        master if master.starts_with("k8s:") => "spark.kubernetes.driverEnv",
        _ => "spark.yarn.appMasterEnv",
    };
    let is_ascii = job.arguments.rest.iter().chain(&job.arguments.overrides).all(|word| word.is_ascii());
    for (name, value) in variables.chain((!is_ascii).then(|| ("LC_ALL", "C.UTF-8".into()))) {
        settings.suggest(&format!("{prefix}.{name}"), value);
    }
    vec![]
}

/// The environment variables that a driver on another machine needs of this one's.
fn driver_variables(command: Command) -> &'static [&'static str] {
    match command {
        Command::Monitor => &["INFLUX_TOKEN", "INFLUX_USERNAME", "INFLUX_PASSWORD"],
        _ if command.is_train() || matches!(command, Command::Compare | Command::Tune) => &[
            "MLFLOW_TRACKING_URI",
            "MLFLOW_TRACKING_TOKEN",
            "MLFLOW_TRACKING_USERNAME",
            "MLFLOW_TRACKING_PASSWORD",
            "MLFLOW_EXPERIMENT_NAME",
            "MLFLOW_EXPERIMENT_ID",
        ],
        _ => &[],
    }
}

fn holds_secret(key: &str, value: &str) -> bool {
    is_secret(key) || secrets::hide(value) != value
}

/// Under the C locale, as in cron jobs and containers, Java turns other letters in arguments and file names into `?`.
fn utf8_locale() -> Option<(&'static str, String)> {
    let locale = ["LC_ALL", "LC_CTYPE", "LANG"].into_iter().find_map(variable);
    let exists = ["C.utf8", "C.UTF-8"].iter().any(|name| Path::new("/usr/lib/locale").join(name).exists());
    (exists && matches!(locale.as_deref(), None | Some("C" | "POSIX"))).then(|| ("LC_ALL", "C.UTF-8".into()))
}

fn quoted(word: &str) -> String {
    if !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "_-+=.,:/@%".contains(c)) {
        return word.to_owned();
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}

/// A path as an entry of one of Spark's lists of files.
fn entry(path: &Path) -> Result<String> {
    let text = path.display().to_string();
    match text.chars().find(|c| ",#*?[]{}".contains(*c)) {
        Some(sign) => Err(format!("Spark cannot send {text}, because its path has a '{sign}': move or rename it")),
        None => Ok(text),
    }
}

fn has_secret(job: &Job, word: &String) -> bool {
    let value = word.split_once('=').filter(|_| job.arguments.overrides.contains(word)).map_or(&**word, |w| w.1);
    // An override's value may be quoted or escaped, so any that sets options or Spark's settings counts.
    let sets_free_map = word.contains("options") || word.starts_with("spark") && word.contains("conf");
    secrets::hide(value) != value || sets_free_map && !secrets::take(&mut job.config.to_json()).is_empty()
}

fn own_command(job: &Job, installation: &Installation) -> String {
    let arguments = &job.arguments;
    let name = match arguments.command {
        Command::Cluster => "cluster".into(),
        Command::Client => "client".into(),
        other => other.name(),
    };
    let mut words = vec![installation.program().display().to_string(), name];
    let config = job.config_file.as_ref().map(|file| file.display().to_string());
    let options = arguments.options.iter().map(|(name, value)| (name.as_str(), Some(value)));
    for (name, value) in options.chain([("config", config.as_ref()), ("profile", arguments.profile.as_ref())]) {
        words.extend(value.filter(|_| name != "output_dir").into_iter().flat_map(|v| [format!("--{name}"), v.clone()]));
    }
    words.extend(arguments.overrides.iter().map(|word| match word.split_once('=') {
        Some((key, _)) if has_secret(job, word) => format!("{key}={HIDDEN}"),
        _ => word.clone(),
    }));
    words.iter().map(|word| quoted(word)).collect::<Vec<_>>().join(" ")
}

fn jar_arguments(job: &Job, jar: &Path, placement: Placement, settings: &mut Settings) -> Result<Vec<String>> {
    let mut words = vec![job.arguments.command.name()];
    words.extend(job.arguments.rest.clone());
    if let Some(file) = &job.config_file {
        let mut path = file.as_path();
        if placement == Placement::Cluster {
            settings.append("spark.files", &entry(file)?);
            path = file.file_name().map_or(path, Path::new);
        }
        words.extend(["--config".into(), path.display().to_string()]);
    }
    words.extend(job.arguments.overrides.clone());
    if words.iter().any(|word| has_secret(job, word)) {
        settings.set(SECRET_ARGUMENTS, serde_json::json!(words));
        words.truncate(1);
    }
    Ok([vec!["--class".into(), MAIN_CLASS.into(), jar.display().to_string()], words].concat())
}

/// Of two `--jars` Spark keeps only the last, so the user's are joined to ours. A `--conf` with a secret joins the
/// settings, and so leaves the command line.
fn shell_arguments(job: &Job, jar: &Path, settings: &mut Settings) -> Result<Vec<String>> {
    settings.append("spark.jars", &entry(jar)?);
    let (mut words, mut rest) = (Vec::new(), job.arguments.rest.iter());
    while let Some(word) = rest.next() {
        let mut value = |option: &str| match word.strip_prefix(option)? {
            "" => rest.next().map(String::as_str),
            attached => attached.strip_prefix('='),
        };
        if let Some(jars) = value("--jars") {
            settings.append("spark.jars", jars);
        } else if let Some(setting) = value("--conf") {
            match setting.split_once('=').filter(|(key, value)| holds_secret(key, value)) {
                Some((key, value)) => settings.set(key, value),
                None => words.extend(["--conf".into(), setting.into()]),
            }
        } else {
            words.push(word.clone());
        }
    }
    Ok(words)
}

fn add_libtorch(installation: &Installation, placement: Placement, settings: &mut Settings) -> Result<()> {
    const FOLDER: &str = "spark.firesteel.native.dir";
    // A site that has put libtorch on every node says where.
    if settings.get(FOLDER).is_some() {
        return Ok(());
    }
    if placement.is_on_this_machine() {
        settings.set(FOLDER, installation.torch()?.display());
        return Ok(());
    }
    let list = if settings.get("spark.master") == Some("yarn") { "spark.yarn.dist.archives" } else { "spark.archives" };
    // The alias makes the entry a URI, in which a space must be escaped.
    let archive = entry(&installation.torch_archive()?)?.replace('%', "%25").replace(' ', "%20");
    settings.append(list, &format!("file://{archive}#{TORCH_ALIAS}"));
    settings.set(FOLDER, TORCH_ALIAS);
    Ok(())
}

fn add_alluxio(job: &Job, spark: &Spark, settings: &mut Settings) -> Result<()> {
    if !job.uses_alluxio() {
        return Ok(());
    }
    settings.suggest("spark.hadoop.fs.alluxio.impl", "alluxio.hadoop.FileSystem");
    // Alluxio's default leaves a finished file in a worker's memory alone.
    settings.suggest("spark.hadoop.alluxio.user.file.writetype.default", "CACHE_THROUGH");
    let has_it = |key| settings.get(key).is_some_and(|list| list.contains("alluxio"));
    if has_it("spark.jars") || has_it("spark.driver.extraClassPath") {
        return Ok(());
    }
    if !files_like(&spark.home.join("jars"), "alluxio-", ".jar").is_empty() {
        return Ok(());
    }
    let installed =
        || files_like(&Path::new(&variable("ALLUXIO_HOME")?).join("client"), "alluxio-", "-client.jar").pop();
    match variable("ALLUXIO_CLIENT_JAR").map(PathBuf::from).or_else(installed) {
        Some(jar) => {
            settings.append("spark.jars", &entry(&jar)?);
            let found = jar.is_file() || jar.to_string_lossy().contains(":/");
            found.then_some(()).ok_or_else(|| format!("ALLUXIO_CLIENT_JAR is {}, which is no file", jar.display()))
        }
        None => Err("a path starts with alluxio://, which needs Alluxio's client: set ALLUXIO_CLIENT_JAR to its jar, \
                     or ALLUXIO_HOME"
            .into()),
    }
}

fn check_hadoop(settings: &Settings, spark: &Spark) -> Result<()> {
    let names = ["HADOOP_CONF_DIR", "YARN_CONF_DIR"];
    // A script of the site's may set them, or source another that does.
    let is_set = names.iter().any(|name| variable(name).is_some()) || spark.conf_folder().join("spark-env.sh").exists();
    if settings.get("spark.master") == Some("yarn") && !is_set {
        return Err("the master is yarn, but HADOOP_CONF_DIR is not set: point it at the folder with the cluster's \
                    yarn-site.xml (see docs/cluster.md), or run here with spark.master='local[*]'"
            .into());
    }
    Ok(())
}
