package firesteel.results

import java.nio.charset.StandardCharsets.UTF_8

import scala.util.Try

import com.fasterxml.jackson.databind.JsonNode
import firesteel.bridge.{Context, Native, Outcome, Sink}
import firesteel.model.StoredModel
import firesteel.stage.Staged
import firesteel.tracking.{PyFunc, Tracker}
import firesteel.train.{Trained, Trainer}
import firesteel.{Config, FiresteelException, Json, Progress}
import org.apache.spark.SparkContext

/** Makes the files of a result folder. The report that says "success" is written only once the model is safe. */
private[firesteel] object Results {

  /** Writes a trained model and its report to the folder and to MLflow, where the run has these. */
  def write(
      trained: Trained,
      used: Config,
      told: Context,
      folder: Option[ResultFolder],
      log: Progress,
      tracker: Option[Tracker]
  ): Unit = {
    val sinks: Seq[Sink] = folder.toSeq ++ tracker.toSeq
    if (sinks.nonEmpty) {
      val sink: Sink = (name, contents) => sinks.foreach(_.file(name, contents))
      describe(told, sink)
      trained.model.exportTo(sink)
      // These are the user's own rows, so they stay on the user's own storage.
      if (trained.rehearsal.nonEmpty) folder.foreach(_.file(StoredModel.Rehearsal, trained.rehearsal))
      tracker.foreach(PyFunc.write(trained.model, _))
      val figures = report(trained.outcome, told, sink, log)
      tracker.foreach(_.conclude(used, trained.outcome.history, figures))
    }
  }

  /** What the report says besides the figures. */
  def context(trainer: Trainer, data: Staged, model: StoredModel, config: Config): Context = {
    val log = trainer.progress
    // It is not worth a model.
    val timeline = Try(data.stamped.map(_.timeline(model)))
    timeline.failed.foreach(error =>
      log.warn(s"the report lacks the alarms over time (${FiresteelException.describe(error)})")
    )
    Context(
      config.yaml,
      data.report,
      log.warnings,
      log.timings,
      trainer.slots.ranks,
      data.data.unseenClasses,
      timeline.toOption.flatten
    )
  }

  def describe(context: Context, sink: Sink): Unit = {
    sink.file("config.yaml", context.configYaml.getBytes(UTF_8))
    sink.file("data_report.json", Json.pretty(context.data).getBytes(UTF_8))
  }

  /** @return the final figures, by their names in MLflow */
  def report(outcome: Outcome, context: Context, sink: Sink, log: Progress): Seq[(String, Double)] = {
    var report: JsonNode = Json.obj()
    Native().report(
      outcome.whole.toString,
      context.json,
      (name, contents) => {
        sink.file(name, contents)
        if (name.startsWith("final_test_report")) report = Json.parse(new String(contents, UTF_8))
      }
    )
    val found = Headlines
      .filter(figure => report.at(figure.place).isNumber)
      .map(figure => figure -> report.at(figure.place).asDouble())
    log.info(log.timings.map { case (step, seconds) => s"$step took ${Progress.decimal(seconds, 1)} s" }.mkString(", "))
    log.info(found.map { case (figure, value) => s"${figure.title} ${figure.shown(value)}" }.mkString(", "))
    Json.strings(report.at("/model_info/warnings")).foreach(log.notice)
    found.map { case (figure, value) => figure.metric -> value }
  }

  /** Warns of storage settings that are likely to disappoint. */
  def checkStorage(sc: SparkContext, config: Config, folder: ResultFolder, log: Progress): Unit = {
    if (folder.path.toUri.getScheme == "file" && !sc.master.startsWith("local"))
      log.warn(s"$folder is on each machine's own disk, so checkpoints may not be found again: prefer hdfs://")
    for {
      declared <- config.activeStorage
      path <- config.dataSource.trainPath
      if config.dataSource.format.forall(!Set("jdbc", "table")(_))
      scheme <- Try(folder.storage.qualified(path).toUri.getScheme).toOption
      if scheme != (if (declared == Config.ActiveStorage.Local) "file" else declared)
    } log.warn(
      s"active_storage is $declared, but data_source.train_path is on $scheme:, which is where it is read from"
    )
  }

  /** @param place in the test report */
  private final case class Headline(
      title: String,
      metric: String,
      place: String,
      shown: Double => String = Progress.figure
  )

  private val Headlines = Seq(
    Headline("best validation accuracy", "best_val_accuracy", "/model_info/best_val_accuracy"),
    Headline("test accuracy", "test_accuracy", "/model_info/test_accuracy"),
    Headline("macro F1", "test_macro_f1", "/macro avg/f1-score"),
    Headline("detection rate", "test_detection_rate", "/model_info/detection_rate"),
    Headline("false alarm rate", "test_false_alarm_rate", "/model_info/false_alarm_rate"),
    Headline("false alarms a day", "test_false_alarms_a_day", "/model_info/false_alarms_a_day", Progress.decimal(_, 1)),
    Headline("best validation RMSE", "best_val_rmse", "/model_info/best_val_rmse"),
    Headline("test RMSE", "test_rmse", "/rmse"),
    Headline("MAE", "test_mae", "/mae"),
    Headline("R2", "test_r2", "/r2")
  )
}
