package firesteel.train

import scala.concurrent.duration._

import firesteel.{ClusterException, Config, FiresteelException, Progress}
import org.apache.spark.SparkContext

/** The ranks of a job, and what each gets.
  *
  * @param cores those of its executor that a rank takes up
  * @param least the fewest ranks that the job may go on with
  */
private[firesteel] final case class Slots(ranks: Int, threads: Int, cores: Int, least: Int) {

  /** The ranks that the cluster could run now. */
  def room(sc: SparkContext): Int = if (sc.isLocal) ranks else Capacity.usable(sc).map(_ / cores).sum

  /** Waits for room for all ranks. If it does not come, a job that `mayShrink` takes what there is. */
  def await(sc: SparkContext, seconds: Long, mayShrink: Boolean, progress: Progress): Slots = {
    if (room(sc) < ranks) progress.info(s"waiting up to $seconds s for executors with $ranks slots")
    Slots.waitUntil(sc, seconds.seconds)(room(sc) >= ranks)
    val found = room(sc)
    if (found >= ranks) this
    else if (mayShrink && found >= least && !sc.isStopped) {
      progress.warn(s"no executor came within $seconds s: going on with $found of $ranks ranks")
      copy(ranks = found)
    } else {
      val (key, wanted) = if (mayShrink) ("min_processes", least) else ("num_processes", ranks)
      throw new ClusterException(
        s"training.$key is $wanted, but after $seconds s Spark has only $found slots: lower it, free room in the " +
          "cluster's queue, or raise network.startup_seconds"
      )
    }
  }
}

/** The checks that Spark would make late, or never. */
private[firesteel] object Slots {

  /** A standalone master starts all executors at once, so those that are coming are here this soon after the first. */
  private val Stragglers = 3.seconds

  /** Does not wait for executors, unless only they can tell how many cores there are. */
  def plan(sc: SparkContext, config: Config, progress: Progress): Slots = {
    val (conf, training) = (sc.getConf, config.training)
    if (conf.getBoolean("spark.dynamicAllocation.enabled", false) && !sc.isLocal)
      throw FiresteelException(
        "Spark runs no barrier stage under dynamic allocation: start it with " +
          "--conf spark.dynamicAllocation.enabled=false and --num-executors"
      )
    val asked = conf.getOption("spark.executor.instances").filter(_ => !sc.isLocal).map(_.toInt)
    val (ranks, taskCpus) = (training.numProcesses.orElse(asked).getOrElse(1), Capacity.taskCpus(conf))
    val (executors, executorCores) = Capacity.promised(conf) match {
      case Capacity(Some(count), Some(cores)) =>
        val most = count * (cores / taskCpus)
        if (most < ranks)
          throw FiresteelException(
            s"training.num_processes is $ranks, but Spark has only $most ${if (most == 1) "slot" else "slots"} (master " +
              s"${sc.master}, spark.task.cpus=$taskCpus): lower it, or give Spark more cores or executors"
          )
        (count, cores)
      case _ =>
        Slots(ranks, 1, taskCpus, ranks).await(sc, config.network.startupSeconds, mayShrink = false, progress)
        waitUntil(sc, Stragglers)(Capacity.usable(sc).size >= ranks)
        val found = Capacity.usable(sc)
        (found.size.max(1), found.reduceOption(_ min _).getOrElse(1))
    }
    val share =
      if (sc.isLocal) (executorCores.min(Runtime.getRuntime.availableProcessors()) / ranks).max(taskCpus)
      else (executorCores / ((ranks + executors - 1) / executors)).max(taskCpus)
    val threads = training.threads.getOrElse(if (taskCpus > 1 && !sc.isLocal) taskCpus else share)
    if (threads > share && !sc.isLocal)
      progress.warn(s"training.threads is $threads, but a rank has $share cores: raise executor_cores to match")
    val cores = threads.min(share).max(taskCpus)
    if (cores > taskCpus && !sc.isLocal && !Capacity.reservesByStage(sc.master, sc.version))
      progress.notice(
        s"Spark ${sc.version} cannot reserve a rank's $cores cores on ${sc.master}, so other jobs of this application " +
          s"would share them. To prevent that, set spark.task.cpus to $cores."
      )
    Slots(ranks, threads, cores, training.minProcesses.getOrElse((ranks + 1) / 2).min(ranks))
  }

  private def waitUntil(sc: SparkContext, limit: FiniteDuration)(condition: => Boolean): Unit = {
    val deadline = limit.fromNow
    while (!condition && deadline.hasTimeLeft() && !sc.isStopped) Thread.sleep(100)
  }
}
