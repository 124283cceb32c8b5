package firesteel.ml

import java.nio.charset.StandardCharsets.UTF_8

import firesteel.Json
import firesteel.bridge.Native

/** How a fit went. Each array has an entry an epoch. */
sealed abstract class NeuralSummary private[ml] (record: RunRecord) extends Serializable {

  /** The weighted training loss, with dropout. */
  def objectiveHistory: Array[Double] = record.outcome.series("train_loss")

  /** Unweighted. */
  def validationLosses: Array[Double] = record.outcome.series("val_loss")

  /** All workers together. */
  def rowsPerSecond: Array[Double] = record.outcome.series("rows_per_second")

  /** Epochs run. */
  def totalIterations: Int = record.outcome.history.size

  /** The epoch, from 1, whose weights the model has. */
  def bestEpoch: Int = record.outcome.bestEpoch

  /** `fused` or `torch`. */
  def engine: String = record.outcome.engine

  /** Which rows, columns and settings were not used, and why. */
  def notices: Array[String] = Json.strings(record.context.data.path("notices")).toArray

  /** Where the report and the exports are, if the fit wrote them. */
  def resultFolder: Option[String] = record.folder

  /** The page that a result folder has as `report.html`. */
  def reportHtml: String = {
    var page = ""
    Native().report(
      record.outcome.whole.toString,
      record.context.json,
      (name, contents) => if (name == "report.html") page = new String(contents, UTF_8)
    )
    page
  }
}

/** How the fit of a classifier went. */
final class NeuralTrainingSummary private[ml] (record: RunRecord) extends NeuralSummary(record) {
  def trainAccuracies: Array[Double] = record.outcome.series("train_accuracy")
  def validationAccuracies: Array[Double] = record.outcome.series("val_accuracy")
}

/** How the fit of a regressor went. Its losses are those of the scaled labels, and these errors in the label's units. */
final class NeuralRegressionSummary private[ml] (record: RunRecord) extends NeuralSummary(record) {
  def validationRmses: Array[Double] = record.outcome.series("val_rmse")
  def validationMaes: Array[Double] = record.outcome.series("val_mae")
}

/** How the fit of an anomaly detector went. */
final class NeuralAnomalySummary private[ml] (record: RunRecord) extends NeuralSummary(record) {

  /** The mean absolute error with which it gives the validation rows back. */
  def validationErrors: Array[Double] = record.outcome.series("val_error")
}
