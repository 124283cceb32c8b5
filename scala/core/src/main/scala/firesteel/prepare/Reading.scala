package firesteel.prepare

import firesteel.bridge.{CellsNative, Records}
import firesteel.read.{Cells, Limits}
import firesteel.{FiresteelException, Json}
import org.apache.spark.TaskContext
import org.apache.spark.rdd.RDD

/** Which columns to read, and how. rust/cells/src/batch.rs reads them.
  *
  * @param columns
  *   the names of the features, or of the one column that holds vectors
  * @param isRegression
  *   whether the label is a number to predict, and no class
  * @param isSorted
  *   whether Spark has sorted the rows, so that their order says nothing about a column
  * @param missingLabel
  *   the class of rows without a label
  */
private[prepare] final case class Reading(
    features: Features,
    columns: Vector[String],
    label: String,
    isRegression: Boolean,
    weight: Option[String],
    cells: Cells,
    splitKey: Option[SplitKey] = None,
    isSorted: Boolean = false,
    missingLabel: Option[String] = None
) {
  def rawColumns: Int = if (features == Features.Columns || features == Features.Window) columns.size else 0

  def batches(input: RDD[Records], places: Reading.Places): RDD[Batch] = {
    val description = Json.obj(
      "features" -> features.kind,
      "columns" -> columns,
      "places" -> places.features,
      "label" -> label,
      "label_place" -> places.label,
      "weight_place" -> places.weight,
      "missing_label" -> missingLabel,
      "is_regression" -> isRegression,
      "rules" -> cells.version,
      "missing_values" -> cells.missingValues
    )
    val (settings, key) = (description.toString, splitKey)
    input.mapPartitions { all =>
      val builder = CellsNative().openBuilder(settings)
      TaskContext.get().addTaskCompletionListener[Unit](_ => CellsNative().closeBuilder(builder))
      def taken = Option(CellsNative().takeBatch(builder)).map(Batch.of).iterator
      all.flatMap { records =>
        val keys = key.map(_.of(records, places.key)).orNull
        def addFrom(first: Int) = CellsNative().addRows(builder, records.handle, first, keys)
        Iterator.iterate(addFrom(0))(addFrom).takeWhile(_ >= 0).flatMap(_ => taken)
      } ++ taken
    }
  }
}

private[firesteel] object Reading {

  /** In a record. The features of a window are its split and its steps. */
  final case class Places(label: Int, weight: Option[Int], features: Seq[Int], key: Seq[Int])

  def tooManyClasses(label: String): FiresteelException = FiresteelException(
    s"the label column $label has more than ${Limits.Classes} classes, which is the limit. " +
      s"Check data_source.label_column. $ForNumbers"
  )

  val ForNumbers: String = "To predict a number, set training.task=regression, or use NeuralRegressor"

  def weightless: FiresteelException = FiresteelException(
    "every training row has a weight of 0, so nothing would be learnt. Check data_source.weight_column"
  )
}
