package firesteel.read

import java.io.InputStream

import com.fasterxml.jackson.databind.JsonNode
import firesteel.bridge.{ReadNative, Records}
import firesteel.{Cleanup, Json}
import org.apache.hadoop.conf.Configuration
import org.apache.hadoop.fs.Seekable

/** One file of text, whose bytes are pushed to a reader of rust/read as it needs them. */
private[firesteel] final class TextReader private (file: InputFile, in: InputStream, handle: Long)
    extends AutoCloseable {
  private val native = ReadNative()
  private val buffer = new Array[Byte](file.length.max(1L << 10).min(1L << 17).toInt)

  def format: String = answer(native.format).asText

  /** None for an empty file. */
  lazy val header: Option[Header] = Json.option(answer(native.header)).map(Json.as[Header](_))

  /** Which columns the records of a piece have. */
  def survey(piece: Piece): Option[String] = header.map { _ =>
    select(piece, "[]")
    answer(native.survey).toString
  }

  /** The caller closes each batch. Closing the iterator closes this reader.
    *
    * @param columns as a header has them
    */
  def records(piece: Piece, columns: Seq[String]): Iterator[Records] with AutoCloseable = {
    header.foreach(_ => select(piece, columns.mkString("[", ",", "]")))
    new Iterator[Records] with AutoCloseable {
      private var coming = if (header.isEmpty) -1L else 0L

      def hasNext: Boolean = {
        if (coming == 0) coming = fed(native.nextRecords)(_ == 0)
        coming > 0
      }

      def next(): Records = {
        if (!hasNext) throw new NoSuchElementException
        try new Records(coming, columns.size)
        finally coming = 0
      }

      def close(): Unit = Cleanup.after(if (coming > 0) next().close())(TextReader.this.close())
    }
  }

  /** The values of the first column, as far as they are asked for. */
  def texts: Iterator[String] = {
    val first = header.toSeq.map(_.columns.head.json)
    records(Piece.whole(file), first).flatMap(Cleanup.using(_)(_.rows)).map(_.value(0).toString)
  }

  def close(): Unit = Cleanup.after(native.closeReader(handle))(in.close())

  private def select(piece: Piece, columns: String): Unit = {
    native.select(handle, columns, piece.from, piece.until)
    // The line that covers the byte before the piece belongs to the piece before.
    if (piece.from > 0) Pieces.guarded(file)(in.asInstanceOf[Seekable].seek(piece.from - 1))
  }

  private def answer(ask: Long => String): JsonNode = Json.parse(fed(ask)(_ == null))

  private def fed[T](ask: Long => T)(isHungry: T => Boolean): T = Pieces.guarded(file) {
    var found = ask(handle)
    while (isHungry(found)) {
      var (filled, count) = (0, 0)
      while (count >= 0 && filled < buffer.length) {
        count = in.read(buffer, filled, buffer.length - filled)
        filled += count.max(0)
      }
      native.push(handle, buffer, filled)
      found = ask(handle)
    }
    found
  }
}

private[firesteel] object TextReader {
  def open(file: InputFile, hadoop: Configuration, options: TextOptions): TextReader = Pieces.guarded(file) {
    val constants = Json.of(options.paths.columns(file)).toString
    val in = file.part match {
      case Some(member: InputFile.Member) => Archives.member(file, member, hadoop)
      case Some(InputFile.Sheet(name, _)) => Workbook.csv(file, name, hadoop)
      case None => file.open(hadoop)
    }
    Cleanup.onFailure(in)(new TextReader(file, in, ReadNative().openReader(file.shown, options.json, constants)))
  }

  /** Applies `read` to the start of a file. */
  def inspect[T](file: InputFile, hadoop: Configuration, options: TextOptions)(read: TextReader => T): T =
    Cleanup.using(open(file, hadoop, options))(read)

  def records(
      piece: Piece,
      hadoop: Configuration,
      options: TextOptions,
      columns: Seq[String]
  ): Iterator[Records] with AutoCloseable = {
    val reader = open(piece.file, hadoop, options)
    Cleanup.onFailure(reader)(reader.records(piece, columns))
  }
}
