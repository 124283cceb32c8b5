package firesteel.tracking

import java.util.concurrent.{ConcurrentLinkedQueue, Executors, TimeUnit, TimeoutException}

import scala.collection.JavaConverters._
import scala.concurrent.duration._
import scala.util.control.NonFatal
import scala.util.{DynamicVariable, Failure, Success, Try}

import com.fasterxml.jackson.databind.JsonNode
import firesteel.bridge.Sink
import firesteel.{Config, FiresteelException, Json, Progress, Sessions, Storage}
import org.apache.hadoop.fs.Path
import org.apache.hadoop.util.ShutdownHookManager

/** Records a training run in MLflow. A thread of its own does the talking, so a server that is slow or down never holds
  * training up. What could not be sent waits, in order, and is tried again.
  *
  * @param open makes the run, or finds it again
  */
private[firesteel] final class Tracker private (address: String, open: () => Run, config: Config, progress: Progress)
    extends Sink {
  import Tracker._

  private val waiting = new ConcurrentLinkedQueue[Run => Unit]
  private val epochs = new ConcurrentLinkedQueue[(Int, JsonNode)]
  private val notices = new ConcurrentLinkedQueue[String]
  private val worker = Executors.newSingleThreadExecutor { (work: Runnable) =>
    val thread = new Thread(work, "firesteel-mlflow")
    thread.setDaemon(true)
    thread
  }
  @volatile private var run: Option[Run] = None
  @volatile private var files = Vector.empty[(String, Array[Byte])]

  /** The worker's alone. */
  private var retryAt: Option[Deadline] = None

  /** Under this object's lock. */
  private var ended = false

  /** They are sent once the run has succeeded. */
  def file(name: String, contents: Array[Byte]): Unit = files :+= name -> contents

  /** @param used the settings, with what the run chose */
  def conclude(used: Config, history: Seq[JsonNode], figures: Seq[(String, Double)]): Unit = {
    send(_.settings(used))
    send(_.history(history.indices.map(_ + 1).zip(history)))
    send(_.figures(figures))
  }

  private def epoch(number: Int, figures: JsonNode): Unit = {
    epochs.add(number -> figures)
    // Epochs can end faster than the server answers, so each request takes all that wait.
    send { found =>
      val some = epochs.asScala.toVector
      found.history(some)
      some.foreach(_ => epochs.poll())
    }
    tell()
  }

  private def send(work: Run => Unit): Unit = {
    waiting.add(work)
    val _ = Try(worker.execute { () =>
      if (retryAt.forall(_.isOverdue())) Try(flush()) match {
        case Success(_) => retryAt = None
        case Failure(error) =>
          if (retryAt.isEmpty)
            notices.add(s"MLflow at $address cannot be written to (${reason(error)}). Training goes on.")
          retryAt = Some(RetryInterval.fromNow)
      }
    })
  }

  private def opened(): Run = run.getOrElse {
    run = Some(open())
    run.get
  }

  private def flush(): Unit = while (!waiting.isEmpty) {
    waiting.peek()(opened())
    waiting.poll()
  }

  /** Sends all that is left. The status is set even if something before it is refused. */
  private def end(status: String, error: Option[String]): Unit = synchronized {
    if (!ended) {
      ended = true
      val uploads = if (error.isEmpty) files else Vector.empty
      error.foreach(text => waiting.add(_.tags(Seq("firesteel.error" -> config.withoutSecrets(text)))))
      uploads.foreach { case (name, contents) => waiting.add(_.file(name, contents)) }
      val limit = Patience + (uploads.map(_._2.length.toLong).sum / Server.BytesPerMilli).millis
      val last: Runnable = () => {
        val found = opened()
        // One entry that is refused must not cost the others, but a server that does not answer is not asked again.
        val refused = waiting.asScala.toVector.flatMap(work =>
          Try(work(found)).failed.toOption.map(error => if (isSilence(error)) throw error else error)
        )
        found.status(status)
        refused.headOption.foreach(error => throw error)
      }
      val outcome = Try(worker.submit(last).get(limit.toMillis, TimeUnit.MILLISECONDS))
      worker.shutdownNow()
      tell()
      outcome.failed.foreach { error =>
        val lost = if (run.isEmpty) "has no record of this run" else "has only a part of this run"
        progress.notice(s"MLflow at $address $lost (${reason(error)}).")
      }
      run.foreach(found => progress.info(s"MLflow run: ${found.link}"))
    }
  }

  /** `Progress` is for the driver's own thread. */
  private def tell(): Unit = Iterator.continually(notices.poll()).takeWhile(_ != null).foreach(progress.notice)

  private def reason(error: Throwable): String = FiresteelException.causes(error).last match {
    case _: TimeoutException => "it does not answer"
    case refusal: Refusal => config.withoutSecrets(refusal.getMessage)
    case _ => config.withoutSecrets(FiresteelException.describe(error))
  }
}

