package firesteel.read

import com.fasterxml.jackson.databind.JsonNode
import firesteel.bridge.{ReadNative, Record, Records}
import firesteel.{FiresteelException, Json}
import org.apache.spark.ml.linalg.SQLDataTypes
import org.apache.spark.rdd.RDD
import org.apache.spark.sql.types._
import org.apache.spark.sql.{DataFrame, Row, SparkSession}

/** Files of text, which rust/read parses. Each may have its own dialect and order of columns. */
private[firesteel] class TextTable private[read] (private[read] val files: TextFiles) extends Table {
  def name: String = files.name

  final def header: Header = files.header
  final def format: String = header.format

  /** The columns of the header that `schema` has. */
  protected def columns: Seq[Header.Column] = header.columns

  /** Only JSON has types; in other formats all is text, but for LIBSVM's vectors. */
  protected def kind(column: Header.Column): DataType = TextTable.kind(column.kind) match {
    case ArrayType(item, _) if Types.isScalar(item) && !declared(column).contains("features") => StringType
    case kind => if (format == Formats.Json || kind == SQLDataTypes.VectorType) kind else StringType
  }

  final lazy val schema: StructType = StructType(columns.map { column =>
    StructField(column.name, kind(column), metadata = Types.declaring(declared(column): _*))
  })

  override def notices: Seq[String] = files.notices
  override def usualLabel: Option[String] = header.usualLabel
  override def flat: Table = this

  /** Of LIBSVM's vectors, where it has those. */
  final def vectorWidth: Option[Int] = header.vectorWidth

  /** Any of the header's `columns` and `topLevel`. */
  final def select(wanted: Seq[Header.Column]): RDD[Records] = files.read(wanted)

  final def records(wanted: Seq[Int]): RDD[Records] = select(wanted.map(columns.toVector))

  def frame: DataFrame = TextTable.frame(this, files.spark)

  private def declared(column: Header.Column): Seq[String] = {
    val isAdded = column.absent || files.addedLabel.contains(column.name)
    column.declared ++ Seq(Types.Absent).filter(_ => isAdded)
  }
}

private[firesteel] object TextTable {

  /** `options` hold the format. */
  def apply(
      spark: SparkSession,
      name: String,
      files: Seq[InputFile],
      options: TextOptions,
      pieceBytes: Long = Pieces.Bytes
  ): TextTable = {
    val opened = new TextFiles(spark, name, files, options, pieceBytes)
    if (opened.header.format == Formats.Json) new JsonTable(opened) else new TextTable(opened)
  }

  /** Of a `Kind` of rust/read. What an object holds is not known here. */
  private[read] def kind(described: JsonNode): DataType = described.asText match {
    case _ if described.has("list") => ArrayType(kind(described.get("list")))
    case "truth" => BooleanType
    case "whole" => LongType
    case "real" => DoubleType
    case "object" => MapType(StringType, StringType)
    case "vector" => SQLDataTypes.VectorType
    case _ => StringType
  }

  /** A malformed row keeps the values that it has. */
  private[read] def frame(table: Table, spark: SparkSession): DataFrame = {
    val kinds = table.schema.map(_.dataType).toVector
    val all = table.records(kinds.indices).flatMap(_.rows).filter(record => !Record.Harmless(record.fault))
    val rows = all.map { record =>
      val marker = Option(record.fault).map(fault => s"$fault: ${record.excerpt}").orNull
      Row.fromSeq(kinds.indices.map(column => as(kinds(column), record.value(column))) :+ marker)
    }
    spark.createDataFrame(rows, table.schema.add(Table.Malformed, StringType))
  }

  private def as(kind: DataType, value: Any): Any = (kind, value) match {
    case (_, null) | (StringType, _: String) => value
    case (StringType, _) => Leaves.AsText.call(value)
    case (DoubleType, whole: Long) => whole.toDouble
    case (ArrayType(item, _), items: Seq[_]) => items.map(as(item, _))
    case (_, _: String) => null
    case _ => value
  }
}

