//! Options for the JVM that runs here: a quiet terminal, and a quick start for local jobs.

use std::os::fd::{AsRawFd, IntoRawFd};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use crate::installation::{self, Installation, Spark, files_like, fingerprint, on_path, variable};
use crate::job::Job;
use crate::placement::Placement;
use crate::settings::Settings;

/// Below this much input, a job collects too little garbage for the collector to matter.
const TINY_INPUT_BYTES: u64 = 8 << 20;
/// Below this much, the optimising compiler costs more time than it saves.
const SMALL_INPUT_BYTES: u64 = 32 << 20;
/// Below this much, it is worth its time only on the code that handles each row. Spark's own would take a third of the job.
const MIDDLING_INPUT_BYTES: u64 = 2 << 30;
/// Java 8 has no directives, and later ones would announce them.
const WITH_DIRECTIVES: &str = "-XX:+IgnoreUnrecognizedVMOptions -XX:+UnlockDiagnosticVMOptions -XX:-DisplayVMOutput";
/// The quick compiler alone would shrink the code cache to less than Spark needs.
const QUICK_COMPILER: &str = "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=240m";
/// glibc would give each batch's buffers back to the kernel, and take them again for the next.
const MALLOC_KEEPS_BUFFERS: [(&str, u32); 2] =
    [("MALLOC_MMAP_THRESHOLD_", 32 << 20), ("MALLOC_TRIM_THRESHOLD_", 64 << 20)];

/// Runs beside a job that lists the classes it loads. When the job's end closes standard input, and if the job got as
/// far as training, this archives those classes. Arguments: java, class path, class list, archive.
const ARCHIVER: &str = r#"
trap 'rm -f "$3" "$3.jsa"' EXIT
cat >/dev/null
exec 9>"$4.lock"
grep -q org/apache/spark/BarrierTaskContext "$3" && flock -n 9 && [ ! -e "$4" ] &&
  timeout 900 nice -n 19 "$1" -Xshare:dump -XX:+UseSerialGC -cp "$2" -XX:SharedClassListFile="$3" -XX:SharedArchiveFile="$3.jsa" &&
  sync "$3.jsa" && mv -f "$3.jsa" "$4"
"#;

pub struct Jvm {
    pub environment: Vec<(&'static str, String)>,
    /// The arguments of [`ARCHIVER`], while there is no archive.
    archiver: Option<[PathBuf; 4]>,
}

impl Jvm {
    /// Whatever the user has chosen, in the environment or in Spark's settings, is left alone.
    pub fn tune(
        job: &Job,
        installation: &Installation,
        spark: &Spark,
        placement: Placement,
        settings: &mut Settings,
    ) -> Self {
        let chosen = ["SPARK_SUBMIT_OPTS", "JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS", "_JAVA_OPTIONS"].map(variable);
        let in_settings =
            ["spark.driver.extraJavaOptions", "spark.driver.defaultJavaOptions"].map(|key| settings.get(key));
        let chosen: String = (chosen.iter().flatten().map(String::as_str))
            .chain(in_settings.into_iter().flatten())
            .chain(job.arguments.value("--driver-java-options"))
            .chain(job.arguments.rest.iter().map(String::as_str).filter(|word| word.contains("JavaOptions=")))
            .collect();
        let (mut options, mut archiver) = (Vec::new(), None);
        let logging = installation.home.join("conf/spark/log4j2.properties");
        if !chosen.contains("-Dlog4j") && logging.is_file() {
            options.push(quoted("-Dlog4j2.configurationFile=", &logging));
        }
        let is_light = placement == Placement::Cluster
            || (placement.is_on_this_machine()
                && job.local_input_bytes().is_some_and(|bytes| bytes < SMALL_INPUT_BYTES));
        if is_light {
            options.push(QUICK_COMPILER.into());
        }
        let directives = installation.home.join("conf/spark/compiler-directives.json");
        let is_middling =
            job.local_input_bytes().is_some_and(|bytes| (SMALL_INPUT_BYTES..MIDDLING_INPUT_BYTES).contains(&bytes));
        let trains_here = placement == Placement::Local && job.arguments.command.is_train();
        let caches_rows = trains_here
            && job.local_input_bytes().is_some_and(|bytes| (TINY_INPUT_BYTES..MIDDLING_INPUT_BYTES).contains(&bytes));
        if is_middling && trains_here {
            // The shuffle then stays in the page cache.
            settings.suggest("spark.shuffle.compress", false);
            if !chosen.contains("Compile") && directives.is_file() {
                options.extend([WITH_DIRECTIVES.into(), quoted("-XX:CompilerDirectivesFile=", &directives)]);
            }
        }
        // spark-env.sh can choose a collector out of sight, and two choices stop the JVM.
        let has_script = spark.conf_folder().join("spark-env.sh").exists();
        if (is_light || placement == Placement::Local) && !chosen.contains("GC") && !has_script {
            options.push(if is_light && !caches_rows { "-XX:+UseSerialGC" } else { "-XX:+UseParallelGC" }.into());
        }
        let heap =
            settings.get("spark.driver.memory").and_then(|size| size.strip_suffix(['g', 'G'])?.parse::<u32>().ok());
        if placement == Placement::Local
            && heap.is_some_and(|gib| gib >= 2)
            && !chosen.contains("NewSize")
            && !chosen.contains("-Xm")
        {
            if caches_rows && !has_script && !chosen.contains("-XX:") {
                options.extend(for_cached_rows());
            } else {
                // The JVM would begin with a small young generation, and collect it again and again while reading.
                options.push("-XX:NewSize=400m".into());
            }
        }
        if placement == Placement::Local && !chosen.contains("Metaspace") {
            // Spark's classes would pass the usual size three times, at the cost of a full collection each.
            options.push("-XX:MetaspaceSize=256m".into());
        }
        let may_share = placement == Placement::Local && !has_script && !chosen.contains("hare");
        if may_share && settings.get("spark.driver.extraClassPath").is_none() {
            archiver = share_classes(job, spark, settings, &mut options);
        }
        options.extend(variable("SPARK_SUBMIT_OPTS"));
        let launcher = variable("SPARK_LAUNCHER_OPTS").unwrap_or_else(|| "-XX:TieredStopAtLevel=1".into());
        let mut environment = vec![("SPARK_SUBMIT_OPTS", options.join(" ")), ("SPARK_LAUNCHER_OPTS", launcher)];
        if caches_rows {
            let unset = MALLOC_KEEPS_BUFFERS.into_iter().filter(|(name, _)| variable(name).is_none());
            environment.extend(unset.map(|(name, bytes)| (name, bytes.to_string())));
        }
        Self { environment, archiver }
    }

