package firesteel.ml

import java.io.PrintStream

import firesteel.bridge.{Context, Outcome}
import firesteel.model.StoredModel
import firesteel.prepare.{Prepared, Start, Update}
import firesteel.read.ReadProgress
import firesteel.results.{ResultFolder, Results, RunLog}
import firesteel.stage.{Shards, Staged}
import firesteel.tracking.Tracker
import firesteel.train.{Initial, Trained, Trainer}
import firesteel.{Cleanup, Config, Progress, Storage}
import org.apache.spark.SparkContext

/** How a fit went.
  *
  * @param context what its report says besides the figures
  */
private[ml] final case class RunRecord(outcome: Outcome, context: Context, folder: Option[String])

/** The steps of a fit, in order: read and prepare, stage, train, and write the results.
  *
  * @param out where progress is shown
  * @param minutes with these, training is a search
  */
private[firesteel] final class Training(
    sc: SparkContext,
    own: Config,
    out: Option[PrintStream],
    minutes: Option[Double]
) {
  import Training._

  private val initial = Initial.of(own, new Storage(sc.hadoopConfiguration))
  private val config = {
    val adapted = initial.flatMap(_.model).fold(own)(Update.config(own, _))
    if (minutes.isDefined) Tuning.config(adapted) else adapted
  }

  /** Leaves no files behind. */
  def inMemory(prepare: Prepare): (StoredModel, RunRecord) =
    run(prepare, None, new Progress(out, Progress.onTerminal), resume = false)

  /** @param named the result folder; without it, one is named after the model and the time */
  def withResults(named: Option[String], resume: Boolean)(prepare: Prepare): (StoredModel, RunRecord) =
    ResultFolder.use(sc, named, s"${config.artifactStorage.outputDir}_${config.training.modelType}", resume) { folder =>
      RunLog.keep(folder, "train.log", config, out) { log =>
        Results.checkStorage(sc, config, folder, log)
        val (model, record) = run(prepare, Some(folder), log, resume)
        folder.storage.delete(folder.checkpoints)
        log.info(s"results: $folder")
        (model.in(folder.path.toString), record)
      }
    }

  private def run(
      prepare: Prepare,
      folder: Option[ResultFolder],
      log: Progress,
      resume: Boolean
  ): (StoredModel, RunRecord) =
    Tracker.during(config, folder.map(_.path), new Storage(sc.hadoopConfiguration), log) { tracker =>
      Cleanup.using(new Trainer(sc, config, log, folder.map(_.path), initial)) { trainer =>
        val start = trainer.startFrom(folder.toSeq.map(_.checkpoints))
        val data = stage(trainer, prepare(config, start), config.notices)
        folder.foreach(path => log.info(s"checkpoints and the log go to $path"))
        val trained = minutes.fold(trainer.fit(data, config, folder.map(_.checkpoints))) { time =>
          new Tuning(trainer, data, folder, tracker).search(time, resume)
        }
        (
          trained.model,
          RunRecord(trained.outcome, conclude(trainer, data, trained, config, folder, tracker), folder.map(_.toString))
        )
      }
    }
}

private[firesteel] object Training {
  type Prepare = (Config, Start) => Prepared

  /** Reads the rows, and shuffles them into the ranks' shards.
    *
    * @param notices on the settings
    */
  def stage(trainer: Trainer, read: => Prepared, notices: Seq[String] = Nil): Staged = {
    import trainer.{progress, sc, slots, staging}
    def step[T](name: String)(body: => T): T =
      progress.timed(name)(ReadProgress.during(sc, name, progress.status)(body))
    staging.checkShared(sc, slots.room(sc).max(1) * slots.cores)
    Cleanup.using(step("reading")(read)) { data =>
      trainer.admit(data)
      step("staging") {
        val shards = Shards.stage(data, slots.ranks, trainer.job.training.seed, staging.folder, trainer.storage)
        val stamped = data.stamped()
        stamped.foreach(trainer.hold)
        val staged = new Staged(shards, data, stamped, notices)
        staged.notices.foreach(progress.notice)
        progress.detail(staged.summary)
        staged
      }
    }
  }

  /** Writes the results, with the settings that the run chose. */
  def conclude(
      trainer: Trainer,
      data: Staged,
      trained: Trained,
      config: Config,
      folder: Option[ResultFolder],
      tracker: Option[Tracker]
  ): Context = {
    val used = config.overridden(trained.outcome.settings: _*)
    val context = Results.context(trainer, data, trained.model, used)
    Results.write(trained, used, context, folder, trainer.progress, tracker)
    context
  }
}
