package firesteel.train

import java.security.SecureRandom
import java.util.Base64

import scala.annotation.tailrec
import scala.collection.mutable
import scala.concurrent.duration._
import scala.util.DynamicVariable

import com.fasterxml.jackson.databind.JsonNode
import com.fasterxml.jackson.databind.node.ObjectNode
import firesteel.bridge.{Outcome, Plan}
import firesteel.prepare.{Prepared, Reading, Start, Unknown}
import firesteel.stage.{Shards, Staging}
import firesteel.{Cleanup, ClusterException, Config, FiresteelException, Json, Storage}
import org.apache.hadoop.fs.Path
import org.apache.spark.SparkContext
import org.apache.spark.broadcast.Broadcast

private[firesteel] final case class Trained(model: StoredModel, outcome: Outcome)

/** Rows that have been shuffled into shards, and what was learnt about them on the way.
  *
  * @param others notices that join those on the data
  */
private[firesteel] final class Staged(val shards: Shards, val data: Prepared, others: Seq[String]) {
  val notices: Seq[String] = others ++ Json.strings(data.report().path("notices"))
  val report: JsonNode = data.report().deepCopy[ObjectNode]().set[JsonNode]("notices", Json.array(notices))
}

/** A job's checks, its staging and its barrier stages. Creating one checks all that can be checked without data.
  *
  * @param owner the result folder, if there is one
  */
