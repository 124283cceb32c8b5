package firesteel.read

import firesteel.bridge.Record
import firesteel.{Config, FiresteelException}
import org.apache.hadoop.conf.Configuration
import org.apache.spark.rdd.RDD
import org.apache.spark.sql.types.{StringType, StructField, StructType}
import org.apache.spark.sql.{DataFrame, SparkSession}

/** Tells prose from tables that merely lack a telling extension. */
private[firesteel] object PlainText {
  val TextColumn: String = "text"
  val PathColumn: String = "path"
  val LabelColumn: String = "label"

  private val Sampled = 5
  private val JsonObject = """\{\s*(["'}].*)?""".r

  /** What lies among documents without being one. */
  private val OtherExtensions =
    ("csv tsv tab json jsonl ndjson parquet parq pq orc avro arff xls xlsx xlsm " +
      "pdf doc docx ppt pptx odt epub zip tar png jpg jpeg gif")
      .split(' ')
      .toSet

  def isDocument(file: InputFile): Boolean = !OtherExtensions(file.extension)

  /** The input as documents, if `data_source.format` says that it is, or says nothing and the files look so. */
  def table(spark: SparkSession, path: String, config: Config): Option[Table] = {
    val (source, hadoop) = (config.dataSource, spark.sparkContext.hadoopConfiguration)
    val name = config.withoutSecrets(path, path)
    // A path into an archive names no file, and is left to the readers of tables.
    lazy val found = Inputs.find(path, hadoop).filter(_.files.nonEmpty)
    def inputs = found.getOrElse(Inputs(path, hadoop))
    lazy val options = TextOptions.of(config, hadoop).updated("format" -> "lines")
    val isFiles = !path.startsWith("jdbc:") && source.layout.isEmpty
    source.format
      .map(Names.fold)
      .orElse(if (isFiles) found.flatMap(detect(name, _, config, options, hadoop)) else None)
      .collect {
        case "lines" => new LinesTable(new TextFiles(spark, name, inputs.files, options, Pieces.Bytes))
        case "documents" => new DocumentsTable(spark, name, inputs, options.updated("format" -> "document"))
      }
  }

  /** `lines` or `documents`, if the settings ask for a column `text` and the files have no header that names it. */
  private def detect(
      name: String,
      inputs: Inputs,
      config: Config,
      options: => TextOptions,
      hadoop: Configuration
  ): Option[String] = {
    val source = config.dataSource
    val files = inputs.files.filter(isDocument)
    val wanted = source.textColumns.map(Names.key)
    val isFolder = inputs.roots != inputs.files.map(_.path) || files.size > 1
    // Spark names its files so, and each holds many rows.
    val isParts = files.forall(_.path.getName.startsWith("part-"))
    val couldBe = 2 * files.size > inputs.files.size && source.columnNames.isEmpty &&
      source.options.keys.forall(_.equalsIgnoreCase("encoding")) && wanted.forall(Set(TextColumn, PathColumn))
    lazy val firstLines = files.filter(_.length > 0).take(Sampled).flatMap { file =>
      inspect(file, hadoop, options)(_.texts.map(_.trim).find(isRow).mkString)
    }
    def isTable(header: String) = firstLines.forall { line =>
      JsonObject.pattern.matcher(line).matches || line.startsWith("PAR1") || line.startsWith("ORC") && isParts ||
      line.split("[,;|\t]").exists(Names.key(_) == Names.key(header))
    }
    def seemsLabelled =
      files.forall(file => Set("txt", "md", "")(file.extension)) && files.map(_.path.getParent).distinct.size > 1 &&
        !isParts && firstLines.distinct.size == Sampled && firstLines.exists(_.headOption.exists(_.isLetter)) &&
        !isTable(source.labelColumn.getOrElse(LabelColumn))
    if (!couldBe) None
    else if (wanted.nonEmpty)
      Some(if (isFolder && !isParts) "documents" else "lines").filterNot(_ => isTable(TextColumn))
    else if (seemsLabelled)
      throw FiresteelException(
        s"the files of $name share no header. If each is a document, and its subfolder its class, set " +
          "data_source.text_columns=text. If they are tables without a header, set data_source.column_names"
      )
    else None
  }

  private def isRow(line: String): Boolean = line.nonEmpty && !Seq("//", "#", "```").exists(line.startsWith)

  /** Nothing for a file that is not text, or is too long. A failure of the storage, which has a cause, is passed on. */
  private[read] def inspect[T](file: InputFile, hadoop: Configuration, options: TextOptions)(
      read: TextReader => T
  ): Option[T] =
    try Some(TextReader.inspect(file, hadoop, options)(read))
    catch { case error: FiresteelException if error.getCause == null => None }
}

/** One document on each line. A blank line is an empty document, so that documents and lines count alike. */
private[read] final class LinesTable(opened: TextFiles) extends TextTable(opened) {
  override def notices: Seq[String] = s"Each line of $name is one document." +: super.notices
}

/** One document in each file, with its path below the input's folder and the first folder of that path as its label. */
private[firesteel] final class DocumentsTable(
    spark: SparkSession,
    val name: String,
    inputs: Inputs,
    options: TextOptions
) extends RowTable {
  private val (files, others) = inputs.files.partition(PlainText.isDocument)
  private val base = inputs.base

  val schema: StructType =
    StructType(Seq(PlainText.PathColumn, PlainText.LabelColumn, PlainText.TextColumn).map(StructField(_, StringType)))

  def frame: DataFrame = TextTable.frame(this, spark)

  override def notices: Seq[String] = {
    val headers =
      files.take(20).flatMap(PlainText.inspect(_, spark.sparkContext.hadoopConfiguration, options)(_.header))
    val guessed = headers.flatten.flatMap(_.notices).take(1)
    val left = s"Left out ${Names.count(others.size.toLong, "file")} of other kinds than plain text: " +
      s"${Names.some(others.map(_.uri.getPath.stripPrefix(base)))}."
    Seq(s"Each file of $name is one document; for one on each line, set data_source.format=lines.") ++
      Seq(left).filter(_ => others.nonEmpty) ++ guessed
  }

  def rows(columns: Seq[Int]): RDD[Record] = {
    val (wanted, folder, settings) = (columns.toVector, base, options)
    // Small files cost less to open than `Pieces` reckons, and there can be very many.
    Pieces.read[Record](spark.sparkContext, files.map(Piece.whole), 4 * Pieces.Bytes) { (piece, hadoop) =>
      val text = PlainText.inspect(piece.file, hadoop, settings)(_.texts.mkString).filter(_.indexOf(0) < 0)
      Pieces.closed[Record](Iterator(new Document(piece.file.uri.getPath.stripPrefix(folder), text, wanted)))
    }
  }
}

private final class Document(path: String, text: Option[String], columns: Vector[Int]) extends Record {
  def fault: String = if (text.isEmpty) s"not text, or over ${Limits.LineBytes >> 20} MiB" else null
  def excerpt: String = path

  def value(column: Int): Any = columns(column) match {
    case 0 => path
    case 1 => if (path.contains('/')) path.takeWhile(_ != '/') else null
    case _ => text.orNull
  }
}
