package firesteel.ml

import java.io.PrintStream
import java.nio.charset.StandardCharsets.UTF_8

import firesteel.bridge.Native
import firesteel.prepare.Preparation
import firesteel.results.{ResultFolder, Results, RunLog}
import firesteel.tracking.Tracker
import firesteel.train.{Initial, Trainer}
import firesteel.{Cleanup, Config, FiresteelException, Json, Storage}
import org.apache.spark.sql.SparkSession

/** Trains several types of model on the same shards. */
private[ml] object ModelComparison {

  /** @return the result folder */
  def apply(
      spark: SparkSession,
      own: Config,
      models: Seq[String],
      named: Option[String],
      resume: Boolean,
      out: Option[PrintStream]
  ): String = {
    val job = sharingEncoder(own, models)
    val configs = each(job, models)
    val names = configs.map(_.training.modelType)
    if (names.isEmpty || names.distinct != names)
      throw FiresteelException("--models must name each model once, such as rnn,gru")
    val largest = configs.maxBy(config => Native().modelBytes(config.json, threads = 1, inputs = 1, classes = 2))
    job.trainPath
    val sc = spark.sparkContext
    val initial = Initial.of(job, new Storage(sc.hadoopConfiguration))
    if (initial.flatMap(_.model).exists(model => names != Seq(model.modelType)))
      throw FiresteelException(
        "the model in training.init_from has one type, and cannot start the others: leave it out"
      )

    ResultFolder.use(sc, named, s"${job.artifactStorage.outputDir}_compare", resume) { folder =>
      RunLog.keep(folder, "train.log", job, out) { log =>
        Results.checkStorage(sc, job, folder, log)
        val runs = names.map(name => new ResultFolder(folder / name, folder.storage))
        val outcomes = Cleanup.using(new Trainer(sc, largest, log, Some(folder.path), initial)) { trainer =>
          val start = trainer.startFrom(runs.map(_.checkpoints))
          val data = Training.stage(
            trainer,
            Preparation.fromFiles(spark, job, start),
            configs.map(_.notices).reduce(_ intersect _)
          )
          configs.zip(runs).map { case (config, run) =>
            log.follow(run)
            val name = s"${config.mlflow.runName.getOrElse(folder.path.getName)}/${run.path.getName}"
            Tracker.during(
              config.copy(mlflow = config.mlflow.copy(runName = Some(name))),
              Some(run.path),
              run.storage,
              log
            ) { tracker =>
              val trained = trainer.fit(data, config, Some(run.checkpoints))
              Training.conclude(trainer, data, trained, config, Some(run), tracker)
              trained.outcome.whole
            }
          }
        }
        Native().compare(
          Json.array(outcomes).toString,
          (name, contents) => {
            folder.file(name, contents)
            if (name.endsWith(".txt")) log.info("\n" + new String(contents, UTF_8))
          }
        )
        // Until now, the last checkpoint of a finished model would spare a resumed run its training.
        runs.foreach(run => folder.storage.delete(run.checkpoints))
        log.info(s"results: $folder")
        folder.toString
      }
    }
  }

  /** With an encoder that has what any of these models would ask for. */
  def sharingEncoder(config: Config, models: Seq[String]): Config = {
    val special = each(config, models).flatMap(_.effective.encoder.specialValues).foldLeft(0)(_ max _)
    config.overridden(Config.setting("encoder.special_values", special))
  }

  private def each(config: Config, models: Seq[String]) =
    models.map(model => config.overridden(Config.setting("training.model_type", model)))
}
