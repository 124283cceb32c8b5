package firesteel.ml

import scala.annotation.varargs

import firesteel.Config
import firesteel.model.StoredModel
import org.apache.spark.ml.classification.ProbabilisticClassificationModel
import org.apache.spark.ml.linalg.{Vector, Vectors}
import org.apache.spark.ml.param.ParamMap
import org.apache.spark.ml.util.{DefaultParamsWritable, MLReadable, MLReader, MLWriter}
import org.apache.spark.sql.types.StructType
import org.apache.spark.sql.{DataFrame, Dataset, Row, SparkSession}

/** A trained classifier with its encoder. `prediction` is an index into [[classNames]].
  *
  * A row whose values are too large to give finite logits gets nulls from `transform`, and an exception from `predict`.
  */
final class NeuralClassificationModel private[ml] (
    override val uid: String,
    private[firesteel] val stored: StoredModel,
    private[ml] val record: Option[RunRecord]
) extends ProbabilisticClassificationModel[Vector, NeuralClassificationModel]
    with ClassificationParams
    with NeuralModel
    with DefaultParamsWritable {
  import NeuralClassificationModel._

  /** Spark's reader of Params makes its instance by this constructor. */
  private[ml] def this(uid: String) = this(uid, null, None)

  def classNames: Array[String] = stored.classes.toArray
  override def numClasses: Int = stored.classes.size

  /** The values in a vector or a time step, or the raw columns. */
  override def numFeatures: Int = stored.encoder.columns

  def summary: NeuralTrainingSummary = new NeuralTrainingSummary(recorded)

  override def setFeaturesCol(value: String): NeuralClassificationModel = set(featuresCol, value)
  override def setPredictionCol(value: String): NeuralClassificationModel = set(predictionCol, value)
  override def setRawPredictionCol(value: String): NeuralClassificationModel = set(rawPredictionCol, value)
  override def setProbabilityCol(value: String): NeuralClassificationModel = set(probabilityCol, value)

  /** Adds each alarm's leading columns, with their values and contributions. Without a benign class, every row gets them. */
  def setExplanationCol(value: String): NeuralClassificationModel = set(explanationCol, value)

  /** The class with the highest probability over its threshold is then predicted, whatever the alarm threshold is. */
  override def setThresholds(value: Array[Double]): NeuralClassificationModel = super.setThresholds(value)

  /** None of these runs a Spark job. */
  override def predict(features: Vector): Double = decided(score(features), checkedThresholds)
  override def predictRaw(features: Vector): Vector = Vectors.dense(score(features).logits)
  override def predictProbability(features: Vector): Vector = Vectors.dense(score(features).probabilities)

  /** For a row with a schema, such as one that a DataFrame gave. A model of text or of windows needs `transform`. */
  def predict(row: Row): Double = decided(score(row), checkedThresholds)

  /** What the `calibrate` command does: sets the alarm threshold again from the benign rows of a file.
    *
    * @return the new model, which is also written to `outputDir`
    */
  @varargs def calibrateFiles(
      spark: SparkSession,
      path: String,
      outputDir: String,
      settings: String*
  ): NeuralClassificationModel = {
    val config = Config.resolve("", settings)
    val model = copyValues(new NeuralClassificationModel(uid, calibrated(spark, path, outputDir, config), None))
    config.training.maxFalseAlarmRate.fold(model)(model.set(model.maxFalseAlarmRate, _))
  }

  override def transform(dataset: Dataset[_]): DataFrame = transformed(dataset)

  override def transformSchema(schema: StructType): StructType = withOutputs(schema, Some(stored.classes))

  override def copy(extra: ParamMap): NeuralClassificationModel =
    copyValues(new NeuralClassificationModel(uid, stored, record), extra).setParent(parent)

  override def write: MLWriter = writer(super.write)

  override def toString: String =
    s"NeuralClassificationModel: uid=$uid, modelType=${stored.modelType}, numClasses=$numClasses, numFeatures=$numFeatures"

  override protected def raw2probabilityInPlace(logits: Vector): Vector = {
    val (values, most) = (logits.toDense.values, logits.toArray.max)
    val sum = values.map(logit => math.exp(logit - most)).sum
    values.indices.foreach(place => values(place) = math.exp(values(place) - most) / sum)
    Vectors.dense(values)
  }

  private[ml] def answer: Score => Array[Any] = answering(checkedThresholds)

  private def checkedThresholds: Option[Array[Double]] = get(thresholds).map { all =>
    require(all.length == numClasses, s"There are ${all.length} thresholds for $numClasses classes.")
    all
  }
}

object NeuralClassificationModel extends MLReadable[NeuralClassificationModel] {

  /** Reads what `save` wrote, or the result folder of a run. */
  override def load(path: String): NeuralClassificationModel = super.load(path)

  override def read: MLReader[NeuralClassificationModel] =
    NeuralModel.reader(Config.Task.Classification)(new NeuralClassificationModel(_, _, None))

  private def answering(thresholds: Option[Array[Double]]): Score => Array[Any] =
    score => Array(Vectors.dense(score.logits), Vectors.dense(score.probabilities), decided(score, thresholds))

  private def decided(score: Score, thresholds: Option[Array[Double]]): Double = thresholds.fold(score.prediction) {
    all =>
      all.indices
        .maxBy(place => if (score.probabilities(place) == 0) 0.0 else score.probabilities(place) / all(place))
        .toDouble
  }
}
