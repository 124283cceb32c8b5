package firesteel.read

import java.util.UUID

import scala.collection.mutable
import scala.concurrent.duration._

import firesteel.{Cleanup, Progress}
import org.apache.spark.SparkContext
import org.apache.spark.scheduler._

/** Says how far the Spark jobs of a long step have come. It counts rows too, since one task may read a whole archive. */
private[firesteel] final class ReadProgress private (
    id: String,
    step: String,
    every: FiniteDuration,
    say: String => Unit
) extends SparkListener {
  private val stages = mutable.Set.empty[Int]
  private val rows = mutable.Map.empty[Long, Long]
  private var tasks = 0
  private var done = 0
  private var next = every.fromNow

  override def onStageSubmitted(event: SparkListenerStageSubmitted): Unit =
    if (Option(event.properties).exists(_.getProperty(ReadProgress.IdProperty) == id)) {
      stages.clear()
      rows.clear()
      stages += event.stageInfo.stageId
      tasks = event.stageInfo.numTasks
      done = 0
    }

  override def onTaskEnd(event: SparkListenerTaskEnd): Unit = if (stages(event.stageId)) {
    if (event.taskInfo.successful) done += 1
    count(event.taskInfo.taskId, if (event.taskInfo.successful) event.taskInfo.accumulables.toVector else Nil)
  }

  /** An executor's heartbeat, by default every ten seconds. */
  override def onExecutorMetricsUpdate(event: SparkListenerExecutorMetricsUpdate): Unit =
    for ((task, stage, _, updates) <- event.accumUpdates if stages(stage)) count(task, updates.toVector)

  private def count(task: Long, updates: Seq[AccumulableInfo]): Unit = {
    rows(task) = updates.filter(_.name.contains(Pieces.RowsRead)).flatMap(_.update).map(_.toString.toLong).sum
    if (next.isOverdue()) {
      val read = if (rows.values.sum > 0) s", ${Progress.count(rows.values.sum.toDouble)} rows" else ""
      say(s"$step: $done of $tasks tasks$read")
      next = every.fromNow
    }
  }
}

private[firesteel] object ReadProgress {
  private val IdProperty = "firesteel.step"

  /** Runs `body`, and calls `say` from another thread while it takes long. */
  def during[T](sc: SparkContext, step: String, say: String => Unit, every: FiniteDuration = 10.seconds)(
      body: => T
  ): T = {
    val id = UUID.randomUUID().toString
    val listener = new ReadProgress(id, step, every, say)
    sc.addSparkListener(listener)
    sc.setLocalProperty(IdProperty, id)
    Cleanup.after(body) {
      sc.setLocalProperty(IdProperty, null)
      sc.removeSparkListener(listener)
    }
  }
}
