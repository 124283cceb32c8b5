//! The launcher in a package of empty files, with a spark-submit that prints its arguments.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

const CONFIG: &str = "
data_source: {train_path: 'hdfs:///flows.csv'}
training: {num_processes: 12}
spark: {master: yarn, deploy_mode: cluster, num_executors: 12, executor_cores: 4, executor_memory: 32G,
        executor_memory_overhead: 4G, python_env: /bin/python, conf: {spark.yarn.queue: ids}}
spark-elastic: {master: yarn, dynamic_allocation_enabled: true, dynamic_allocation_min_executors: 2,
                dynamic_allocation_max_executors: 6, executor_cores: 5}
spark-client: {master: yarn, deploy_mode: client, num_executors: 3, executor_cores: 8}
";

const SUBMIT: &str = r#"#!/bin/sh
echo "$(basename "$0") $* "
[ "$1" != --properties-file ] || cat "$2"
env | grep ^SPARK_FIRESTEEL_
exit 7
"#;

struct Package(PathBuf);

struct Outcome {
    code: i32,
    printed: String,
    said: String,
}

impl Outcome {
    #[track_caller]
    fn assert_prints(&self, parts: &[&str]) {
        for part in parts {
            assert!(self.printed.contains(part), "no {part:?} in {}{}", self.printed, self.said);
        }
    }

    #[track_caller]
    fn assert_refuses(&self, words: &str) {
        assert_eq!((self.code, self.printed.as_str()), (1, ""), "{}", self.said);
        assert!(self.said.contains(words), "{}", self.said);
    }
}

impl Package {
    fn new(name: &str) -> Self {
        let package = Self(Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}-{}", std::process::id())));
        for file in ["lib/scala-2.12/firesteel.jar", "lib/scala-2.13/firesteel.jar", "lib/torch/libfiresteel.so"] {
            package.write(file, "");
        }
        package.write("spark/jars/spark-core_2.12-3.5.6.jar", "");
        package.write("config.yaml", CONFIG);
        package.write("local.yaml", "data_source: {train_path: flows.csv}");
        // Written by another process: a script that a thread of this one holds open cannot be run.
        let script = r#"mkdir spark/bin && printf %s "$0" | tee spark/bin/spark-shell >spark/bin/spark-submit"#;
        assert!(Command::new("sh").args(["-c", script, SUBMIT]).current_dir(&package.0).status().unwrap().success());
        for name in ["spark/bin/spark-submit", "spark/bin/spark-shell"] {
            std::fs::set_permissions(package.0.join(name), PermissionsExt::from_mode(0o755)).unwrap();
        }
        package
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::create_dir_all(self.0.join(name).parent().unwrap()).unwrap();
        std::fs::write(self.0.join(name), text).unwrap();
    }

    /// Words in capitals before the command are the environment. `~` stands for the package in what comes back.
    fn run(&self, line: &str) -> Outcome {
        let mut command = Command::new(env!("CARGO_BIN_EXE_firesteel"));
        command.env_clear().current_dir(&self.0).env("FIRESTEEL_HOME", &self.0).env("FIRESTEEL_CACHE", "cache");
        command.env("PATH", format!("{}/spark/bin:/usr/bin:/bin", self.0.display()));
        command.env("HADOOP_CONF_DIR", "hadoop").env("JAVA_HOME", "none");
        for word in line.split_whitespace() {
            match word.split_once('=').filter(|_| word.starts_with(char::is_uppercase)) {
                Some((name, value)) => command.env(name, value),
                None => command.arg(word),
            };
        }
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap().replace(self.0.to_str().unwrap(), "~");
        Outcome { code: output.status.code().unwrap(), printed: text(output.stdout), said: text(output.stderr) }
    }
}

impl Drop for Package {
    fn drop(&mut self) {
        std::fs::remove_dir_all(&self.0).unwrap();
    }
}

