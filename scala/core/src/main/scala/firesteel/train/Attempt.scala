package firesteel.train

import java.util.concurrent.atomic.{AtomicBoolean, AtomicInteger}
import java.util.UUID
import java.util.concurrent.{ConcurrentHashMap, LinkedBlockingQueue, TimeUnit}

import firesteel.{Cleanup, ClusterException, Progress}
import org.apache.spark.SparkContext
import org.apache.spark.scheduler._

import scala.collection.JavaConverters._
import scala.collection.mutable
import scala.concurrent.duration._
import scala.util.Failure

/** One run of the barrier stage, watched from the driver. Spark never retries it, so [[Trainer]] does. */
private[train] final class Attempt(
    sc: SparkContext,
    slots: Slots,
    startup: FiniteDuration,
    exchange: Exchange,
    progress: Progress
) {
  import Attempt._

  private val id = UUID.randomUUID().toString
  private val results = new LinkedBlockingQueue[(Int, RankResult)]()

  /** The executor of each rank that has started and not ended. */
  private val running = new ConcurrentHashMap[Int, String]()
  @volatile private var stage = -1
  @volatile private var started = false
  private val counted = new AtomicBoolean()
  @volatile private var lost: Option[TaskInfo] = None

  private val listener = new SparkListener {
    override def onStageSubmitted(event: SparkListenerStageSubmitted): Unit =
      if (Option(event.properties).exists(_.getProperty(IdProperty) == id)) stage = event.stageInfo.stageId

    override def onTaskStart(event: SparkListenerTaskStart): Unit = if (event.stageId == stage) {
      started = true
      if (counted.compareAndSet(false, true)) Running.incrementAndGet()
      val _ = running.put(event.taskInfo.index, event.taskInfo.executorId)
    }

    override def onTaskEnd(event: SparkListenerTaskEnd): Unit = if (event.stageId == stage) {
      event.reason match {
        case _: org.apache.spark.ExecutorLostFailure if lost.isEmpty => lost = Some(event.taskInfo)
        case _ =>
      }
      val _ = running.remove(event.taskInfo.index)
    }
  }

  def run(task: RankTask): Either[RankResult.Failed, Seq[RankResult.Done]] = {
    val work = sc.parallelize(0 until slots.ranks, slots.ranks)
    sc.addSparkListener(listener)
    Cleanup.after {
      sc.setLocalProperty(IdProperty, id)
      val job = Cleanup.after {
        val ranks = work.barrier().mapPartitions(rankOf(task))
        sc.submitJob(
          Capacity.profile(sc, slots.cores).fold(ranks)(ranks.withResources),
          First,
          0 until slots.ranks,
          (rank: Int, result: RankResult) => results.put(rank -> result),
          ()
        )
      }(sc.setLocalProperty(IdProperty, null))
      Cleanup.after(watch(slots.ranks, () => job.value.collect { case Failure(error) => error })) {
        if (!job.isCompleted && !sc.isStopped) {
          job.cancel()
          if (!started) exchange.abandon()
        }
        awaitStopped()
      }
    } {
      sc.removeSparkListener(listener)
      if (counted.getAndSet(true)) Running.decrementAndGet()
    }
  }

  private def watch(ranks: Int, failure: () => Option[Throwable]): Either[RankResult.Failed, Seq[RankResult.Done]] = {
    val (done, failed) = (mutable.Map.empty[Int, RankResult.Done], mutable.Buffer.empty[RankResult.Failed])
    var startBy = startup.fromNow
    var endBy: Option[Deadline] = None
    var crash: Option[Throwable] = None
    // The first rank to fail may only have noticed another's failure, so the others get a moment to say theirs.
    while (done.size + failed.size < ranks && !failed.exists(_.mayRecur) && !endBy.exists(_.isOverdue())) {
      Option(results.poll(exchange.pollMillis * 2, TimeUnit.MILLISECONDS)).foreach {
        case (rank, result: RankResult.Done) => done(rank) = result
        case (_, result: RankResult.Failed) => failed += result
      }
      exchange.collect().foreach(progress.event)
      crash = failure()
      if (endBy.isEmpty && (failed.nonEmpty || crash.nonEmpty)) endBy = Some(Grace.fromNow)
      if (!started && done.isEmpty && failed.isEmpty && slots.room(sc) < ranks) {
        failed += RankResult.Failed("an executor was lost before its rank started", mayRecur = false)
        endBy = Some(Deadline.now)
      }
      // Other fits of this application, such as those of a grid, will free their slots.
      if (!started && Running.get() > 0) startBy = startup.fromNow
      if (!started && endBy.isEmpty && done.isEmpty && startBy.isOverdue())
        throw new ClusterException(
          s"Spark has not had $ranks free slots at once for ${startup.toSeconds} s: end the other jobs of this " +
            "application, lower training.num_processes, or raise network.startup_seconds"
        )
    }
    // Spark fails the job without losing a task when it was cancelled, or when the task threw what it could not catch.
    if (lost.isEmpty) crash.foreach(error => throw error)
    val loss = lost.map { task =>
      val rank = exchange.rankOf(task.index, ranks)
      RankResult.Failed(s"rank $rank was lost with executor ${task.executorId} on ${task.host}", mayRecur = false)
    }
    val cause = failed.find(_.mayRecur).orElse(loss).orElse(failed.headOption)
    cause.toLeft((0 until ranks).map(done))
  }

  /** A task that outlasts its cancellation is on a frozen executor, which would hold its slot for minutes. */
  private def awaitStopped(): Unit = {
    val deadline = StopLimit.fromNow
    while (!running.isEmpty && deadline.hasTimeLeft() && !sc.isStopped) Thread.sleep(10)
    val frozen = running.values().asScala.toVector.distinct
    if (frozen.nonEmpty && !sc.isLocal && !sc.isStopped) {
      progress.warn(s"replacing executor ${frozen.mkString(", ")}, which does not answer")
      // Without dynamic allocation, a kill sets the wanted number of executors to 0, so all must be asked for again.
      val wanted = (sc.statusTracker.getExecutorInfos.length - 1).max(sc.getConf.getInt("spark.executor.instances", 0))
      val _ = Cleanup.after(sc.killExecutors(frozen))(sc.requestTotalExecutors(wanted, 0, Map.empty))
    }
  }
}

private object Attempt {
  private val IdProperty = "firesteel.attempt"

  /** The attempts of this JVM whose ranks have started. */
  private val Running = new AtomicInteger()
  private val Grace = 2.seconds
  private val StopLimit = 8.seconds

  // Functions of this object, so that they take no Attempt with them to the executors.
  private val First: Iterator[RankResult] => RankResult = _.next()
  private def rankOf(task: RankTask): Iterator[Int] => Iterator[RankResult] = _.map(_ => task.run())
}
