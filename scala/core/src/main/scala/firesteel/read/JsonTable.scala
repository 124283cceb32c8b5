package firesteel.read

import firesteel.bridge.{ReadNative, Record, Wire}
import org.apache.spark.sql.functions.{col, concat, from_json, lit, substring}
import org.apache.spark.sql.types._
import org.apache.spark.sql.{DataFrame, Encoders, Row}

/** JSON as it is nested, with its keys in the order of their names, as Spark has them. */
private[firesteel] final class JsonTable private[read] (opened: TextFiles) extends TextTable(opened) {
  private lazy val (leaves, added) = super.columns.partition(_.path.nonEmpty)

  override protected def columns: Seq[Header.Column] = header.topLevel ++ added

  override protected def kind(column: Header.Column): DataType =
    if (column.kind.asText != "object") TextTable.kind(column.kind)
    else struct(leaves.filter(_.path.head == column.name), depth = 1)

  override def flat: Table = new TextTable(files)

  override lazy val frame: DataFrame = {
    val written = StructType(schema.dropRight(added.size))
    val hasUnknown = new Leaves(written, name).all.exists(_.kind.catalogString.contains("map<"))
    JsonTable.parsed(
      files,
      Some(written).filterNot(_ => hasUnknown),
      added.zip(schema.takeRight(added.size)),
      Map.empty
    )
  }

  private def struct(below: Seq[Header.Column], depth: Int): StructType =
    StructType(below.groupBy(_.path(depth)).toSeq.sortBy(_._1).map {
      case (key, Seq(leaf)) if leaf.path.size == depth + 1 => StructField(key, TextTable.kind(leaf.kind))
      case (key, several) => StructField(key, struct(several, depth + 1))
    })
}

private[firesteel] object JsonTable {

  /** For options that only Spark's parser knows. */
  private[read] def bySpark(files: TextFiles, options: Map[String, String]): Table =
    new FrameTable(files.name, parsed(files, None, Nil, options - "encoding" - "charset" - "multiline"))

  /** Spark makes nested rows of the records' text.
    *
    * @param known
    *   the schema, which Spark otherwise finds in a pass of its own
    * @param added
    *   columns of text that are not in the records
    */
  private def parsed(
      files: TextFiles,
      known: Option[StructType],
      added: Seq[(Header.Column, StructField)],
      options: Map[String, String]
  ): DataFrame = {
    val (spark, width) = (files.spark, added.size)
    val rows = files.read(added.map(_._1), surveyed = options.isEmpty).flatMap { records =>
      val lines = new Wire.Reader(ReadNative().lines(records.handle)).texts().iterator
      records.rows.zip(lines).map { case (row, line) => Row.fromSeq(line +: (0 until width).map(row.value)) }
    }
    val marking = options ++ Map("mode" -> "PERMISSIVE", "columnNameOfCorruptRecord" -> Table.Malformed)
    val found = known.getOrElse {
      spark.read.options(marking).json(spark.createDataset(rows.map(_.getString(0)))(Encoders.STRING)).schema
    }
    val schema = StructType(found.filter(_.name != Table.Malformed)).add(Table.Malformed, StringType)
    val texts = spark.createDataFrame(rows, StructType((0 to width).map(place => StructField(s"c$place", StringType))))
    val further = added.zipWithIndex.map { case ((_, field), at) => col(s"c${at + 1}").as(field.name, field.metadata) }
    texts
      .withColumn("c0", from_json(col("c0"), schema, marking))
      .select(col("c0.*") +: further: _*)
      .withColumn(
        Table.Malformed,
        concat(lit("invalid JSON: "), substring(col(Table.Malformed), 1, Record.ExcerptLength))
      )
  }
}
