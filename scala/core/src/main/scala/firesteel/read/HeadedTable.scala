package firesteel.read

import firesteel.bridge.Record
import firesteel.FiresteelException
import org.apache.spark.rdd.RDD
import org.apache.spark.sql.SparkSession

/** What the first lines of a file say about its rows. */
private[firesteel] trait Header {
  def names: Vector[String]

  /** By column name: [[Types.Time]] or [[Types.Category]], where the file declares one. */
  def declared: Map[String, String] = Map.empty

  /** Files of different kinds are not one table. */
  def kind: String = ""
  def usualLabel: Option[String] = None
  def notices: Seq[String] = Nil

  /** @param columns the place in `names` of each wanted column */
  def cursor(lines: Lines, columns: Array[Int]): LineCursor
}

/** A text format in which each file has a header, and then one row on each line. */
private[firesteel] trait HeadedFormat extends Serializable {

  /** None for an empty file. */
  def header(lines: Lines): Option[Header]
}

/** Files of such a format. Each may have its own order of columns; the first decides which columns there are. */
private[firesteel] final class HeadedTable(
    spark: SparkSession,
    val name: String,
    files: Seq[InputFile],
    encoding: Option[String],
    format: HeadedFormat,
    pieceBytes: Long = Pieces.Bytes
) extends TextTable(spark) {
  private val headers =
    files.flatMap(file =>
      Lines.inspect(file, spark.sparkContext.hadoopConfiguration, encoding)(format.header).map(file -> _)
    )
  private val first = headers.headOption.map(_._2).getOrElse {
    throw FiresteelException(s"$name is empty: it has no rows. Check what wrote it")
  }
  Some(headers.map(_._2.kind).distinct).filter(_.size > 1).foreach { kinds =>
    throw FiresteelException(
      s"$name mixes logs of ${Names.some(kinds)}. Pick one kind with a glob like ${kinds.head}.*"
    )
  }

  protected def names: Seq[String] = first.names
  override protected def declared: Map[String, String] = first.declared
  override def usualLabel: Option[String] = first.usualLabel
  override def notices: Seq[String] = first.notices

  def rows(columns: Seq[Int]): RDD[Record] = {
    val (wanted, charset, parser) = (columns.map(names).toVector, encoding, format)
    val pieces = Pieces.ofLines(spark, headers.map(_._1), encoding, pieceBytes)
    Pieces.read[Record](spark.sparkContext, pieces, pieceBytes) { (piece, hadoop) =>
      val header = Lines.inspect(piece.file, hadoop, charset)(parser.header).getOrElse {
        throw FiresteelException(s"${piece.file.shown} changed while it was read: use a copy of it")
      }
      val index = new Names.Index(header.names, piece.file.shown)
      val places = index.all(wanted, "Every file of an input needs the same columns").toArray
      header.cursor(Lines.open(piece, hadoop, charset), places)
    }
  }
}

/** A cursor for formats whose lines are taken apart as strings.
  *
  * @param dataStart lines that start before this position are not rows
  */
private[firesteel] abstract class TokenCursor(lines: Lines, dataStart: Long, columns: Array[Int])
    extends LineCursor(lines) {
  private var values: Array[String] = _
  var fault: String = _

  /** A fault, or a value for each column of the file, with null for a missing one. */
  protected def parse(line: String): Either[String, Array[String]]

  protected final def advance(): Boolean = {
    var found = false
    while (!found && lines.next()) found = lines.position >= dataStart
    if (found) {
      val line = lines.text.trim
      val parsed = if (line.isEmpty) Left(Record.Blank) else parse(line)
      fault = parsed.swap.getOrElse(null)
      values = parsed.getOrElse(null)
    }
    found
  }

  final def value(column: Int): Any = values(columns(column))

  protected final def exactly(width: Int, found: Array[String]): Either[String, Array[String]] =
    if (found.length == width) Right(found) else Left(if (found.length < width) Record.TooFew else Record.TooMany)
}
