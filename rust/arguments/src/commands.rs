//! Every command and option, with its help.

use clap::builder::NonEmptyStringValueParser;
use clap::{Arg, ArgAction, Command};

const OVERVIEW: &str = "\
Firesteel trains neural networks on Spark.

With no command, it writes synthetic flows and trains on them with two local ranks.";

const IN_A_CHECKOUT: &str = "\
In a checkout, also:
  test      Run the test suites
  bench     Measure speed
  package   Build an archive that needs only Java and Spark
  lint      Run the formatters' checks and the linters
  fuzz      Fuzz the readers of files, frames, checkpoints and weights
  soak      Kill ranks and drivers at seeded moments, and compare the weights
  sbt       Run sbt

./run.sh COMMAND --help describes one command. spark-submit firesteel.jar takes the same commands and options.";

fn option(name: &'static str, value: &'static str, help: &'static str) -> Arg {
    Arg::new(name).long(name).value_name(value).help(help).value_parser(NonEmptyStringValueParser::new())
}

fn switch(name: &'static str, help: &'static str) -> Arg {
    Arg::new(name).long(name).help(help).action(ArgAction::SetTrue)
}

fn output_dir(help: &'static str) -> Arg {
    option("output_dir", "DIR", help).alias("output-dir")
}

fn of_training() -> [Arg; 2] {
    [
        output_dir("The result folder. Default: <artifact_storage.output_dir>_<model>_<time>"),
        switch("resume", "Continue the run in --output_dir from its newest checkpoint").requires("output_dir"),
    ]
}

fn model() -> Arg {
    option("model", "DIR", "A run's result folder, or a model saved from Spark ML").required(true)
}

fn of_a_model() -> [Arg; 2] {
    [model(), option("input", "PATH", "The rows, in any format that training reads").required(true)]
}

fn explain() -> Arg {
    switch("explain", "Add `explanation`: each alarm's leading columns, with their values and contributions")
}

fn of_following() -> [Arg; 2] {
    [
        switch("follow", "Keep reading a log as it grows and rotates, and go on there after a restart"),
        option("position", "FILE", "Where --follow stores its place. Default: beside the output, or in the cache")
            .requires("follow"),
    ]
}

fn of_every_command() -> [Arg; 4] {
    [
        option("config", "FILE", "The settings, listed in docs/config.md"),
        option("profile", "NAME", "The config's top-level key that says how to submit the job"),
        switch("dry-run", "Check the config and print Spark's command, without running it").alias("dry_run"),
        Arg::new("words")
            .value_name("key.path=value")
            .help("Override one setting, as in training.epochs=5")
            .action(ArgAction::Append),
    ]
}

fn command(name: &'static str, about: &'static str, more: &'static str, own: impl IntoIterator<Item = Arg>) -> Command {
    Command::new(name).about(about).after_help(more).args(own).args(of_every_command())
}

