package firesteel.split

import com.fasterxml.jackson.databind.JsonNode
import firesteel.bridge.{CellsNative, Records}
import firesteel.model.{Conventions, Features, Hosts}
import firesteel.read.Cells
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
  * @param findsAnomalies
  *   whether the input may lack the label
  * @param hosts
  *   with these, some of `columns` are host features
  * @param stamp
  *   the columns of time and source, for the report
  */
private[firesteel] final case class Reading(
    features: Features,
    columns: Vector[String],
    label: String,
    isRegression: Boolean,
    weight: Option[String],
    missingValues: Seq[String],
    conventions: Conventions,
    splitKey: Option[SplitKey] = None,
    isSorted: Boolean = false,
    missingLabel: Option[String] = None,
    findsAnomalies: Boolean = false,
    hosts: Option[Hosts] = None,
    stamp: Option[Hosts.Columns] = None
) {
  def cells: Cells = new Cells(missingValues, conventions.rules)
  def isHostFeature(column: String): Boolean = hosts.isDefined && Hosts.features.contains(column)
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
      "rules" -> conventions.rules,
      "missing_values" -> missingValues,
      "stamp" -> places.stamp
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
  final case class Places(
      label: Option[Int],
      weight: Option[Int],
      features: Seq[Int],
      key: Seq[Int],
      stamp: Option[JsonNode]
  )

  def weightless: FiresteelException = FiresteelException(
    "every training row has a weight of 0, so nothing would be learnt. Check data_source.weight_column"
  )
}
