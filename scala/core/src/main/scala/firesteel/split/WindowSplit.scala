package firesteel.split

import firesteel.Config
import firesteel.model.Windows
import firesteel.read.{FrameTable, Table}
import org.apache.spark.sql.DataFrame
import org.apache.spark.sql.expressions.Window
import org.apache.spark.sql.functions._

/** Splits the rows before their windows are made, so that no window spans two splits. */
private[split] object WindowSplit {
  import Windows.{Position, Series, Time}

  val Split: String = "firesteel_split"

  /** Unlabelled rows still serve as history. */
  def apply(table: Table, reading: Reading, holdout: Holdout, config: Config): Table = {
    val windows = new Windows(config.dataSource.window.get)
    val split = withSplit(windows.placed(table), holdout, config.training.seed)
    new FrameTable(table.name, windows.withSteps(split, table, reading.columns, Seq(Split)))
  }

  /** A series with more than a fiftieth of the rows is cut in time; any other goes whole to one split. */
  private def withSplit(rows: DataFrame, holdout: Holdout, seed: Long): DataFrame =
    if (holdout.isEmpty) rows.withColumn(Split, lit(Part.Train))
    else {
      val size = count(lit(1)).over(Window.partitionBy(Series))
      val inTime = (row_number().over(Window.partitionBy(Series).orderBy(Time, Position)) - 1) / size
      val place =
        when(size * 50 > rows.count(), inTime).otherwise(pmod(xxhash64(col(Series), lit(seed)), lit(100)) / 100)
      val testFrom = if (holdout.test) 0.85 else 1.0
      val validationFrom = testFrom - (if (holdout.validation) 0.15 else 0.0)
      rows.withColumn(
        Split,
        when(place >= testFrom, Part.Test).when(place >= validationFrom, Part.Validation).otherwise(Part.Train)
      )
    }
}
