use firesteel_config::Config;
use firesteel_config::recipe::Workload;
use firesteel_config::training::Schedule;

const TODAY: &str = "\
# Réglages
project_name: ids
active_storage: hdfs
data:
  base_path: hdfs://namenode:9000/flows
  train_path: '{base_path}/train_df.parquet'
training:
  model_type: lstm
  epochs: 100
  learning_rate: 1e-3
  scheduler: {enabled: true, patience: 3, factor: 0.5, min_lr: 1.0e-05}
model_params:
  default: {hidden_size: 96, num_layers: 4, dropout: 0.2}
  lstm: {hidden_size: 200}
spark-wide: {master: yarn, executor_memory: 8G, python_env: /opt/python}
";

fn parse(file: impl AsRef<[u8]>, overrides: &[&str]) -> Result<Config, String> {
    let overrides: Vec<String> = overrides.iter().map(|&text| text.into()).collect();
    Config::parse(file.as_ref(), &overrides).map_err(|error| error.to_string())
}

#[test]
fn a_file_of_todays_pipeline_keeps_its_meaning() {
    let config = parse(TODAY, &[]).unwrap();
    assert_eq!(config.data_source.train_path.as_deref(), Some("hdfs://namenode:9000/flows/train_df.parquet"));
    assert_eq!(config.training.schedule(), Schedule::Plateau { patience: 3, factor: 0.5, min_lr: 1e-5 });
    let sizes = config.sizes();
    assert_eq!((sizes.hidden_size, sizes.num_layers, sizes.dropout), (200, 4, 0.2));
    assert_eq!(config.profiles["spark-wide"].master.as_deref(), Some("yarn"));
}

#[test]
fn a_whole_file_of_todays_pipeline_loads_unchanged() {
    let config = parse(include_str!("pipeline.yaml"), &[]).unwrap();
    assert_eq!((config.training.num_processes, config.sizes().hidden_size, config.profiles.len()), (Some(6), 192, 3));
    assert_eq!(config.data_source.test_path.as_deref(), Some("alluxio://cache:19998/netflow/test_df.parquet"));
}

#[test]
fn every_way_of_saving_a_file_gives_the_same_config() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let marked = format!("\u{feff}{TODAY}");
    for file in [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(TODAY, u16::to_le_bytes),
        TODAY.chars().map(|letter| letter as u8).collect(),
        TODAY.replace('\n', "\r\n").into_bytes(),
        TODAY.replace('\n', "\r").into_bytes(),
        TODAY.replace("true", "yes").replace("100", "'100'").replace("type: lstm", "type: LSTM").into_bytes(),
        format!("---\n{TODAY}network:\n").into_bytes(),
    ] {
        assert_eq!(parse(file, &[]), parse(TODAY, &[]));
    }
}

#[test]
fn overrides_take_the_type_of_their_key() {
    let overrides = [
        "training.epochs=3",
        "data.label_column=1.10",
        "data_source.drop_columns=[Label, Dataset]",
        "data_source.test_path={base_path}/t",
        "spark.conf.spark.ui.enabled=false",
    ];
    let config = parse(TODAY, &overrides).unwrap();
    assert_eq!(config.training.epochs, Some(3));
    assert_eq!(config.data_source.label_column.as_deref(), Some("1.10"));
    assert_eq!(config.data_source.drop_columns, ["Label", "Dataset"]);
    assert_eq!(config.data_source.test_path.as_deref(), Some("hdfs://namenode:9000/flows/t"));
    assert_eq!(config.profiles["spark"].conf["spark.ui.enabled"], "false");
}