pub(crate) fn all() -> Command {
    let commands = [
        command("demo", "", "", of_training()).hide(true),
        command(
            "train",
            "Train a model, test it and write its results",
            "The default config is config.yaml. The default profile is `spark`; a config without one runs on this \
             machine.",
            of_training(),
        ),
        command(
            "cluster",
            "Train on a cluster, with the driver on the cluster",
            "The job outlives this terminal. The default profile is `spark-cluster`, or else `spark`. See \
             docs/cluster.md.",
            of_training(),
        ),
        command(
            "client",
            "Train on a cluster, with the driver here",
            "The progress is shown here. The default profile is `spark-client`, or else `spark`. See docs/cluster.md.",
            of_training(),
        ),
        command(
            "compare",
            "Train several models on the same shards, and compare their quality and speed",
            "Each model's results go to a folder of its name, beside comparison.{txt,csv,json,png}.",
            of_training(),
        )
        .arg(option("models", "LIST", "Model types, with commas between them").default_value(crate::COMPARED)),
        command(
            "tune",
            "Search for the best model that some minutes allow",
            "The result folder is that of the best trial, with trials.{txt,csv,json,png}. The section `tuning` of the \
             config names the values to try. See docs/updating.md.",
            of_training(),
        )
        .arg(option("minutes", "N", "How long the whole job may take").required(true)),
        command(
            "predict",
            "Add a trained model's prediction to each row",
            "Columns are matched by name. Every row is kept, and gains `prediction` (the class name), `probability` \
             (of that class) and, with a benign class, `score` (1 - P(benign)). A regressor adds only `prediction`, \
             its number. Local text files and pipes need neither Java nor Spark. See docs/scoring.md.",
            [
                model(),
                option("input", "PATH", "The rows, in any format that training reads, or - for standard input")
                    .required(true),
                option(
                    "output",
                    "PATH",
                    "A .csv, .tsv or .jsonl file, each also with .gz, a .parquet folder, or - for JSON Lines on \
                     standard output",
                )
                .required(true),
                explain(),
                switch("alerts-only", "Write only the alarms").alias("alerts_only"),
            ],
        )
        .args(of_following()),
        command(
            "incidents",
            "Group a model's alarms into incidents, by source and time",
            "Each is a line of JSON in the Elastic Common Schema. It reads local text files and pipes, and needs neither \
             Java nor Spark. See docs/detecting.md.",
            [
                model(),
                option("input", "PATH", "The flows, or - for standard input").required(true),
                option("output", "FILE", "A .jsonl file, a .html page, or - for standard output").required(true),
                option(
                    "allow",
                    "LIST",
                    "Sources, destinations and ports whose alarms are harmless, or a file of them, as in \
                     10.0.0.0/24,to:10.0.0.53+53,123",
                ),
            ],
        )
        .args(of_following()),
        command(
            "serve",
            "Answer requests for predictions over HTTP",
            "It speaks MLflow's scoring protocol, and needs neither Java nor Spark. SIGHUP loads the model again. See \
             docs/scoring.md.",
            [
                model(),
                option("port", "N", "The port to listen on; 0 takes a free one").required(true),
                option("host", "ADDRESS", "Any address but loopback needs a token in FIRESTEEL_TOKEN")
                    .default_value("127.0.0.1"),
                explain(),
            ],
        ),
        command("evaluate", "Test a trained model on labelled rows", "See docs/updating.md.", of_a_model())
            .arg(output_dir("Where the report goes").required(true))
            .arg(option("against", "DIR", "An older model, to score on the same rows and set beside it"))
            .arg(
                switch("require-better", "Fail unless the model is better than that one by more than chance")
                    .alias("require_better")
                    .requires("against"),
            ),
        command(
            "calibrate",
            "Set a model's alarm threshold again, from recent benign rows",
            "The budget is training.max_false_alarm_rate, or else the one that the model was trained with. See \
             docs/alarms.md.",
            of_a_model(),
        )
        .arg(output_dir("Where the new model goes").required(true)),
        command(
            "novelty",
            "Measure how much of each attack class is caught when training has not seen it",
            "It trains twice for each class, with training.novelty and without. See docs/alarms.md.",
            [
                output_dir("Where the table goes. Default: <artifact_storage.output_dir>_novelty_<time>"),
                option("least", "N", "Leave out only classes with this many test rows").default_value("100"),
            ],
        ),
        command(
            "prepare",
            "Split and encode rows, and write them as prepared Parquet",
            "See docs/data.md.",
            [output_dir("Where the Parquet goes. Default: <artifact_storage.output_dir>_prepared_<time>")],
        ),
        command(
            "text",
            "Make TF-IDF vectors of documents, and find similar ones",
            "To classify text, give `train` the setting data_source.text_columns. See docs/text.md.",
            [
                option("input", "PATH", "fit: the documents"),
                output_dir("fit: where the index goes"),
                option("limit", "N", "fit: read only the first N documents"),
                option("model", "DIR", "similar: the folder that fit wrote"),
                option("doc", "N", "similar: find documents like this one, counted from 0"),
                option("query", "TEXT", "similar: find documents like this text").allow_hyphen_values(true),
                option("top", "N", "similar: how many to print. Default: 5"),
                switch("json", "similar: print JSON"),
            ],
        )
        .override_usage(
            "./run.sh text fit --input PATH --output_dir DIR [OPTIONS] [key.path=value]...\n       \
             ./run.sh text similar --model DIR (--doc N | --query TEXT) [OPTIONS]",
        ),
        command(
            "monitor",
            "Stream logs and flows from Kafka into InfluxDB",
            "In a checkout, --demo starts the whole chain on loopback and --benchmark measures its rate. See \
             docs/monitor.md.",
            [
                option("replay", "LOG", "Read files instead, with no services, and write line protocol to --output")
                    .num_args(0..=1)
                    .action(ArgAction::Append),
                option("output", "FILE", "Where a replay writes").requires("replay"),
            ],
        )
        .override_usage(
            "./run.sh monitor --config FILE [OPTIONS] [key.path=value]...\n       \
             ./run.sh monitor --replay LOG... --output FILE [OPTIONS] [key.path=value]...",
        ),
        command(
            "shell",
            "Open spark-shell with Firesteel's library",
            "Any other option goes to spark-shell. Add training.engine=torch to bring libtorch along.",
            [],
        ),
    ];
    let program = Command::new("./run.sh").no_binary_name(true).bin_name("./run.sh").args_override_self(true);
    program.about(OVERVIEW).after_help(IN_A_CHECKOUT).subcommands(commands)
}