    /// Starts the archiver, if one is due. Failing to costs only speed.
    pub fn prepare_next_start(&self) {
        let Some(arguments) = &self.archiver else { return };
        let mut shell = std::process::Command::new("sh");
        shell.args(["-c", ARCHIVER, "firesteel-class-archiver"]).args(arguments).process_group(0);
        let child = shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        if let Some(pipe) = child.ok().and_then(|mut child| child.stdin.take()) {
            // SAFETY: the descriptor is open, and clearing its flags only lets the JVM inherit it.
            unsafe { libc::fcntl(pipe.as_raw_fd(), libc::F_SETFD, 0) };
            let _held_until_the_job_ends = pipe.into_raw_fd();
        }
    }
}

/// Rows that are read stay until the job ends. So they are moved once, out of a small young generation that is used again
/// and again, into a heap that need not grow. Most of the cost of fresh memory is the kernel's, for each page.
fn for_cached_rows() -> impl Iterator<Item = String> {
    let young = 100 * std::thread::available_parallelism().map_or(2, usize::from).clamp(2, 6);
    let pages = std::fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled").unwrap_or_default();
    let huge = pages.contains("[madvise]").then(|| "-XX:+UseTransparentHugePages".into());
    [format!("-XX:+IgnoreUnrecognizedVMOptions -XX:InitialRAMPercentage=25.0 -Xmn{young}m -XX:MaxTenuringThreshold=0")]
        .into_iter()
        .chain(huge)
}

/// Spark splits its options as a shell would.
fn quoted(option: &str, path: &Path) -> String {
    let text = format!("{option}{}", path.display());
    if text.contains([' ', '\t', '"', '\'', '\\']) {
        return format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\\\""));
    }
    text
}

/// Maps Spark's classes from an archive (AppCDS) and so skips parsing and verifying them, or else has them listed for
/// one. The JVM ignores an archive that does not fit it.
fn share_classes(job: &Job, spark: &Spark, settings: &mut Settings, options: &mut Vec<String>) -> Option<[PathBuf; 4]> {
    let java = variable("JAVA_HOME").map(|home| Path::new(&home).join("bin/java")).or_else(|| on_path("java"))?;
    let release = std::fs::read_to_string(java.parent()?.with_file_name("release")).ok()?;
    let version = release.lines().find_map(|line| line.strip_prefix("JAVA_VERSION=\""))?;
    version.split(['.', '"', '-']).next()?.parse::<u32>().ok().filter(|&major| major >= 17)?;

    let mut files = files_like(&spark.home.join("jars"), "", ".jar");
    files.push(java.clone());
    let folder = installation::cache()?.join("classes");
    let archive = folder.join(format!("{}.jsa", fingerprint(&files)));
    // The archived class path must start the real one, where Spark would put its conf folder.
    let class_path = spark.home.join("jars/*");
    if archive.is_file() {
        settings.set("spark.driver.extraClassPath", class_path.display());
        options.extend([quoted("-XX:SharedArchiveFile=", &archive), "-Xshare:auto -Xlog:cds*=off".into()]);
        return None;
    }
    if !job.arguments.command.is_train() || job.arguments.dry_run {
        return None;
    }
    let list = archive.with_extension(format!("{}.list", std::process::id()));
    std::fs::create_dir_all(&folder).and_then(|()| std::fs::write(&list, "")).ok()?;
    options.push(quoted("-XX:DumpLoadedClassList=", &list));
    Some([java, class_path, list, archive])
}
