package firesteel.read

import java.util.Locale

import scala.util.control.NonFatal

import firesteel.{Config, FiresteelException, Json}
import org.apache.spark.sql.{DataFrame, SparkSession}

/** Opens an input as `data_source` describes it. */
private[firesteel] object Readers {

  /** A string column that CSV, JSON and fixed-width inputs gain: null for a good row, else `cause: line`. */
  val Malformed: String = Table.Malformed

  /** A cluster may be set to skip unreadable files, which would shorten the data unnoticed. */
  private[firesteel] val Strict = Map("ignoreCorruptFiles" -> "false", "ignoreMissingFiles" -> "false")

  /** All rows in input order, without blank lines and repeated headers. Values from text files are strings. */
  def read(spark: SparkSession, path: String, config: Config): DataFrame =
    explained(path, config)(table(spark, path, config).frame)

  private[firesteel] def table(
      spark: SparkSession,
      path: String,
      config: Config,
      expected: Expected = Expected()
  ): Table = explained(path, config) {
    PlainText.table(spark, path, config).getOrElse(withColumns(spark, path, config, expected))
  }

  private def withColumns(spark: SparkSession, path: String, config: Config, expected: Expected): Table = {
    val hadoop = spark.sparkContext.hadoopConfiguration
    val name = config.withoutSecrets(path, path)
    val lowered = config.dataSource.options.map { case (key, value) => key.toLowerCase(Locale.ROOT) -> value }
    def reader = spark.read.options(config.dataSource.options)
    lazy val inputs = Archives.inputs(path, hadoop)
    def bySpark(format: String) = reader.options(Strict).format(format).load(inputs.escapedRoots: _*)

    lazy val options = TextOptions.of(config, hadoop)
    lazy val paths = PathColumns.of(inputs, config.dataSource)

    val declared = config.dataSource.format.map(_.trim)
    val implied = if (path.startsWith("jdbc:")) Some("jdbc") else config.dataSource.layout.map(_ => Formats.FixedWidth)
    val format =
      declared.map(Formats.declared).orElse(implied).getOrElse(Formats.detect(name, inputs.files, hadoop, options))
    format match {
      case _ if Formats.OfText(format) =>
        val ofSheets = Seq("delimiter" -> ','.toInt, "mark" -> "point", "encoding" -> Json.obj("named" -> "utf-8"))
        val fields =
          Seq("format" -> format, "expected" -> expected) ++ ofSheets.filter(_ => inputs.files.forall(_.isSheet))
        val settings = options.updated(fields: _*).copy(paths = paths)
        if (format != Formats.Json || !options.hasForeign) TextTable(spark, name, inputs.files, settings)
        else JsonTable.bySpark(new TextFiles(spark, name, inputs.files, settings, Pieces.Bytes), lowered)
      case Formats.Parquet | Formats.Orc | Formats.Avro if inputs.files.exists(_.part.isDefined) =>
        throw FiresteelException(s"$name holds $format, which is not read from within an archive. Unpack it first")
      case Formats.Parquet =>
        val files = new ParquetFiles(spark, name, inputs, config.dataSource)
        val table = files.frames(() => reader.options(Strict)) match {
          case Some(frames) => new FrameTable(name, frames.reduce(_.unionByName(_, allowMissingColumns = true)))
          case None if lowered.isEmpty => ParquetTable(spark, name, inputs, () => bySpark(format))
          case None => new FrameTable(name, bySpark(format))
        }
        ScannedTable(ParquetMender.withIndex(table, inputs.files.head, hadoop), inputs, paths, files.notices)
      case Formats.Orc | Formats.Avro => ScannedTable(new FrameTable(name, bySpark(format)), inputs, paths, Nil)
      case "table" => new FrameTable(name, reader.options(Strict).table(path))
      case "jdbc" =>
        val key = if (path.startsWith("jdbc:")) "url" else "dbtable"
        val located = if (key == "dbtable" && lowered.contains("query")) reader else reader.option(key, path)
        new FrameTable(name, located.format("jdbc").load())
      case _ => new FrameTable(name, reader.options(Strict).format(declared.getOrElse(format)).load(path))
    }
  }

  /** Turns whatever a source throws into one message without passwords. */
  private[firesteel] def explained[T](path: String, config: Config)(read: => T): T = config.discreetly(path) {
    try read
    catch {
      case NonFatal(error) =>
        throw FiresteelException.within(error).getOrElse {
          val message = s"cannot read $path (${FiresteelException.describe(error)}). " +
            "Check that it is whole, and data_source.format and data_source.options"
          FiresteelException(message, error)
        }
    }
  }
}
