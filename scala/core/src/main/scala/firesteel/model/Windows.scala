package firesteel.model

import firesteel.read.{FrameTable, Leaves, Names, Table, TimeReader}
import firesteel.{Config, FiresteelException}
import org.apache.spark.sql.{DataFrame, Row}
import org.apache.spark.sql.api.java.UDF1
import org.apache.spark.sql.expressions.Window
import org.apache.spark.sql.functions._
import org.apache.spark.sql.types.{DoubleType, StringType, StructType}

/** Gives each row the last `length` rows of its series, itself included. Training and prediction share this code. */
private[firesteel] final class Windows(settings: Config.Window) extends Serializable {
  import Windows._
  import settings.{key, length, orderBy, timeFormat}

  private val times = new TimeReader(timeFormat, "data_source.window.time_format")

  def columns: Seq[String] = key :+ orderBy

  /** For rows of this schema, the series and the time; nothing where either cannot be read. */
  def locator(schema: StructType): Row => Option[Place] = {
    val (leaves, reader) = (new Leaves(schema, "the input").named(columns, "Check data_source.window"), times)
    row => {
      val (keys, time) =
        (leaves.init.map(leaf => KeyReader.call(leaf.scalarIn(row))), reader.call(leaves.last.scalarIn(row)))
      if (time == null || keys.contains(null)) None else Some(Place(keys.mkString("\n"), time))
    }
  }

  /** Adds [[Windows.Steps]], and keeps the order of rows. */
  def frame(rows: DataFrame, features: Seq[String]): DataFrame = {
    val table = new FrameTable("the input", rows)
    val ordered = withSteps(placed(table), table, features, Nil).sort(Position)
    (if (rows.columns.contains(Table.Malformed)) ordered else ordered.drop(Table.Malformed))
      .drop(Series, Time, Position)
  }

  /** Adds the series, the time, and the position that breaks ties. A row without a place is a series of its own. */
  def placed(table: Table): DataFrame = {
    def find(name: String) =
      new Leaves(table.schema, table.name).named(Seq(name), "Check data_source.window").head.scalar
    val keys = key.map(name => udf(KeyReader, StringType)(find(name)))
    val earlier =
      if (table.frame.columns.contains(Table.Malformed)) col(Table.Malformed) else lit(null).cast(StringType)
    val written = coalesce(find(orderBy).cast(StringType), lit(""))
    val timeless = concat(lit(s"unreadable time (see data_source.window.time_format): "), written)
    val keyless = keys.map(_.isNull).foldLeft(lit(false))(_ || _)
    table.frame
      .withColumn(Position, monotonically_increasing_id())
      .withColumn(Time, udf(times, DoubleType)(find(orderBy)))
      .withColumn(
        Table.Malformed,
        coalesce(earlier, when(col(Time).isNull, timeless), when(keyless, concat(lit("no window key: "), written)))
      )
      .withColumn(Series, array(keys :+ when(col(Table.Malformed).isNotNull, col(Position).cast(StringType)): _*))
  }

  def withSteps(rows: DataFrame, table: Table, features: Seq[String], within: Seq[String]): DataFrame = {
    if (features.size.toLong * length > MostCells)
      throw FiresteelException(s"a window may have $MostCells values: lower data_source.window.length, or drop columns")
    val leaves = new Leaves(table.schema, table.name).named(features, Encoder.MissingFeature)
    val values = leaves.zipWithIndex.map { case (leaf, place) => leaf.scalar.as(s"c$place") }
    val window = Window.partitionBy(Series, within: _*).orderBy(Time, Position).rowsBetween(1L - length, 0)
    rows.withColumn(Steps, collect_list(struct(values: _*)).over(window))
  }
}

private[firesteel] object Windows {

  /** An array with a struct of the features for each time step, oldest first. */
  val Steps: String = "firesteel_window"

  val Series: String = "firesteel_series"
  val Time: String = "firesteel_time"
  val Position: String = "firesteel_position"
  private val MostCells = 1 << 20

  private object KeyReader extends UDF1[Any, String] {
    def call(value: Any): String = Option(value).map(key => Names.tidy(key.toString)).filter(_.nonEmpty).orNull
  }
}
