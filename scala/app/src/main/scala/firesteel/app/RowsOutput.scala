package firesteel.app

import java.io.{IOException, OutputStream}
import java.nio.charset.StandardCharsets.UTF_8
import java.util.zip.GZIPOutputStream
import java.util.{Locale, UUID}

import firesteel.{Cleanup, FiresteelException, Storage}
import org.apache.hadoop.fs.Path
import org.apache.hadoop.io.IOUtils
import org.apache.spark.TaskContext
import org.apache.spark.rdd.RDD
import org.apache.spark.sql.DataFrame
import org.apache.spark.util.SerializableConfiguration

/** A new file of rows, in the format of its extension: one CSV or JSON Lines file, or a Parquet folder. It appears only
  * if `check`, which runs once the rows are written, does not throw.
  */
private[app] final class RowsOutput(location: String, storage: Storage) {
  import RowsOutput._

  private val path = storage.qualified(location)
  private val lower = path.getName.toLowerCase(Locale.ROOT)
  private val isPacked = lower.endsWith(".gz")

  /** Nothing for Parquet. */
  val format: Option[String] = lower.stripSuffix(".gz").split('.').drop(1).lastOption.getOrElse("") match {
    case "csv" => Some("csv")
    case "tsv" | "tab" => Some("tsv")
    case "jsonl" | "json" | "ndjson" => Some("json_lines")
    case "parquet" | "parq" | "pq" if !isPacked => None
    case _ =>
      throw FiresteelException(s"cannot tell the format of $this: end --output in .csv, .tsv, .jsonl or .parquet")
  }

  if (storage.exists(path)) throw FiresteelException(s"$this exists, and is never overwritten: choose a new --output")

  /** @param check takes the tallies of the parts */
  def writeText(header: String, rows: RDD[ScoredPart])(check: Seq[String] => Unit): Unit = inScratch { parts =>
    val written = writeParts(rows, parts.toString, toString, isPacked)
    check(written.map(_._2))
    storage.writeRepeatably(path) { file =>
      packing(file, isPacked)(_.write(header.getBytes(UTF_8)))
      for ((name, _) <- written)
        Cleanup.using(storage.open(new Path(parts, name)))(IOUtils.copyBytes(_, file, 1 << 20, false))
    }
  }

  def writeParquet(rows: DataFrame)(check: => Unit): Unit = inScratch { parts =>
    val (settings, key) = (rows.sparkSession.conf, "spark.sql.caseSensitive")
    val before = settings.get(key)
    if (rows.columns.map(_.toLowerCase(Locale.ROOT)).distinct.length < rows.columns.length) settings.set(key, true)
    Cleanup.after(rows.write.parquet(parts.toString))(settings.set(key, before))
    check
    storage.rename(parts, path)
  }

  override def toString: String = Storage.show(path)

  private def inScratch(write: Path => Unit): Unit = {
    val parts = new Path(path.getParent, s"_${UUID.randomUUID()}${Storage.Partial}")
    try Cleanup.after(write(parts))(storage.delete(parts))
    catch {
      case error: Throwable if isUnwritten(error) =>
        throw Storage.unwritable(path, FiresteelException.causes(error).last)
    }
  }
}

private object RowsOutput {

  /** Readers explain their own failures, so what is left of these is the output's. */
  private def isUnwritten(error: Throwable): Boolean = FiresteelException.within(error).isEmpty && (
    error.isInstanceOf[IOException] || FiresteelException.causes(error).exists { cause =>
      cause
        .isInstanceOf[org.apache.hadoop.fs.FSError] || s"${cause.getMessage}".matches("(?s).*(No space left|quota).*")
    }
  )

  /** Each task writes a file. Gives their names in the order of the rows, with their tallies. */
  private def writeParts(
      rows: RDD[ScoredPart],
      folder: String,
      shown: String,
      isPacked: Boolean
  ): Seq[(String, String)] = {
    val hadoop = rows.context.broadcast(new SerializableConfiguration(rows.context.hadoopConfiguration))
    rows
      .map { part =>
        val name = s"part-${TaskContext.get().taskAttemptId()}"
        try
          Cleanup.using(new Storage(hadoop.value.value).create(new Path(folder, name)))(
            packing(_, isPacked)(out => part.bytes.foreach(out.write))
          )
        catch { case error: Throwable if isUnwritten(error) => throw Storage.unwritable(new Path(shown), error) }
        name -> part.tally()
      }
      .collect()
      .toSeq
  }

  /** Members of gzip can follow each other in one file. */
  private def packing(file: OutputStream, isPacked: Boolean)(write: OutputStream => Unit): Unit =
    if (!isPacked) write(file)
    else {
      val gzip = new GZIPOutputStream(file, 1 << 16)
      write(gzip)
      gzip.finish()
    }
}
