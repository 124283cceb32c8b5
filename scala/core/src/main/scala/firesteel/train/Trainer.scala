package firesteel.train

import java.security.SecureRandom
import java.util.Base64

import scala.annotation.tailrec
import scala.collection.mutable
import scala.concurrent.duration._
import scala.util.DynamicVariable

import firesteel.bridge.{Outcome, Plan}
import firesteel.model.{StoredModel, Unknown}
import firesteel.prepare.{Prepared, Start}
import firesteel.stage.{Staged, Staging}
import firesteel.{Cleanup, ClusterException, Config, FiresteelException, Json, Progress, Storage}
import org.apache.hadoop.fs.Path
import org.apache.spark.SparkContext
import org.apache.spark.broadcast.Broadcast

/** @param rehearsal a sample of the training rows, or no bytes */
private[firesteel] final case class Trained(model: StoredModel, outcome: Outcome, rehearsal: Array[Byte])

/** A job's ranks and its barrier stages. Creating one checks all that can be checked without data.
  *
  * @param owner the result folder, if there is one
  */
private[firesteel] final class Trainer(
    val sc: SparkContext,
    val job: Config,
    val progress: Progress,
    owner: Option[Path],
    initial: Option[Initial] = None
) extends AutoCloseable {
  private var began = Option(Trainer.commandBegan.value.getOrElse(Deadline.now))
  val storage: Storage = new Storage(sc.hadoopConfiguration)
  private var current = Slots.plan(sc, job, progress)
  // The data can only make the model larger than this.
  MemoryBudget(sc.getConf, job, slots, inputs = 1, classes = 2)
  // A driver that YARN has started again may find a machine gone.
  awaitSlots(mayShrink = sc.applicationAttemptId.exists(_ != "1"))
  val staging: Staging = Staging.open(sc, job, storage, owner)
  private var attempts = 0
  private val held = mutable.Buffer.empty[AutoCloseable]

  /** How to prepare the rows, for a run that may go on from the checkpoints in these folders. */
  def startFrom(checkpoints: Seq[Path]): Start = {
    val (found, base) = (Checkpoints.start(checkpoints, storage), initial.flatMap(_.model))
    val own = base.map(_.encoder).filter(_.isRaw && found == Start.Fresh).fold(found.conventions)(_.conventions)
    found.copy(conventions = own, base = base, baseFits = initial.exists(_.fits))
  }

  /** They become fewer when lost executors are not replaced. */
  def slots: Slots = current

  /** When the job began, for whoever counts its time. */
  val start: Deadline = began.get

  /** Refuses rows that this job cannot train on. It comes before the shuffle, which may take long. */
  def admit(data: Prepared): Unit = {
    budget(job, data).warning.foreach(progress.warn)
    val training = job.training
    for (key <- Seq("novelty" -> training.novelty, "max_false_alarm_rate" -> training.maxFalseAlarmRate.isDefined))
      if (key._2 && data.benign.isEmpty)
        throw FiresteelException(s"training.${key._1} needs a benign class: name it in data_source.benign_label")
    if (data.encoder.sparse && (training.novelty || job.findsAnomalies)) {
      val key = if (training.novelty) "novelty" else "task=anomaly"
      throw FiresteelException(s"training.$key needs columns or dense vectors, and not text: leave it out")
    }
    if (training.novelty && data.decisions.isDefined && Unknown.among(data.classes).isEmpty)
      throw FiresteelException("the checkpoints were trained without training.novelty: leave it out, or start anew")
  }

  /** Closes it with the job. */
  def hold(resource: AutoCloseable): Unit = { val _ = held += resource }

  /** @param checkpoints where they outlive the driver; without it they are kept in staging, for retries */
  def fit(data: Staged, config: Config, checkpoints: Option[Path]): Trained = {
    // The first fit's time includes the reading. Each further model of a comparison has its own.
    val deadline = config.training.timeLimit.map(began.getOrElse(Deadline.now) + _.seconds - Trainer.Closing)
    began = None
    progress.timed("training and testing")(run(data, config, checkpoints, deadline, initial)(identity))
  }

  /** A fit that sees no test row, and is dropped when it falls behind the losses of the `bar`. */
  def trial(data: Staged, config: Config, bar: Seq[Double], deadline: Deadline): Trained =
    progress.quietly(run(data, config, None, Some(deadline), initial)(_.copy(bar = Some(bar))))

  def test(data: Staged, model: StoredModel): Trained = progress.timed("testing") {
    run(data, job, None, None, Some(Initial(model.weights)))(
      _.copy(card = Some(model.card))
    )
  }

  def close(): Unit = Cleanup.after(held.foreach(_.close()))(staging.close())

  private def budget(config: Config, data: Prepared): MemoryBudget =
    MemoryBudget(sc.getConf, config, slots, data.encoder.width, data.classes.size)

  private def awaitSlots(mayShrink: Boolean): Unit =
    current = slots.await(sc, job.network.startupSeconds, mayShrink, progress)

  private def run(
      staged: Staged,
      config: Config,
      kept: Option[Path],
      deadline: Option[Deadline],
      from: Option[Initial]
  )(
      adapt: Plan => Plan
  ): Trained = {
    val (data, shards) = (staged.data, staged.shards)
    val folder = kept.getOrElse(new Path(staging.folder, s"checkpoints-$attempts"))
    val checkpoints = new Checkpoints(folder.toString, storage, kept.flatMap(_ => data.decisions).map(_.json))
    val common = Plan(
      config = config.tree,
      card = None,
      base = from.flatMap(_.model).filter(_ => data.decisions.exists(_.inherits)).map(_.card),
      bar = None,
      encoder = Json.parse(data.encoder.json),
      classes = data.classes,
      unseenClasses = data.unseenClasses,
      benign = data.benign.map(_.toLong),
      unknown = Unknown.among(data.classes).filter(_ => config.training.novelty).map(_.toLong),
      fingerprint = shards.fingerprint,
      maxSteps = staged.maxSteps,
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
    val weights = sc.broadcast(from.map(_.copy(model = None)))
    val broadcasts = mutable.Buffer[Broadcast[_]](weights)

    /** @param fruitless attempts in a row that saved no checkpoint */
    @tailrec def attempt(fruitless: Int): Seq[RankResult.Done] = {
      awaitSlots(mayShrink = true)
      attempts += 1
      val dealt = sc.broadcast(shards.dealtTo(slots.ranks))
      val seconds = deadline.map(_.timeLeft.toMillis / 1000.0)
      val plan = sc.broadcast(adapt(common).copy(seconds = seconds, rankRows = dealt.value.bySplit.map(_.map(_.rows))))
      broadcasts ++= Seq[Broadcast[_]](dealt, plan)
      val exchange = new Exchange(new Path(staging.folder, s"attempt-$attempts").toString, storage)
      val task = new RankTask(config, plan, weights, dealt, attempts, exchange, checkpoints, storage)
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
    progress.detail(s"peak native memory: ${Progress.decimal(done.map(_.peakNativeBytes).max / 1048576.0, 1)} MiB")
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
