package firesteel.read

import scala.util.Try

import firesteel.bridge.Record
import firesteel.FiresteelException
import org.apache.hadoop.conf.Configuration
import org.apache.spark.rdd.RDD
import org.apache.spark.sql.SparkSession

/** The characters `from until until` of a line, counted from 0. */
private[firesteel] final case class Span(name: String, from: Int, until: Int)

/** Fixed-width records. A line may end early; the fields past its end are missing. */
private[firesteel] final class FixedWidthTable(
    spark: SparkSession,
    val name: String,
    files: Seq[InputFile],
    layout: Vector[Span],
    encoding: Option[String]
) extends TextTable(spark) {
  protected def names: Seq[String] = Names.distinct(layout.map(_.name))

  def rows(columns: Seq[Int]): RDD[Record] = {
    val (spans, charset) = (columns.map(layout).toArray, encoding)
    Pieces.read[Record](spark.sparkContext, Pieces.ofLines(spark, files, encoding), Pieces.Bytes) { (piece, hadoop) =>
      new FixedWidthCursor(Lines.open(piece, hadoop, charset), spans)
    }
  }
}

private[firesteel] object FixedWidthTable {

  /** Reads a CSV of `name,start,end`, whose header is optional. */
  def layout(location: String, hadoop: Configuration): Vector[Span] = {
    val file = Inputs(location, hadoop).files.head
    val columns = Vector("name", "start", "end")
    val hasHeader = Dialect.detect(file, hadoop, TextOptions(landmark = "start")).exists { dialect =>
      dialect.names.exists(Names.key(_) == "start")
    }
    val options = if (hasHeader) TextOptions(landmark = "start") else TextOptions(names = columns)
    def refuse(what: String): Nothing = throw new FiresteelException(
      s"the layout ${file.shown} $what. It needs rows of name,start,end, with 1 <= start <= end, " +
        s"for 1 to ${Limits.Columns} columns"
    )
    val cursor = CsvCursor.open(Piece(file, 0, Long.MaxValue), hadoop, options, columns)
    val spans = cursor.filter(row => !Record.Harmless(row.fault)).take(Limits.Columns + 1).map { row =>
      def position(column: Int) = Try(BigDecimal(row.value(column).toString).toIntExact).getOrElse(0)
      if (row.fault != null || row.value(0) == null || position(1) < 1 || position(2) < position(1))
        refuse(s"has the row ${row.excerpt}")
      Span(row.value(0).toString, position(1) - 1, position(2))
    }
    val all =
      try spans.toVector
      finally cursor.close()
    if (all.isEmpty || all.size > Limits.Columns) refuse(if (all.isEmpty) "has no rows" else "has too many rows")
    all
  }
}

private final class FixedWidthCursor(lines: Lines, spans: Array[Span]) extends LineCursor(lines) {

  /** The line, where it is not ASCII and so bytes are not characters; else null. */
  private var decoded: String = _

  var fault: String = _

  protected def advance(): Boolean = lines.next() && {
    var (at, highest, lowest) = (lines.start, 0, 0)
    while (at < lines.end) {
      highest = math.max(highest, lines.bytes(at).toInt)
      lowest = math.min(lowest, lines.bytes(at).toInt)
      at += 1
    }
    decoded = if (lowest < 0) lines.text else null
    fault = if (highest <= ' ' && lowest == 0) Record.Blank else null
    true
  }

  private def place(position: Int): Int = lines.start + math.min(position, lines.end - lines.start)

  def value(column: Int): Any = {
    val span = spans(column)
    val text =
      if (decoded == null) Lines.decode(lines.bytes, place(span.from), place(span.until))
      else decoded.slice(span.from, span.until)
    if (text.trim.isEmpty) null else text.trim
  }

  def quick(column: Int): Double = {
    var from = place(spans(column).from)
    val until = place(spans(column).until)
    while (from < until && lines.bytes(from) == ' ') from += 1
    if (decoded == null) Numbers.quick(lines.bytes, from, until, '.') else Double.NaN
  }
}