#[test]
fn a_profile_becomes_arguments_and_the_exit_code_is_the_jobs() {
    let package = Package::new("profile");
    let outcome = package.run("cluster --output_dir hdfs:///out training.epochs=3");
    assert_eq!(outcome.code, 7);
    outcome.assert_prints(&[
        "--master yarn --deploy-mode cluster --num-executors 12 --executor-cores 4 --executor-memory 32G ",
        "--files ~/config.yaml ",
        "--conf spark.executor.memoryOverhead=4G ",
        "--conf spark.firesteel.command=~/run.sh cluster --config ~/config.yaml training.epochs=3 --conf spark.yarn.queue=ids ",
        "scala-2.12/firesteel.jar train --output_dir hdfs:///out --config config.yaml training.epochs=3 ",
    ]);
    assert!(["python", "torch", "task.cpus"].iter().all(|word| !outcome.printed.contains(word)));
    package.run("client").assert_prints(&["--deploy-mode client --num-executors 3 "]);
    let dry = package.run("cluster --dry-run");
    assert_eq!(dry.code, 0);
    dry.assert_prints(&["~/spark/bin/spark-submit --master yarn"]);
}

#[test]
fn dynamic_allocation_is_pinned_for_ranks_only() {
    let package = Package::new("dynamic");
    let outcome = package.run("train --profile spark-elastic");
    outcome.assert_prints(&["--num-executors 6 ", "spark.dynamicAllocation.enabled=false"]);
    assert!(outcome.said.contains("pinned at 6"));
    package.run("prepare --profile spark-elastic").assert_prints(&["spark.dynamicAllocation.enabled=true"]);
    let site = "spark.dynamicAllocation.enabled true\nspark.dynamicAllocation.maxExecutors 2";
    package.write("spark/conf/spark-defaults.conf", site);
    package.run("client").assert_prints(&["--num-executors 3 ", "spark.dynamicAllocation.enabled=false"]);
    package.run("cluster").assert_prints(&["--num-executors 12 ", "spark.dynamicAllocation.enabled=false"]);
}

#[test]
fn tokens_are_asked_of_every_file_system_that_is_named_beside_the_sites() {
    let package = Package::new("tokens");
    package.write("spark/conf/spark-defaults.conf", "spark.kerberos.access.hadoopFileSystems hdfs://site");
    let paths = "--output_dir hdfs://b:9000/out data_source.temp_dir=hdfs://a/tmp training.init_from=webhdfs://c/m";
    let outcome = package.run(&format!("cluster {paths} data_source.val_path=hdfs://a/val.csv"));
    outcome.assert_prints(&["hadoopFileSystems=hdfs://site,hdfs://a,hdfs://b:9000,webhdfs://c "]);
}

#[test]
fn a_config_without_a_profile_runs_here_with_enough_slots() {
    let package = Package::new("local");
    package.write("spark/conf/spark-defaults.conf", "spark.master yarn");
    let outcome = package.run("train --config local.yaml training.num_processes=500 training.threads=2 --dry-run");
    outcome.assert_prints(&["--master 'local[1000]' ", "SPARK_LOCAL_IP=127.0.0.1", "spark.ui.enabled=false"]);
    assert!(!package.run("shell --master yarn --dry-run").printed.contains("SPARK_LOCAL_IP"));
    package.run("train spark.master=local[1]").assert_prints(&["--master local[1] --deploy-mode client"]);
}

#[test]
fn the_optimising_compiler_is_spared_by_the_size_of_the_input() {
    let package = Package::new("sizes");
    package.write("conf/spark/compiler-directives.json", "[]");
    for (bytes, option) in [(1, "TieredStopAtLevel=1 -XX:R"), (1 << 30, "CompilerDirectivesFile"), (1 << 32, "")] {
        std::fs::File::create(package.0.join("flows.csv")).unwrap().set_len(bytes).unwrap();
        let printed = package.run("train --config local.yaml --dry-run").printed;
        assert!(
            ["TieredStopAtLevel=1 -XX:R", "CompilerDirectivesFile"]
                .iter()
                .all(|o| printed.contains(o) == (*o == option))
        );
    }
}

#[test]
fn the_demo_stays_local_whatever_the_config_says() {
    let package = Package::new("demo");
    let outcome = package.run("");
    outcome.assert_prints(&["--master local[", "train_path: results/synthetic-flows.csv", "num_processes=2"]);
    assert!(outcome.said.contains("synthetic") && package.0.join("results/synthetic-flows.csv").is_file());
}

