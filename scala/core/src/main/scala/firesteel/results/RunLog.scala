package firesteel.results

import java.io.{OutputStream, PrintStream}
import java.time.LocalDateTime
import java.time.format.DateTimeFormatter

import scala.concurrent.duration._
import scala.util.Try

import com.fasterxml.jackson.databind.JsonNode
import firesteel.bridge.Native
import firesteel.{Cleanup, Config, FiresteelException, Json, Progress, Storage}
import org.apache.hadoop.fs.{FSDataOutputStream, Path}

/** Progress that is also kept with the results: the log, and TensorBoard's events. */
private[firesteel] final class RunLog private (folder: ResultFolder, name: String, out: Option[PrintStream])
    extends Progress(out, Progress.onTerminal) {

  private val lines = new StringBuilder(
    if (folder.storage.exists(folder / name)) folder.storage.readText(folder / name) else ""
  )
  private var saveBy = Deadline.now
  private var board: Option[OutputStream] = None
  private var unsent = Array.empty[Byte]
  private var boardFolder = folder / "tensorboard"

  /** Sends the next epochs' events to another run's folder. */
  def follow(run: ResultFolder): Unit = {
    closeBoard()
    unsent = Array.empty
    boardFolder = run / "tensorboard"
  }

  override protected def record(line: String): Unit = {
    super.record(line)
    lines ++= s"${LocalDateTime.now().format(RunLog.Time)} $line\n"
    if (saveBy.isOverdue()) { val _ = save(folder.storage.briefly) }
  }

  override protected def epochEnded(number: Int, figures: JsonNode): Unit = {
    val now = System.currentTimeMillis()
    unsent ++= Native().events(now / 1e3, Json.of(number -> figures).toString)
    // After a failure the events go to a new file, and TensorBoard joins the files of a folder.
    Try {
      val events = board.getOrElse {
        val name = s"events.out.tfevents.${now / 1000}.firesteel.${now % 1000}"
        board = Some(folder.storage.create(new Path(boardFolder, name)))
        board.get.write(Native().events(now / 1e3, "null"))
        board.get
      }
      events.write(unsent)
      events match {
        case remote: FSDataOutputStream => remote.hflush()
        case local => local.flush()
      }
      unsent = Array.empty
    }.failed.foreach(_ => closeBoard())
  }

  /** A failure is left for the next line to mend, since the log is not worth a run. */
  private def save(storage: Storage): Try[Unit] = {
    val saved = Try(storage.writeText(folder / name, lines.toString))
    saveBy = RunLog.SaveInterval.fromNow
    saved
  }

  private def closeBoard(): Unit = {
    board.foreach(events => Try(events.close()))
    board = None
  }

  private def close(storage: Storage): Unit = {
    closeBoard()
    save(storage).failed.foreach(error => status(s"warning: ${FiresteelException.describe(error)}"))
  }
}

private[firesteel] object RunLog {
  private val Time = DateTimeFormatter.ofPattern("yyyy-MM-dd HH:mm:ss")

  /** The log is written whole each time, since not every file system can append. */
  private val SaveInterval = 2.seconds

  def keep[T](
      folder: ResultFolder,
      name: String,
      config: Config,
      out: Option[PrintStream] = Some(Console.out)
  )(body: RunLog => T): T = {
    val log = new RunLog(folder, name, out)
    val result =
      try config.discreetly()(body(log))
      catch {
        case error: Throwable =>
          Cleanup.quietly(error)(log.record(s"error: ${FiresteelException.describe(error)}"))
          log.close(folder.storage.briefly)
          throw error
      }
    log.close(folder.storage)
    result
  }
}