private[firesteel] final class Trainer(sc: SparkContext, job: Config, progress: Progress, owner: Option[Path])
    extends AutoCloseable {
  private var began = Option(Trainer.commandBegan.value.getOrElse(Deadline.now))
  private val storage = new Storage(sc.hadoopConfiguration)
  private val start = job.training.initFrom.map(StoredModel.weightsAt(_, storage))
  private var current = Slots.plan(sc, job, progress)
  // The data can only make the model larger than this.
  MemoryBudget(sc.getConf, job, slots, inputs = 1, classes = 2)
  // A driver that YARN has started again may find a machine gone.
  awaitSlots(mayShrink = sc.applicationAttemptId.exists(_ != "1"))
  private val staging = Staging.open(sc, job, storage, owner)
  private var attempts = 0

  /** How to prepare the rows, for a run that may go on from the checkpoints in these folders. */
  def startFrom(checkpoints: Seq[Path]): Start = {
    val found = Checkpoints.start(checkpoints, storage)
    def initial = job.training.initFrom.filter(location => storage.isFolder(storage.qualified(location)))
    initial.filter(_ => found == Start.Fresh).map(StoredModel.load(_, storage)).fold(found) { model =>
      Start(None, model.hasFirstRules, inherited = model.rawColumns)
    }
  }

  /** They become fewer when lost executors are not replaced. */
  def slots: Slots = current

  /** @param notices on the settings */
  def stage(read: => Prepared, notices: Seq[String] = Nil): Staged = {
    staging.checkShared(sc, slots.room(sc).max(1) * slots.cores)
    Cleanup.using(step("reading")(read)) { data =>
      // Before the shuffle, which may take long.
      budget(job, data).warning.foreach(progress.warn)
      val training = job.training
      for (key <- Seq("novelty" -> training.novelty, "max_false_alarm_rate" -> training.maxFalseAlarmRate.isDefined))
        if (key._2 && data.benign.isEmpty)
          throw FiresteelException(s"training.${key._1} needs a benign class: name it in data_source.benign_label")
      if (training.novelty && data.encoder.sparse)
        throw FiresteelException("training.novelty needs columns or dense vectors, and not text: leave it out")
      if (training.novelty && data.decisions.isDefined && Unknown.among(data.classes).isEmpty)
        throw FiresteelException("the checkpoints were trained without training.novelty: leave it out, or start anew")
      step("staging") {
        val shards = Shards.stage(data, slots.ranks, job.training.seed, staging.folder, storage)
        val staged = new Staged(shards, data, notices ++ checkWeights(shards, data.classes))
        staged.notices.foreach(progress.notice)
        val rows = Seq("training", "validation", "test").zipWithIndex.map { case (name, at) =>
          name -> staged.shards.rows(at)
        }
        val counts = rows.collect { case (name, count) if count > 0 => s"${Progress.count(count.toDouble)} $name" }
        val kind = if (data.classes.isEmpty) "for regression" else s"of ${data.classes.size} classes"
        progress.info(s"${counts.mkString(", ")} rows $kind")
        staged
      }
    }
  }

  /** @param checkpoints where they outlive the driver; without it they are kept in staging, for retries */
  def fit(data: Staged, config: Config, checkpoints: Option[Path]): Trained =
    progress.timed("training and testing")(run(data, config, None, start.orNull, checkpoints))

  def test(data: Staged, model: StoredModel): Trained =
    progress.timed("testing")(run(data, job, Some(model.card), model.weights, None))

  def close(): Unit = staging.close()

  private def step[T](name: String)(body: => T): T =
    progress.timed(name)(ReadProgress.during(sc, name, progress.status)(body))

  private def budget(config: Config, data: Prepared): MemoryBudget =
    MemoryBudget(sc.getConf, config, slots, data.encoder.width, data.classes.size)

  private def awaitSlots(mayShrink: Boolean): Unit =
    current = slots.await(sc, job.network.startupSeconds, mayShrink, progress)

  /** Refuses weights that leave nothing to learn, and has a notice for those that leave one label. */
  private def checkWeights(shards: Shards, classes: Seq[String]): Option[String] =
    shards.bySplit.head.flatMap(_.weighted).distinct match {
      case Seq() if shards.rows(0) > 0 => throw Reading.weightless
      case Seq(only) =>
        Some(
          s"Only rows of ${if (classes.isEmpty) java.lang.Float.intBitsToFloat(only).toString else classes(only)} have a weight above 0, so the model will predict nothing else."
        )
      case _ => None
    }

  private def run(
      staged: Staged,
      config: Config,
      card: Option[String],
      weights: Array[Byte],
      kept: Option[Path]
  ): Trained = {
    val (data, shards) = (staged.data, staged.shards)
    val folder = kept.getOrElse(new Path(staging.folder, s"checkpoints-$attempts"))
    val checkpoints = new Checkpoints(folder.toString, storage, kept.flatMap(_ => data.decisions).map(_.json))
    // The first fit's time includes the reading. Each further model of a comparison has its own.
    val deadline = config.training.timeLimit.map(began.getOrElse(Deadline.now) + _.seconds - Trainer.Closing)
    began = None
    val common = Plan(
      config = config.tree,
      card = card,
      encoder = Json.parse(data.encoder.json),
      classes = data.classes,
      unseenClasses = data.unseenClasses,
      benign = data.benign.map(_.toLong),
      unknown = Unknown.among(data.classes).filter(_ => config.training.novelty).map(_.toLong),
      fingerprint = shards.fingerprint,
      maxSteps =
        if (data.encoder.sparse) 1 else shards.bySplit.head.map(_.longestRow / data.encoder.columns).max.max(1),
      budgetBytes = budget(config, data).bytes,
      secret = Trainer.secret(),
      encrypt = Trainer.EncryptionSettings.exists(sc.getConf.getBoolean(_, false)),
      threads = slots.threads,
      // Each attempt, and each rank, fills in the rest.
      seconds = None,
      rankRows = Nil,
      blocks = Nil,
      rank = 0,
      addresses = Nil,
      attempt = 0,
      gpu = None
    )
    val start = sc.broadcast(Option(weights))
    val broadcasts = mutable.Buffer[Broadcast[_]](start)

    /** @param fruitless attempts in a row that saved no checkpoint */
    @tailrec def attempt(fruitless: Int): Seq[RankResult.Done] = {
      awaitSlots(mayShrink = true)
      attempts += 1
      val dealt = sc.broadcast(shards.dealtTo(slots.ranks))
      val seconds = deadline.map(_.timeLeft.toMillis / 1000.0)
      val plan = sc.broadcast(common.copy(seconds = seconds, rankRows = dealt.value.bySplit.map(_.map(_.rows))))
      broadcasts ++= Seq[Broadcast[_]](dealt, plan)
      val exchange = new Exchange(new Path(staging.folder, s"attempt-$attempts").toString, storage)
      val task = new RankTask(config, plan, start, dealt, attempts, exchange, checkpoints, storage)
      val before = checkpoints.names().headOption
      new Attempt(sc, slots, config.network.startupSeconds.seconds, exchange, progress).run(task) match {
        case Right(results) => results
        case Left(failure) if failure.mayRecur => throw FiresteelException(failure.message)
        case Left(failure) =>
          val tried = if (checkpoints.names().headOption == before) fruitless + 1 else 1
          if (tried == Trainer.MostAttempts)
            throw new ClusterException(s"${failure.message} ($tried attempts in a row failed)")
          progress.warn(s"${failure.message}; going on from the last checkpoint")
          attempt(tried)
      }
    }

    val done = Cleanup.after(attempt(0))(if (!sc.isStopped) broadcasts.foreach(_.destroy()))
    progress.info(s"peak native memory: ${Progress.decimal(done.map(_.peakNativeBytes).max / 1048576.0, 1)} MiB")
    done.flatMap(_.trained).head
  }
}

private[firesteel] object Trainer {

  /** When the process began, within a command. `training.time_limit` counts from then, or else from the fit's start. */
  val commandBegan: DynamicVariable[Option[Deadline]] = new DynamicVariable(None)

  /** What a time limit leaves for starting the ranks, writing the results and stopping Spark. */
  private val Closing = 1.second
  private val MostAttempts = 4

  private val EncryptionSettings =
    Seq(
      "spark.network.crypto.enabled",
      "spark.authenticate.enableSaslEncryption",
      "spark.ssl.enabled",
      "spark.ssl.rpc.enabled"
    )

  private def secret(): String = {
    val bytes = new Array[Byte](32)
    new SecureRandom().nextBytes(bytes)
    Base64.getEncoder.encodeToString(bytes)
  }
}
