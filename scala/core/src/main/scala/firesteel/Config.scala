// Generated from Rust's Config: see docs/architecture.md.
// format: off
package firesteel

import com.fasterxml.jackson.databind.annotation.JsonDeserialize
import firesteel.bridge.Message

private[firesteel] final case class Config(
    projectName: Option[String],
    activeStorage: Option[String],
    dataSource: Config.DataSource,
    encoder: Config.Encoding,
    artifactStorage: Config.ArtifactStorage,
    training: Config.Training,
    modelParams: Map[String, Config.ModelParams],
    tuning: Config.Tuning,
    network: Config.Network,
    mlflow: Config.Mlflow,
    monitor: Config.Monitor,
    text: Config.Text,
    profiles: Map[String, Config.Profile]
) extends ConfigMethods

private[firesteel] object Config extends ConfigLoading {
  object ActiveStorage {
    val Alluxio: String = "alluxio"
    val Hdfs: String = "hdfs"
    val Local: String = "local"
  }

  final case class DataSource(
      basePath: Option[String],
      trainPath: Option[String],
      valPath: Option[String],
      testPath: Option[String],
      labelIndexerPath: Option[String],
      tempDir: Option[String],
      format: Option[String],
      options: Map[String, String],
      columnNames: Seq[String],
      layout: Option[String],
      missingValues: Seq[String],
      maxMalformedShare: Double,
      labelColumn: Option[String],
      missingLabel: Option[String],
      labelFrom: Option[String],
      featuresColumn: Option[String],
      textColumns: Seq[String],
      weightColumn: Option[String],
      dropColumns: Seq[String],
      keepColumns: Seq[String],
      fallback: Option[Config.Fallback],
      split: String,
      splitBy: Seq[String],
      timeFormat: Option[String],
      window: Option[Config.Window],
      hosts: Config.Hosts,
      minClassSize: Long,
      classWeightExponent: Option[Double],
      benignLabel: Option[Seq[String]]
  ) extends Message

  object LabelFrom {
    val File: String = "file"
    val Folder: String = "folder"
  }

  final case class Fallback(
      labelColumn: String,
      dropColumns: Seq[String]
  ) extends Message

  object Split {
    val Random: String = "random"
    val Time: String = "time"
    val Group: String = "group"
    val Distinct: String = "distinct"
  }

  final case class Window(
      key: Seq[String],
      orderBy: String,
      length: Int,
      timeFormat: Option[String]
  ) extends Message

  final case class Hosts(
      enabled: Boolean,
      time: Option[String],
      source: Option[String],
      destination: Option[String],
      port: Option[String],
      bytes: Seq[String]
  ) extends Message

  final case class Encoding(
      preset: String,
      bins: Option[Int],
      thresholds: Option[Int],
      maxCategories: Int,
      frequentValues: Int,
      specialValues: Option[Int],
      columns: Map[String, Config.Column]
  ) extends Message

  object Preset {
    val Default: String = "default"
    val Notebook: String = "notebook"
  }

  final case class Column(
      `type`: Option[String],
      scaling: Option[String],
      bins: Option[Int],
      maxCategories: Option[Int],
      matchCase: Option[Boolean]
  ) extends Message

  object Kind {
    val Number: String = "number"
    val Category: String = "category"
  }

  object Scaling {
    val Log: String = "log"
    val Standard: String = "standard"
    val Deviation: String = "deviation"
    val None: String = "none"
  }

  final case class ArtifactStorage(
      basePath: Option[String],
      outputDir: String
  ) extends Message

  final case class Training(
      modelType: String,
      task: String,
      loss: Option[String],
      huberDelta: Option[Double],
      optimizer: Option[String],
      sampling: Option[String],
      epochs: Option[Int],
      timeLimit: Option[Double],
      batchSize: Option[Int],
      accumulationSteps: Int,
      numProcesses: Option[Int],
      minProcesses: Option[Int],
      threads: Option[Int],
      learningRate: Option[Double],
      weightDecay: Option[Double],
      scheduler: Config.Scheduler,
      gradientClip: Option[Double],
      @JsonDeserialize(contentAs = classOf[java.lang.Long]) earlyStoppingPatience: Option[Long],
      inputGains: Option[Boolean],
      averageWeights: Option[Boolean],
      bestMetric: String,
      maxFalseAlarmRate: Option[Double],
      novelty: Boolean,
      engine: String,
      precision: String,
      seed: Long,
      initFrom: Option[String],
      memoryBudgetMb: Option[Int],
      checkpointSeconds: Double,
      importanceRows: Int
  ) extends Message

  object Task {
    val Classification: String = "classification"
    val Regression: String = "regression"
    val Anomaly: String = "anomaly"
  }

  object Loss {
    val Squared: String = "squared"
    val Huber: String = "huber"
  }

  object Optimizer {
    val Muon: String = "muon"
    val Adamw: String = "adamw"
  }

  object Sampling {
    val Loss: String = "loss"
    val Uniform: String = "uniform"
  }

  final case class Scheduler(
      enabled: Option[Boolean],
      `type`: Option[String],
      @JsonDeserialize(contentAs = classOf[java.lang.Long]) patience: Option[Long],
      factor: Option[Double],
      minLr: Option[Double],
      warmup: Option[Double]
  ) extends Message

  object SchedulerKind {
    val OneCycle: String = "one_cycle"
    val Plateau: String = "plateau"
  }

  object Metric {
    val Accuracy: String = "accuracy"
    val MacroF1: String = "macro_f1"
    val Loss: String = "loss"
  }

  object Engine {
    val Auto: String = "auto"
    val Fused: String = "fused"
    val Torch: String = "torch"
  }

  object Precision {
    val F32: String = "f32"
    val Bf16: String = "bf16"
  }

  final case class ModelParams(
      hiddenSize: Option[Int],
      numLayers: Option[Int],
      dropout: Option[Double],
      numHeads: Option[Int],
      dimFeedforward: Option[Int],
      bidirectional: Option[Boolean],
      members: Option[Int]
  ) extends Message

  final case class Tuning(
      modelType: Seq[String],
      @JsonDeserialize(contentAs = classOf[java.lang.Long]) hiddenSize: Seq[Long],
      @JsonDeserialize(contentAs = classOf[java.lang.Long]) numLayers: Seq[Long],
      @JsonDeserialize(contentAs = classOf[java.lang.Long]) members: Seq[Long],
      dropout: Seq[Double],
      learningRate: Seq[Double],
      weightDecay: Seq[Double],
      @JsonDeserialize(contentAs = classOf[java.lang.Long]) epochs: Seq[Long]
  ) extends Message

  final case class Network(
      timeoutSeconds: Double,
      startupSeconds: Int,
      ports: Option[String],
      interface: Option[String],
      precision: String,
      localSteps: Option[Int]
  ) extends Message

  final case class Mlflow(
      trackingUri: Option[String],
      experiment: Option[String],
      runName: Option[String]
  ) extends Message

  final case class Monitor(
      env: String,
      hostname: String,
      logFormat: Option[String],
      trustedProxies: Seq[String],
      timeZone: String,
      checkpointDir: String,
      windowSeconds: Int,
      watermarkSeconds: Int,
      triggerSeconds: Int,
      topUrls: Int,
      maxPaths: Int,
      errorSamples: Int,
      thresholds: Config.Thresholds,
      model: Option[String],
      benignClass: Option[String],
      flowAddressField: String,
      kafka: Config.Kafka,
      influxdb: Config.InfluxDb
  ) extends Message

  final case class Thresholds(
      ipSpike: Long,
      scan: Int,
      errorSurge: Double,
      errorSurgeMinRequests: Long,
      intrusion: Long
  ) extends Message

  final case class Kafka(
      bootstrapServers: String,
      topics: Seq[String],
      flowTopic: String,
      alarmTopic: Option[String],
      startingOffsets: String,
      maxBatchRecords: Long,
      options: Map[String, String]
  ) extends Message

  object StartingOffsets {
    val Earliest: String = "earliest"
    val Latest: String = "latest"
  }

  final case class InfluxDb(
      url: Option[String],
      database: String,
      bucket: Option[String],
      org: Option[String],
      batchPoints: Int,
      retrySeconds: Long
  ) extends Message

  final case class Text(
      column: Option[String],
      pattern: String,
      characterPairs: Option[Boolean],
      language: String,
      stopWords: Seq[String],
      numFeatures: Int,
      minDocFreq: Int,
      wordDropout: Option[Double],
      listing: Boolean
  ) extends Message

  object Language {
    val None: String = "none"
    val Danish: String = "danish"
    val Dutch: String = "dutch"
    val English: String = "english"
    val Finnish: String = "finnish"
    val French: String = "french"
    val German: String = "german"
    val Hungarian: String = "hungarian"
    val Italian: String = "italian"
    val Norwegian: String = "norwegian"
    val Portuguese: String = "portuguese"
    val Russian: String = "russian"
    val Spanish: String = "spanish"
    val Swedish: String = "swedish"
    val Turkish: String = "turkish"
  }

  final case class Profile(
      master: Option[String],
      deployMode: Option[String],
      numExecutors: Option[Int],
      executorCores: Option[Int],
      executorMemory: Option[String],
      executorMemoryOverhead: Option[String],
      driverMemory: Option[String],
      dynamicAllocationEnabled: Option[Boolean],
      @JsonDeserialize(contentAs = classOf[java.lang.Long]) dynamicAllocationMinExecutors: Option[Long],
      dynamicAllocationMaxExecutors: Option[Int],
      shuffleServiceEnabled: Option[Boolean],
      pythonEnv: Option[String],
      conf: Map[String, String]
  ) extends Message

  object DeployMode {
    val Client: String = "client"
    val Cluster: String = "cluster"
  }
}
