package firesteel.results

import java.io.IOException
import java.time.LocalDateTime
import java.time.format.DateTimeFormatter

import scala.util.{DynamicVariable, Try}

import com.fasterxml.jackson.databind.JsonNode
import firesteel.bridge.Sink
import firesteel.train.Checkpoints
import firesteel.{Arguments, Cleanup, ClusterException, FiresteelException, Json, Retries, Storage}
import org.apache.hadoop.fs.Path
import org.apache.spark.SparkContext

/** Where one run writes. No other run's results are ever in it. */
private[firesteel] final class ResultFolder(val path: Path, val storage: Storage) extends Sink {
  def /(name: String): Path = new Path(path, name)
  def checkpoints: Path = this / "checkpoints"
  def file(name: String, contents: Array[Byte]): Unit = storage.write(this / name, contents)
  def text(name: String, contents: String): Unit = storage.writeText(this / name, contents)
  override def toString: String = Storage.show(path)
}

/** Until its run has succeeded, a folder holds a marker: the application's id, and its [[Holder]] or its failure. */
private[firesteel] object ResultFolder {
  private val Marker = ".unfinished"
  private val Stamp = DateTimeFormatter.ofPattern("yyyyMMdd_HHmmss")

  /** The state of a search. */
  val Trials: String = "checkpoints/trials.json"

  /** The command that started this run, without `--output_dir` and `--resume`. The ML classes have none. */
  val command: DynamicVariable[Option[String]] = new DynamicVariable(None)

  /** Runs `body` in `named`, or else in a new folder whose name is `prefix` and the time. */
  def use[T](
      sc: SparkContext,
      named: Option[String],
      prefix: String,
      resume: Boolean
  )(body: ResultFolder => T): T = {
    val storage = new Storage(sc.hadoopConfiguration)
    if (resume && named.isEmpty) throw FiresteelException("--resume needs the --output_dir of the run to go on with")
    val (exact, base) = (named.map(storage.qualified), storage.qualified(prefix))
    val restarted = ofEarlierDriver(sc, exact.fold(storage.list(base.getParent))(Seq(_)), storage)
    val path = restarted.orElse(exact.map(claim(_, resume, storage))).getOrElse(fresh(base, storage))
    val folder = new ResultFolder(path, storage)
    def mark(storage: Storage, holder: Option[Holder], failure: Option[Throwable]) = {
      val fields = Json.obj(
        "application" -> sc.applicationId,
        "holder" -> holder,
        "failure" -> failure.map(FiresteelException.describe),
        "lasting" -> failure.exists(isLasting)
      )
      storage.writeText(folder / Marker, fields.toString)
    }
    val result =
      try
        Holder.during(path.toString)(holder =>
          mark(if (holder.beat == 0) storage else storage.briefly, Some(holder), None)
        ) {
          storage.list(path).filter(_.getName.endsWith(Storage.Partial)).foreach(storage.delete)
          body(folder)
        }
      catch {
        case error: Throwable =>
          val mayResume = Try(holdsCheckpoints(path, storage.briefly)).getOrElse(true)
          val told = if (mayResume && !error.isInstanceOf[InterruptedException]) withResume(error, folder) else error
          // A driver that is being shut down has not failed, and YARN may start another.
          Cleanup.quietly(told)(mark(storage.briefly, None, Some(told).filter(_ => !sc.isStopped)))
          throw told
      }
    storage.delete(folder / Marker)
    result
  }

  private def withResume(error: Throwable, folder: ResultFolder): FiresteelException = {
    val shown = folder.toString
    val how = command.value.fold(s"setOutputDir(${Json.of(shown)}).setResume(true)") { words =>
      s"$words --output_dir ${Arguments.quoted(shown)} --resume"
    }
    val cause = FiresteelException.describe(error).stripSuffix(".")
    FiresteelException(s"$cause. The checkpoints are kept. Once the cause is mended, go on with: $how", error)
  }

  /** Whether the settings or the data are at fault, and not the cluster. */
  private def isLasting(error: Throwable): Boolean = FiresteelException.causes(error).last match {
    case _: ClusterException => false
    case _: FiresteelException => true
    case _ => !Retries.mayPass(error) && FiresteelException.causes(error).exists(_.isInstanceOf[IOException])
  }

  /** YARN starts a driver again after any failure. After one that would only repeat, this one just reports it. */
  private def ofEarlierDriver(sc: SparkContext, candidates: => Seq[Path], storage: Storage): Option[Path] =
    if (sc.applicationAttemptId.forall(_ == "1")) None
    else
      candidates.find(marker(_, storage).exists(_.path("application").asText() == sc.applicationId)).map { path =>
        if (marker(path, storage).exists(_.path("lasting").asBoolean()))
          failure(path, storage).foreach(message => throw FiresteelException(message))
        path
      }

  private def claim(path: Path, resume: Boolean, storage: Storage): Path = {
    val (shown, names) = (Storage.show(path), storage.list(path).map(_.getName))
    val failedEarly = failure(path, storage).isDefined && !holdsCheckpoints(path, storage)
    if (!names.contains(Marker) && names.nonEmpty)
      throw FiresteelException(
        if (resume) s"$shown holds no unfinished run, so there is nothing to resume: choose a new --output_dir"
        else s"$shown is not empty, and results are never overwritten: choose a new --output_dir"
      )
    if (names.contains(Marker) && !resume && !failedEarly || names.isEmpty && !reserve(path, storage))
      throw FiresteelException(
        s"$shown belongs to a run that is still going or was cut short: add --resume to go on with it, or choose a new --output_dir"
      )
    // A copy of a folder names the holder of the original.
    def holder =
      marker(path, storage).flatMap(found => Try(Json.as[Holder](found.required("holder"))).toOption.flatMap(Option(_)))
    for (other <- holder if other.folder == path.toString && other.isAlive(holder))
      throw FiresteelException(
        s"$shown belongs to a run that is still going, as process ${other.pid} on ${other.host}: wait for it, or stop it first"
      )
    path
  }

  private def holdsCheckpoints(path: Path, storage: Storage): Boolean =
    storage.exists(new Path(path, Trials)) || (path +: storage.list(path).filter(storage.isFolder)).exists(folder =>
      new Checkpoints(new Path(folder, "checkpoints").toString, storage).names().nonEmpty
    )

  /** Runs that start in the same second take the next ones. */
  private def fresh(base: Path, storage: Storage): Path = {
    val now = LocalDateTime.now()
    val names = Iterator.range(0, 600).map(later => base.suffix(s"_${now.plusSeconds(later.toLong).format(Stamp)}"))
    names.find(path => !storage.exists(path) && reserve(path, storage)).getOrElse {
      throw FiresteelException(
        s"every name for the results in ${Storage.show(base.getParent)} is taken: give --output_dir"
      )
    }
  }

  /** False if another run has just taken the folder. */
  private def reserve(path: Path, storage: Storage): Boolean =
    try storage.claim(new Path(path, Marker), "{}")
    catch { case error: IOException => throw Storage.unwritable(path, error) }

  private def marker(path: Path, storage: Storage): Option[JsonNode] =
    Try(Json.parse(storage.readText(new Path(path, Marker)))).toOption

  private def failure(path: Path, storage: Storage): Option[String] =
    marker(path, storage).flatMap(found => Json.option(found.path("failure"))).map(_.asText())
}
