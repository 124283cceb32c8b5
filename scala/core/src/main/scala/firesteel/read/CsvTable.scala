package firesteel.read

import firesteel.bridge.Record
import firesteel.FiresteelException
import org.apache.hadoop.conf.Configuration
import org.apache.spark.rdd.RDD
import org.apache.spark.sql.types.{DataType, Metadata, StringType, StructField, StructType}
import org.apache.spark.sql.{DataFrame, Row, SparkSession}

/** Text files, whose values are strings unless `kind` says otherwise. */
private[firesteel] abstract class TextTable(spark: SparkSession) extends RowTable {
  protected def names: Seq[String]

  protected def kind(column: Int): DataType = StringType
  protected def declared: Map[String, String] = Map.empty

  final lazy val schema: StructType = StructType(names.zipWithIndex.map { case (name, column) =>
    StructField(name, kind(column), metadata = declared.get(name).fold(Metadata.empty)(Types.declaring(_)))
  })

  final def frame: DataFrame = {
    val width = names.size
    val rows = this.rows(0 until width).filter(record => !Record.Harmless(record.fault)).map { record =>
      val values = new Array[Any](width + 1)
      if (record.fault == null) (0 until width).foreach(column => values(column) = record.value(column))
      else values(width) = s"${record.fault}: ${record.excerpt}"
      Row.fromSeq(values.toIndexedSeq)
    }
    spark.createDataFrame(rows, schema.add(Table.Malformed, StringType))
  }
}

/** A reader that is its own current record. */
private[firesteel] abstract class LineCursor(lines: Lines) extends Iterator[Record] with Record with AutoCloseable {
  private var ready = false

  /** Moves to the next record, if there is one. */
  protected def advance(): Boolean

  final def hasNext: Boolean = {
    if (!ready) ready = advance()
    ready
  }

  final def next(): Record = {
    if (!hasNext) throw new NoSuchElementException
    ready = false
    this
  }

  final def excerpt: String = lines.text.take(Record.ExcerptLength)
  final def close(): Unit = lines.close()
}

/** CSV files. Each may have its own dialect and order of columns; the first decides which columns there are. */
private[firesteel] final class CsvTable(
    spark: SparkSession,
    val name: String,
    files: Seq[InputFile],
    options: TextOptions,
    pieceBytes: Long = Pieces.Bytes
) extends TextTable(spark) {
  private def dialect(file: InputFile) = Dialect.detect(file, spark.sparkContext.hadoopConfiguration, options)

  private val first = files.iterator.map(dialect).collectFirst { case Some(found) => found }.getOrElse {
    throw new FiresteelException(s"$name is empty: it has no rows. Check the export that wrote it")
  }

  protected def names: Seq[String] = first.names

  override def notices: Seq[String] = first.notices ++ files.take(1).flatMap(_.part).collect {
    case InputFile.Sheet(read, others) if others.nonEmpty =>
      s"$name: read the sheet $read, and not ${Names.some(others)}. For another, end the path in /${others.head}."
  }

  def rows(columns: Seq[Int]): RDD[Record] = {
    val pieces = files.flatMap(file => Pieces.cut(file, dialect(file).exists(_.splittable), pieceBytes))
    val (wanted, settings) = (columns.map(names).toVector, options)
    Pieces.read[Record](spark.sparkContext, pieces, pieceBytes)(CsvCursor.open(_, _, settings, wanted))
  }
}

private[read] object CsvCursor {
  private val TotalWords = Set("total", "totals", "total:", "grand total", "sum")

  def open(piece: Piece, hadoop: Configuration, options: TextOptions, wanted: Vector[String]): CsvCursor = {
    val dialect = Dialect.detect(piece.file, hadoop, options).getOrElse {
      Dialect(',', Numbers.Point, wanted, wanted.size, dataStart = 0, splittable = false, Nil)
    }
    val index = new Names.Index(dialect.names, piece.file.shown)
    val columns = index.all(wanted, "Every file of an input needs the same columns").toArray
    new CsvCursor(Lines.open(piece, hadoop, options.encoding), dialect, options, columns)
  }
}

/** @param columns the field of each wanted column */
private[read] final class CsvCursor(lines: Lines, dialect: Dialect, options: TextOptions, columns: Array[Int])
    extends LineCursor(lines) {
  private val fields = new Fields(dialect.delimiter.toByte, options.quote.toByte)
  private val width = dialect.names.size
  private val fits = (count: Int) => count >= width && count <= dialect.mostFields
  private val header = dialect.header.map(Names.key)
  private val headerStartsWithDigit = header.head.headOption.exists(_.isDigit)
  private val mark = (if (dialect.mark == Numbers.Comma) ',' else '.').toByte
  private val comment = options.comment.fold(Int.MaxValue)(_.toInt)

  /** Those of a summary that are still to come. */
  private var summaryLines = 0

  var fault: String = _

  protected def advance(): Boolean = {
    var found = false
    while (!found && lines.next()) {
      val isComment = lines.end > lines.start && lines.bytes(lines.start) == comment
      found = !isComment && lines.position >= dialect.dataStart
    }
    if (found) fault = if (fields.read(lines, fits)) judge() else Record.Unbalanced
    found
  }

  private def judge(): String =
    if (isEmptyFrom(0) || fields.count == 1 && fields.text(0) == "```") Record.Blank
    else if (isHeader) Record.Header
    else if (isSummary) Record.Summary
    else if (isTotals) Record.Totals
    else if (fields.count < width) Record.TooFew
    else if (fields.count > dialect.mostFields || !isEmptyFrom(width)) Record.TooMany
    else null

  /** nfdump ends its CSV with a line `Summary`, the names of some totals, and the totals. */
  private def isSummary: Boolean = (summaryLines > 0 || fields.count < width) && {
    if (Dialect.beginsSummary(lines.text)) summaryLines = 3
    val isWithin = summaryLines > 0 && (summaryLines != 2 || fields.count != width || lines.text.startsWith("flows,"))
    summaryLines = if (isWithin) summaryLines - 1 else 0
    isWithin
  }

  private def isEmptyFrom(first: Int): Boolean = {
    var field = first
    while (field < fields.count && fields.isEmpty(field)) field += 1
    field >= fields.count
  }

  private def startsWithDigit(field: Int): Boolean =
    fields.from(field) < fields.until(field) && (lines.bytes(fields.from(field)) - '0').toChar <= 9

  /** The first test spares nearly every row the decoding. */
  private def isHeader: Boolean =
    fields.count >= width && startsWithDigit(0) == headerStartsWithDigit &&
      (0 until width).forall(field => Names.key(fields.text(field)) == header(field))

  private def isTotals: Boolean =
    fields.until(0) - fields.from(0) < 16 && !startsWithDigit(0) &&
      CsvCursor.TotalWords(Names.fold(fields.text(0))) && lines.isLast

  /** Numbers come with a decimal point, so that they mean the same away from their file. */
  def value(column: Int): Any = {
    val text = fields.text(columns(column))
    if (text.isEmpty) null
    else if (dialect.mark == Numbers.Point || text.length > 64 || !text.exists(c => c == ',' || c == '.')) text
    else
      Numbers
        .plain(Numbers.simplified(text), dialect.mark)
        .getOrElse(Numbers.parse(text, dialect.mark).fold(text)(_.toString))
  }

  def quick(column: Int): Double = fields.number(columns(column), mark)
}