/** The files of one input in one format of text, with their header and their pieces. */
private[read] final class TextFiles(
    val spark: SparkSession,
    val name: String,
    all: Seq[InputFile],
    settings: TextOptions,
    pieceBytes: Long
) {
  private val format = Json.parse(settings.json).get("format").asText
  private val hadoop = spark.sparkContext.hadoopConfiguration
  private val isSurveyed = Seq(Formats.Json, Formats.KeyValue, Formats.Libsvm).contains(format)

  private def headerOf(file: InputFile, options: TextOptions) = TextReader.inspect(file, hadoop, options)(_.header)

  /** Every header of a log counts. Of other files, a few are enough to show whether they differ from the first. */
  private lazy val headers: Seq[(InputFile, Header)] = {
    def of(files: Iterator[InputFile]) = files.flatMap(file => headerOf(file, options).map(file -> _))
    val others = all.reverse.init.grouped((all.size / TextFiles.Compared).max(1)).map(_.head)
    if (isLog) of(all.iterator).toVector
    else (of(all.iterator).take(1) ++ of(others.filterNot(_ => isSurveyed))).toVector
  }

  private def isLog = Seq(Formats.Zeek, Formats.Nfdump, Formats.Arff).contains(format)

  private lazy val pieces: Seq[Piece] = (if (isLog) headers.map(_._1) else all).flatMap { file =>
    def isSplittable = headerOf(file, settings.unsurveyed).exists(_.isSplittable)
    Pieces.cut(file, file.part.isEmpty && isSplittable, pieceBytes)
  }

  /** A first pass finds the columns of formats that have no header. */
  private lazy val options: TextOptions =
    if (!isSurveyed) settings
    else
      settings.updated("survey" -> Json.parse(TextFiles.survey(spark, name, pieces, settings.unsurveyed, pieceBytes)))

  lazy val header: Header = {
    if (headers.isEmpty) throw FiresteelException(s"$name is empty: it has no rows. Check what wrote it")
    Json.as[Header](Json.parse(ReadNative().mergeHeaders(name, Json.array(headers.map(_._2)).toString)))
  }

  /** The column that `data_source.label_from` makes, unless the files have it themselves. */
  lazy val addedLabel: Option[String] = settings.paths.label.map(_._1).filter { label =>
    val own = headerOf(headers.head._1, options.copy(paths = PathColumns.None)).toSeq
    own.flatMap(_.columns).forall { column =>
      column.absent || Names.key(column.name) != Names.key(label)
    }
  }

  def notices: Seq[String] = {
    val sheets = all.take(1).flatMap(_.part).collect {
      case InputFile.Sheet(read, others) if others.nonEmpty =>
        s"$name: read the sheet $read, and not ${Names.some(others)}. For another, end the path in /${others.head}."
    }
    val unused = settings.paths.label.filter(_ => addedLabel.isEmpty).map(label => PathColumns.unused(name, label._1))
    header.notices ++ sheets ++ unused
  }

  def read(columns: Seq[Header.Column], surveyed: Boolean = true): RDD[Records] = {
    val (wanted, chosen) = (columns.map(_.json).toVector, if (surveyed) options else settings.unsurveyed)
    val batches = Pieces.read[Records](spark.sparkContext, pieces, pieceBytes)(TextReader.records(_, _, chosen, wanted))
    batches.mapPartitions(Records.closing)
  }
}

private object TextFiles {
  private val Compared = 16

  private def survey(spark: SparkSession, name: String, pieces: Seq[Piece], options: TextOptions, bytes: Long) = {
    val each = Pieces.read[String](spark.sparkContext, pieces, bytes) { (piece, hadoop) =>
      Pieces.closed(TextReader.inspect(piece.file, hadoop, options)(_.survey(piece)).iterator)
    }
    each.fold("{}")(ReadNative().mergeSurveys(name, _, _))
  }
}