#[test]
fn a_mistake_is_named_with_its_remedy() {
    for (assignment, message) in [
        ("training.epoch=3", "unknown key training.epoch. Did you mean training.epochs?"),
        ("trainig.epochs=3", "unknown key trainig. Did you mean training?"),
        ("training.hidden_size=3", "Did you mean model_params.default.hidden_size?"),
        ("spark.executor_core=3", "Did you mean spark.executor_cores?"),
        ("training.epochs=many", "training.epochs must be a whole number from 0 to 100000, not \"many\""),
        ("training.batch_size=0", "training.batch_size must be a whole number from 1"),
        ("training.batch_size=1.5", "training.batch_size must be a whole number"),
        ("training.epochs=0", "untrained model"),
        ("training.learning_rate=-1", "training.learning_rate must be above 0"),
        ("training.learning_rate=nan", "training.learning_rate must be a number"),
        ("training.engine=fuse", "Did you mean fused?"),
        ("training.model_type=lsmt", "Did you mean lstm?"),
        ("model_params.grru.dropout=0.1", "Did you mean gru?"),
        ("model_params.gru.dropout=1", "model_params.gru.dropout must be a number from 0 to 0.99"),
        ("artifact_storage.output_dir={base_path}/r", "artifact_storage.base_path is not set"),
        ("epochs", "key.path=value"),
    ] {
        let error = parse(TODAY, &[assignment]).unwrap_err();
        assert!(error.contains(message), "{assignment}: {error}");
    }
    assert!(parse("training:\n\tepochs: 1\n  seed: 1", &[]).unwrap_err().contains("not tabs"));
    assert_eq!(parse("```yaml\ntraining:\n\tseed: 1\n\tepochs:\u{a0}7\n```", &[]).unwrap().training.epochs, Some(7));
    assert!(parse("training: {epochs: 1, epochs: 2}", &[]).unwrap_err().contains("duplicate"));
    assert!(parse(b"project_name: caf\xe9", &[]).unwrap_err().contains("UTF-8"));
    assert!(parse("[".repeat(5000), &[]).unwrap_err().contains("not valid YAML"));
}

#[test]
fn the_saved_config_gives_the_same_run() {
    for file in [TODAY, ""] {
        let config = parse(file, &[]).unwrap();
        let again = parse(config.to_yaml(), &[]).unwrap();
        let work = Workload { rows: 5000, ranks: 2, threads: 1, ..Workload::default() };
        assert_eq!((again.sizes(), again.training.recipe(work)), (config.sizes(), config.training.recipe(work)));
        assert_eq!(again.training.schedule(), config.training.schedule());
        assert_eq!(again.to_yaml(), config.to_yaml());
        assert_eq!(parse(config.to_json().to_string(), &[]).unwrap(), config);
    }
}

#[test]
fn a_setting_without_effect_is_named() {
    for (settings, words) in [
        ("training.scheduler={type: one_cycle, patience: 2}", "training.scheduler.patience has no effect"),
        ("training.scheduler={type: plateau, warmup: 0.2}", "training.scheduler.warmup has no effect"),
        ("training.scheduler={enabled: false, factor: 0.5, min_lr: 0}", "min_lr and training.scheduler.factor have"),
        ("training.scheduler.min_lr=1e-5", "min_lr alone selects the plateau schedule"),
        ("model_params.gru.num_heads=4", "model_params.gru.num_heads has no effect, because the model is gru"),
        ("model_params.default.dim_feedforward=64", "model_params.default.dim_feedforward has no effect"),
        ("encoder={preset: notebook, bins: 4}", "encoder.bins has no effect"),
        ("text.word_dropout=0.4", "text.word_dropout has no effect"),
        ("spark.python_env=/opt/python", "spark.python_env has no effect"),
    ] {
        let notices = parse("training: {model_type: gru}", &[settings]).unwrap().notices();
        assert!(notices.len() == 1 && notices[0].contains(words), "{settings}: {notices:?}");
    }
    let other_block = "{training: {model_type: gru}, model_params: {transformer: {num_heads: 4}}}";
    let saved = parse(other_block, &[]).unwrap().to_yaml();
    assert_eq!(parse(saved, &[]).unwrap().notices(), [""; 0]);
}

#[test]
fn no_secret_is_saved_or_quoted() {
    let secrets = ["spark.conf.spark.hadoop.fs.azure.account.key.acme=hunter2", "data_source.options.pass=hunter2"];
    assert!(!parse("", &secrets).unwrap().to_yaml().contains("hunter2"));
    assert!(!parse("", &["data_source.options=url?password=hunter2"]).unwrap_err().contains("hunter2"));
}