#[test]
fn alluxio_and_libtorch_travel_when_needed_beside_the_sites_jars() {
    let package = Package::new("travel");
    package.write("client.jar", "");
    package.write("spark/conf/spark-defaults.conf", "spark.jars site.jar");
    let alluxio = "cluster data_source.temp_dir=alluxio:///tmp";
    package.run(alluxio).assert_refuses("ALLUXIO_CLIENT_JAR");
    let outcome = package.run(&format!("ALLUXIO_CLIENT_JAR=client.jar {alluxio}"));
    outcome.assert_prints(&["--jars site.jar,client.jar ", "=CACHE_THROUGH", "fs.alluxio.impl="]);
    let outcome = package.run("cluster training.engine=torch");
    outcome.assert_prints(&["archives=file://~/cache/torch-", ".tar#firesteel-torch", "native.dir=firesteel-torch "]);
    package.run("train --config local.yaml training.engine=torch").assert_prints(&["native.dir=~/lib/torch "]);
    let outcome = package.run("shell --jars own.jar");
    outcome.assert_prints(&["spark-shell ", "--jars site.jar,~/lib/scala-2.12/firesteel.jar,own.jar "]);
}

#[test]
fn secrets_stay_off_the_command_line() {
    let package = Package::new("secrets");
    package.write("spark/conf/spark-defaults.conf", "spark.site kept");
    let outcome = package.run("INFLUX_TOKEN=hunter2 monitor spark.conf.spark.ssl.keyPassword=hunter3");
    let (command_line, file) = outcome.printed.split_once('\n').unwrap();
    assert!(!command_line.contains("hunter"), "{command_line}");
    assert!(["spark.site kept", "TOKEN=hunter2", "keyPassword=hunter3"].iter().all(|line| file.contains(line)));
    assert!(!package.run("INFLUX_TOKEN=hunter2 monitor --dry-run").printed.contains("hunter"));
    for line in [
        "train data_source.options.pass=hunter2",
        "train data_source.options={\"password\":\"hunter2\"}",
        "train spark.conf.spark.hadoop.fs.azure.account.key.acme=hunter2",
        "train spark.conf.spark.acme.url=jdbc:x://ids:hunter2@db/flows",
        "predict --model m --output o.csv --input jdbc:x://db/flows?password=hunter2",
        "shell --conf spark.hadoop.fs.s3a.secret.key=hunter2",
    ] {
        let outcome = package.run(line);
        let (command_line, file) = outcome.printed.split_once('\n').unwrap();
        assert!(!command_line.contains("hunter") && file.contains("hunter2"), "{line}: {command_line}");
        assert!(!package.run(&format!("{line} --dry-run")).printed.contains("hunter"), "{line}");
    }
}

#[test]
fn a_driver_gets_its_variables_from_every_cluster_manager() {
    let package = Package::new("variables");
    for (master, passed) in [
        ("yarn", "--conf spark.yarn.appMasterEnv."),
        ("k8s://host:6443", "--conf spark.kubernetes.driverEnv."),
        ("spark://host:6066", "\nSPARK_FIRESTEEL_"),
    ] {
        let outcome = package.run(&format!("MLFLOW_EXPERIMENT_NAME=ids cluster spark.master={master}"));
        outcome.assert_prints(&[&format!("{passed}MLFLOW_EXPERIMENT_NAME=ids")]);
    }
}

#[test]
fn the_jar_fits_the_spark() {
    let package = Package::new("sparks");
    package.write("four/jars/spark-core_2.13-4.0.1.jar", "");
    package.run("SPARK_HOME=four train --dry-run").assert_prints(&["scala-2.13/firesteel.jar"]);
    package.write("old/jars/spark-core_2.12-3.1.2.jar", "");
    package.run("SPARK_HOME=old train").assert_refuses("Spark 3.1.2");
}

#[test]
fn mistakes_are_refused_before_spark_starts() {
    let package = Package::new("mistakes");
    package.run("train training.epocs=3").assert_refuses("training.epochs");
    package.run("train --profile spark-elastik").assert_refuses("Did you mean spark-elastic?");
    package.run("compare --models mlp,gur").assert_refuses("no model is called \"gur\"");
    package.run("train --config none.yaml").assert_refuses("none.yaml");
    package.run("HADOOP_CONF_DIR= cluster").assert_refuses("HADOOP_CONF_DIR");
    package.run("cluster spark.master=local[2]").assert_refuses("needs a cluster");
}
