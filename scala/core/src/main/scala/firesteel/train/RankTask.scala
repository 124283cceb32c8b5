package firesteel.train

import java.io.IOException
import java.nio.ByteBuffer
import java.nio.charset.StandardCharsets.UTF_8
import java.util.concurrent.{CancellationException, ConcurrentLinkedQueue, Executors, ThreadFactory, TimeUnit}

import scala.collection.JavaConverters._
import scala.collection.mutable
import scala.concurrent.duration._
import scala.concurrent.{Await, ExecutionContext, Future}
import scala.util.Try
import scala.util.control.NonFatal

import com.fasterxml.jackson.databind.JsonNode
import firesteel.bridge.{Host, Native, Outcome, Plan, TransientException}
import firesteel.model.StoredModel
import firesteel.stage.{Shard, ShardReader, Shards}
import firesteel.{Cleanup, Config, FiresteelException, Json, Retries, Storage}
import org.apache.spark.broadcast.Broadcast
import org.apache.spark.{SparkEnv, TaskContext}
import org.slf4j.LoggerFactory

/** How a rank ended. A failure is returned, since Spark passes on only the text of one that a barrier task throws. */
private[train] sealed trait RankResult extends Serializable

private[train] object RankResult {

  /** Only rank 0 returns the model. */
  final case class Done(trained: Option[Trained], peakNativeBytes: Long) extends RankResult
  final case class Failed(message: String, mayRecur: Boolean) extends RankResult
}

/** The task of the barrier stage.
  *
  * @param plan as far as all ranks share it
  */
private[train] final class RankTask(
    config: Config,
    plan: Broadcast[Plan],
    initial: Broadcast[Option[Initial]],
    shards: Broadcast[Shards],
    attempt: Int,
    exchange: Exchange,
    checkpoints: Checkpoints,
    storage: Storage
) extends Serializable {

  def run(): RankResult = {
    val task = TaskContext.get()
    try {
      val native = Native()
      val handle = native.openRank(config.json, SparkEnv.get.blockManager.blockManagerId.host)
      Cleanup.after {
        // Whatever can be slow comes before the meeting, after which the ranks must all connect at once.
        val (shared, start, all) = (plan.value, initial.value.map(_.weights).orNull, shards.value)
        val (deadline, address) = (config.network.startupSeconds.seconds.fromNow, native.rankAddress(handle))
        val ring = exchange.meet(task.partitionId(), all.ranks, address, deadline, () => task.isInterrupted())
        // A shard goes with its rank and not with its task, so the sums are the same wherever the tasks run.
        val rank = ring.indexWhere(_._1 == task.partitionId())
        val gpu = task.resources().get("gpu").flatMap(_.addresses.headOption).flatMap(a => Try(a.toLong).toOption)
        val blocks = all.of(rank).map(_.blocks.map(block => Plan.Block(block.rows, block.decodedBytes)))
        val own = shared.copy(rank = rank, addresses = ring.map(_._2), attempt = attempt, gpu = gpu, blocks = blocks)
        Cleanup.using(new TaskHost(task, rank, handle, all.of(rank)))(train(handle, own, start, _))
      }(native.closeRank(handle))
    } catch {
      case NonFatal(error) =>
        val transient = error match {
          case _: TransientException | _: IOException | _: CancellationException => true
          case other => Retries.mayPass(other)
        }
        if (!task.isInterrupted()) RankTask.log.info(s"task ${task.partitionId()} failed", error)
        RankResult.Failed(FiresteelException.describe(error), mayRecur = !transient)
    }
  }

  private def train(handle: Long, own: Plan, start: Array[Byte], host: TaskHost): RankResult = {
    Cleanup.after(Native().runRank(handle, own.json, start, host))(host.forwardLog())
    def text(name: String) = new String(host.files(name), UTF_8)
    def model = new StoredModel(text("model.json"), host.files("weights.safetensors"))
    val trained =
      if (own.rank == 0) Some(Trained(model, Outcome.parse(text("outcome.json")), host.files(StoredModel.Rehearsal)))
      else None
    RankResult.Done(trained, Native().heldBytes(peak = true))
  }

  /** Storage is written from other threads than the task's, so that training never waits for it. */
  private final class TaskHost(task: TaskContext, rank: Int, handle: Long, shards: Vector[Shard])
      extends Host
      with AutoCloseable {
    val files: mutable.Map[String, Array[Byte]] = mutable.Map.empty
    private val reader = new ShardReader(shards, storage)
    private val events = new ConcurrentLinkedQueue[JsonNode]()
    private var posts = 0L
    private var saving: Future[Unit] = Future.unit

    private val threads = Executors.newScheduledThreadPool(3, RankTask.daemons)
    // Spark does not interrupt a killed task's thread, and native code would not notice if it did.
    every(100)(if (task.isInterrupted()) Native().closeRank(handle))
    every(exchange.pollMillis.max(250) * 2)(post())

    def block(split: Int, index: Int): ByteBuffer = {
      forwardLog()
      reader.read(split, index)
    }

    def rehearsal(): Array[Byte] = initial.value.fold(Array.emptyByteArray)(_.rehearsal)
    def checkpoints(): String = Json.array(RankTask.this.checkpoints.names()).toString
    def load(checkpoint: String): Array[Byte] = RankTask.this.checkpoints.load(checkpoint)
    def file(name: String, contents: Array[Byte]): Unit = files(name) = contents

    def save(epochs: Int, steps: Long, checkpoint: Array[Byte]): Unit = {
      awaitSaved()
      saving = Future(RankTask.this.checkpoints.save(epochs, steps, checkpoint))(ExecutionContext.fromExecutor(threads))
    }

    def tell(event: String): Unit = {
      if (saving.isCompleted) awaitSaved()
      forwardLog()
      val _ = events.add(Json.parse(event))
    }

    /** Every rank's records go to its executor's log, and rank 0's to the driver too. */
    def forwardLog(): Unit = Json.items(Json.parse(Native().takeLog())).foreach { record =>
      val (level, text) = (record.get(0).asText(), record.get(1).asText())
      RankTask.log.info(s"rank $rank: ${if (level == "INFO") "" else s"$level: "}$text")
      if (rank == 0) events.add(Json.obj("event" -> "log", "warning" -> (level != "INFO"), "text" -> text))
    }

    def close(): Unit = Cleanup.after { awaitSaved(); post() } {
      threads.shutdown()
      reader.close()
    }

    private def awaitSaved(): Unit = Await.result(saving, RankTask.SaveLimit)

    private def post(): Unit = synchronized {
      val batch = events.asScala.toVector
      if (batch.nonEmpty && !task.isInterrupted()) {
        posts += 1
        // Progress is not worth failing a run for: the history is in the checkpoints and in the result.
        val sent = Try(exchange.post(rank, posts, batch))
        sent.failed.foreach(error => RankTask.log.warn(s"progress is not reported: ${error.getMessage}"))
        batch.take(if (sent.isSuccess) batch.size else batch.size - RankTask.MostUnsent).foreach(_ => events.poll())
      }
    }

    private def every(millis: Long)(body: => Unit): Unit = {
      val _ = threads.scheduleWithFixedDelay(() => body, millis, millis, TimeUnit.MILLISECONDS)
    }
  }
}

private object RankTask {
  private val log = LoggerFactory.getLogger("firesteel.native")
  private val SaveLimit = 1.hour
  private val MostUnsent = 10000

  private val daemons: ThreadFactory = { body =>
    val thread = new Thread(body, "firesteel-rank")
    thread.setDaemon(true)
    thread
  }
}