private[firesteel] object Tracker {
  private val RetryInterval = 30.seconds
  private val Patience = 40.seconds

  /** Before Spark's own hooks, whose end would fail the run. */
  private val HookPriority = 60

  /** In a result folder: the run that a resumed job continues. */
  private val Note = "mlflow.json"
  private val NoteVersion = 1

  /** The MLflow variables. A notebook can change its own after the JVM has started. */
  val environment: DynamicVariable[Map[String, String]] = new DynamicVariable(Sessions.environment)

  /** Runs `body`, with a tracker if a server is named, and marks the run by how `body` ends.
    *
    * @param folder the result folder, if there is one
    */
  def during[T](config: Config, folder: Option[Path], storage: Storage, progress: Progress)(
      body: Option[Tracker] => T
  ): T =
    start(config, folder, storage.briefly, progress).fold(body(None)) { tracker =>
      val hook: Runnable = () => tracker.end("KILLED", Some("the driver was stopped"))
      ShutdownHookManager.get().addShutdownHook(hook, HookPriority)
      progress.onEpoch = tracker.epoch
      try {
        val result = body(Some(tracker))
        tracker.end("FINISHED", None)
        result
      } catch {
        case error: Throwable =>
          val stopped = Thread.interrupted()
          val isKilled = stopped || FiresteelException.causes(error).exists(_.isInstanceOf[InterruptedException])
          tracker.end(if (isKilled) "KILLED" else "FAILED", Some(FiresteelException.describe(error)))
          if (stopped) Thread.currentThread().interrupt()
          throw error
      } finally {
        progress.onEpoch = (_, _) => ()
        val _ = Try(ShutdownHookManager.get().removeShutdownHook(hook))
      }
    }

  private def start(config: Config, folder: Option[Path], storage: Storage, progress: Progress): Option[Tracker] = {
    val env = environment.value.filter(_._2.trim.nonEmpty)
    config.mlflow.trackingUri.orElse(env.get("MLFLOW_TRACKING_URI")).filter(_.trim.nonEmpty).flatMap { address =>
      val server = Try(new Server(address, env)).toOption.filter(_ => Server.isWeb(address))
      if (server.isEmpty)
        progress.notice("The run is not tracked, because MLflow's address is no http:// or https:// URL.")
      server.map { server =>
        val experiment = config.mlflow.experiment
          .orElse(env.get("MLFLOW_EXPERIMENT_NAME"))
          .map(Right(_))
          .orElse(env.get("MLFLOW_EXPERIMENT_ID").map(Left(_)))
          .getOrElse(Right(config.projectName.getOrElse("firesteel")))
        val name = config.mlflow.runName.orElse(folder.map(_.getName)).getOrElse(config.training.modelType)
        val (note, started) = (folder.map(new Path(_, Note)), System.currentTimeMillis())
        val earlier = note
          .flatMap(file => Try(Json.parse(storage.readText(file)).required("run_id").asText()).toOption)
          .filter(_ => folder.exists(path => storage.exists(new Path(path, "checkpoints"))))
        def open() = earlier.flatMap(Run.reopen(server, _, storage)).getOrElse {
          val run = Run.create(server, experiment, name, started, storage)
          val text =
            Json.pretty(Json.obj("format_version" -> NoteVersion, "tracking_uri" -> server.base, "run_id" -> run.id))
          note.foreach(file => Try(storage.writeText(file, text)))
          run
        }
        val tracker = new Tracker(server.base, () => open(), config, progress)
        tracker.send(_.settings(config))
        val place = folder.map(path => "firesteel.result_folder" -> config.withoutSecrets(Storage.show(path)))
        tracker.send(_.tags(place.toSeq ++ earlier.map(_ => "firesteel.error" -> "")))
        tracker
      }
    }
  }

  private def isSilence(error: Throwable): Boolean = error match {
    case _: java.net.SocketTimeoutException | _: java.net.ConnectException => true
    case other => !NonFatal(other)
  }
}
