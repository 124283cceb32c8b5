package firesteel.ml

import firesteel.Config
import firesteel.model.StoredModel
import org.apache.spark.ml.linalg.Vector
import org.apache.spark.ml.param.ParamMap
import org.apache.spark.ml.regression.RegressionModel
import org.apache.spark.ml.util.{DefaultParamsWritable, MLReadable, MLReader, MLWriter}
import org.apache.spark.sql.types.StructType
import org.apache.spark.sql.{DataFrame, Dataset, Row}

/** A trained regressor with its encoder. `prediction` is in the label's own units.
  *
  * A row whose values are too large to give a finite number gets null from `transform`, and an exception from `predict`.
  */
final class NeuralRegressionModel private[ml] (
    override val uid: String,
    private[firesteel] val stored: StoredModel,
    private[ml] val record: Option[RunRecord]
) extends RegressionModel[Vector, NeuralRegressionModel]
    with RegressionParams
    with NeuralModel
    with DefaultParamsWritable {

  /** Spark's reader of Params makes its instance by this constructor. */
  private[ml] def this(uid: String) = this(uid, null, None)

  /** The values in a vector or a time step, or the raw columns. */
  override def numFeatures: Int = stored.encoder.columns

  def summary: NeuralRegressionSummary = new NeuralRegressionSummary(recorded)

  override def setFeaturesCol(value: String): NeuralRegressionModel = set(featuresCol, value)
  override def setPredictionCol(value: String): NeuralRegressionModel = set(predictionCol, value)

  /** Adds each row's leading columns, with their values and what they add to the prediction. */
  def setExplanationCol(value: String): NeuralRegressionModel = set(explanationCol, value)

  /** Runs no Spark job. */
  override def predict(features: Vector): Double = score(features).prediction

  /** For a row with a schema, such as one that a DataFrame gave. A model of text or of windows needs `transform`. */
  def predict(row: Row): Double = score(row).prediction

  override def transform(dataset: Dataset[_]): DataFrame = transformed(dataset)

  override def transformSchema(schema: StructType): StructType = withOutputs(schema, None)

  override def copy(extra: ParamMap): NeuralRegressionModel =
    copyValues(new NeuralRegressionModel(uid, stored, record), extra).setParent(parent)

  override def write: MLWriter = writer(super.write)

  override def toString: String =
    s"NeuralRegressionModel: uid=$uid, modelType=${stored.modelType}, numFeatures=$numFeatures"

  private[ml] def answer: Score => Array[Any] = score => Array(score.prediction)
}

object NeuralRegressionModel extends MLReadable[NeuralRegressionModel] {

  /** Reads what `save` wrote, or the result folder of a run. */
  override def load(path: String): NeuralRegressionModel = super.load(path)

  override def read: MLReader[NeuralRegressionModel] =
    NeuralModel.reader(Config.Task.Regression)(new NeuralRegressionModel(_, _, None))
}
