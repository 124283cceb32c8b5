package firesteel.read

import com.fasterxml.jackson.databind.annotation.JsonDeserialize
import firesteel.bridge.{Record, Records}
import org.apache.spark.rdd.RDD
import org.apache.spark.sql.types.StructType
import org.apache.spark.sql.{DataFrame, Row}

/** What training had. Sparse formats need to be told, since a file of theirs shows only the columns that its rows use.
  *
  * @param optional the columns that may be missing in every row
  * @param width of the vectors, if the one column holds those
  */
private[firesteel] final case class Expected(
    columns: Seq[String] = Nil,
    optional: Seq[String] = Nil,
    @JsonDeserialize(contentAs = classOf[java.lang.Integer]) width: Option[Int] = None
)

/** An input with named columns. */
private[firesteel] trait Table {

  /** For messages; free of passwords. */
  def name: String
  def schema: StructType

  /** In input order. Malformed rows are there too, with their fault. */
  def records(columns: Seq[Int]): RDD[Records]

  /** In input order. Where rows can be malformed, [[Table.Malformed]] follows the columns of `schema`. */
  def frame: DataFrame

  /** What the reader assumed or passed over. */
  def notices: Seq[String] = Nil

  /** The label, by the format's convention, where no column is called `label`. */
  def usualLabel: Option[String] = None

  /** The same rows with a column for each leaf of a nested value. */
  def flat: Table = Leaves.flattened(this)

  /** The same rows, file after file in the order of their names, at the cost of a sort where they come in another. */
  def inOrder: Table = this

  final lazy val index: Names.Index = new Names.Index(Names.distinct(schema.fieldNames.toSeq), name)
}

private[firesteel] object Table {

  /** Null for a good row, else `cause: excerpt`. */
  val Malformed: String = "firesteel_malformed"
}

/** A table whose rows the JVM reads. */
private[firesteel] trait RowTable extends Table {
  def rows(columns: Seq[Int]): RDD[Record]

  final def records(columns: Seq[Int]): RDD[Records] = {
    val width = columns.size
    rows(columns).mapPartitions(Records.of(_, width))
  }
}

private[firesteel] class FrameTable(
    val name: String,
    val frame: DataFrame,
    override val notices: Seq[String] = Nil
) extends RowTable {
  private val (marker, data) = frame.schema.fields.zipWithIndex.partition(_._1.name == Table.Malformed)

  val schema: StructType = StructType(data.map(_._1))

  def rows(columns: Seq[Int]): RDD[Record] = {
    // By position, because names may repeat.
    val numbered = frame.toDF(frame.columns.indices.map(i => s"c$i"): _*)
    val wanted = columns.map(data(_)._2) ++ marker.headOption.map(_._2)
    val marked = if (marker.isEmpty) -1 else columns.size
    numbered.select(wanted.map(i => numbered(s"c$i")): _*).rdd.map[Record](new RowRecord(_, marked))
  }
}

/** @param markerPlace that of [[Table.Malformed]], or -1 */
private[firesteel] class RowRecord(row: Row, markerPlace: Int) extends Record {
  private val marker = if (markerPlace < 0) null else row.getString(markerPlace)

  val fault: String = if (marker == null) null else marker.takeWhile(_ != ':')
  def excerpt: String = if (marker == null) null else marker.drop(fault.length + 2)
  def value(column: Int): Any = row.get(column)
}
