package firesteel.app

import firesteel.prepare.{Preparation, Prepared}
import firesteel.results.{ResultFolder, RunLog}
import firesteel.{Arguments, Cleanup, Json, Progress, Sessions}
import org.apache.spark.ml.feature.StringIndexerModel
import org.apache.spark.sql.SparkSession

private[app] object PrepareCommand {
  private val FormatVersion = 1

  def run(arguments: Arguments): Unit = {
    val config = arguments.config
    config.trainPath
    val spark = Sessions.open(config.projectName.getOrElse("firesteel prepare"))
    val prefix = s"${config.artifactStorage.outputDir}_prepared"
    ResultFolder.use(spark.sparkContext, arguments.get("output_dir"), prefix, resume = false) { folder =>
      RunLog.keep(folder, "prepare.log", config) { log =>
        Cleanup.using(Preparation.fromFiles(spark, config)) { data =>
          val report = data.report()
          Json.strings(report.path("notices")).foreach(log.notice)
          folder.text("config.yaml", config.yaml)
          folder.text("data_report.json", Json.pretty(report))
          val manifest = Json.obj("format_version" -> FormatVersion, "encoder" -> Json.parse(data.encoder.json))
          folder.text("prepared.json", Json.pretty(manifest))
          write(spark, data, folder, log)
        }
        log.info(s"results: $folder")
      }
    }
  }

  /** The training rows come last, so a folder that can be trained from is whole. */
  private def write(spark: SparkSession, data: Prepared, folder: ResultFolder, log: Progress): Unit = {
    if (data.classes.nonEmpty) {
      val indexer = new StringIndexerModel((data.classes ++ data.unseenClasses).toArray).setOutputCol("label")
      indexer.write.overwrite().save((folder / "label_indexer").toString)
    }
    val splits = data.test.map("test" -> _).toSeq ++ Seq("val" -> data.validation, "train" -> data.train)
    val inSteps = splits.exists { case (_, samples) => EncodedRows.hasSequences(samples, data.encoder) }
    for ((split, samples) <- splits) {
      val file = folder / s"${split}_df.parquet"
      folder.storage.delete(file)
      new RowsOutput(file.toString, folder.storage)
        .writeParquet(EncodedRows(spark, samples, data.encoder, inSteps, data.classes.isEmpty))(())
      log.info(s"wrote ${file.getName}")
    }
  }
}
