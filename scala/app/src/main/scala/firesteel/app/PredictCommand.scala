package firesteel.app

import firesteel.bridge.ScoreNative
import firesteel.ml.ModelInput
import firesteel.model.StoredModel
import firesteel.read.{ReadProgress, Readers}
import firesteel.{Arguments, FiresteelException, Json, Progress, Sessions, Storage}

/** `predict` for what the launcher cannot score by itself. */
private[app] object PredictCommand {
  def run(arguments: Arguments): Unit = {
    val path = arguments.required("input")
    if (arguments.has("follow") || Seq(path, arguments.required("output")).contains("-"))
      throw FiresteelException("Spark reads and writes whole files only: for a pipe or --follow, use ./run.sh predict")
    val storage = new Storage(Sessions.hadoopConf)
    val output = new RowsOutput(arguments.required("output"), storage)
    val spark = Sessions.open("firesteel predict")
    val model = StoredModel.load(arguments.required("model"), storage)
    val config = ModelInput.config(arguments.config, model, path, storage)
    val plan = OutputPlan(output.format, arguments.has("explain"), arguments.has("alerts-only"))
    val progress = new Progress(Some(Console.out), terminal = false)
    val table = Readers.table(spark, path, config, model.encoder.expected).inOrder
    table.notices.foreach(progress.notice)
    val scored = new ScoredTable(spark, table, model, plan)
    val check: Seq[String] => Unit = { tallies =>
      val share = config.dataSource.maxMalformedShare
      val lines = model.using(ScoreNative().judge(_, tallies.mkString("[", ",", "]"), share, plan.alertsOnly))
      Json.strings(Json.parse(lines)).foreach {
        case line if line.startsWith("warning: ") => progress.warn(line.stripPrefix("warning: "))
        case line if line.startsWith("notice: ") => progress.notice(line.stripPrefix("notice: "))
        case line => progress.info(line)
      }
    }
    Readers.explained(path, config) {
      scored.notices.foreach(progress.notice)
      ReadProgress.during(spark.sparkContext, "scoring", progress.status) {
        if (plan.isText) output.writeText(scored.header, scored.text)(check)
        else {
          val (rows, tallies) = scored.frame
          output.writeParquet(rows)(check(tallies()))
        }
      }
    }
    progress.info(s"predictions: $output")
  }
}
