package firesteel.read

import firesteel.bridge.Records
import org.apache.spark.rdd.RDD
import org.apache.spark.sql.DataFrame
import org.apache.spark.sql.functions._
import org.apache.spark.sql.types.StructType

/** Files that Spark's own scan reads. It takes the largest first, and knows which file a row is from. */
private[read] final class ScannedTable private (table: Table, isOneFile: Boolean, override val notices: Seq[String])
    extends Table {
  def name: String = table.name
  def schema: StructType = table.schema
  def records(columns: Seq[Int]): RDD[Records] = table.records(columns)
  def frame: DataFrame = table.frame

  override def inOrder: Table =
    if (isOneFile) this
    else {
      val places = Seq(input_file_name(), input_file_block_start(), monotonically_increasing_id())
      val placed = frame.withColumn(ScannedTable.Place, struct(places: _*))
      new FrameTable(name, placed.sort(ScannedTable.Place).drop(ScannedTable.Place), notices)
    }
}

private[read] object ScannedTable {
  private val Place = "firesteel_place"

  def apply(table: Table, inputs: Inputs, paths: PathColumns, notices: Seq[String]): Table = {
    val (own, added) = paths.label.map(_._1).toSeq.partition(table.index.find(_).isDefined)
    val labelled = added.foldLeft(table) { (rows, label) =>
      val named = udf((uri: String) => paths.classOf(new java.net.URI(uri).getPath))
      val classes = named(input_file_name()).as(label, Types.declaring(Types.Absent))
      new FrameTable(rows.name, rows.frame.withColumn(label, classes))
    }
    new ScannedTable(labelled, inputs.files.size == 1, notices ++ own.map(PathColumns.unused(table.name, _)))
  }
}
