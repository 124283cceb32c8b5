package firesteel.ml

import scala.annotation.varargs

import firesteel.Config
import firesteel.model.StoredModel
import org.apache.spark.ml.Model
import org.apache.spark.ml.linalg.Vector
import org.apache.spark.ml.param.ParamMap
import org.apache.spark.ml.util.{DefaultParamsWritable, MLReadable, MLReader, MLWriter}
import org.apache.spark.sql.types.StructType
import org.apache.spark.sql.{DataFrame, Dataset, Row, SparkSession}

/** A trained anomaly detector with its encoder. `prediction` is 0 for benign and 1 for an anomaly, and `score` rises with
  * how unusual the row is.
  */
final class NeuralAnomalyModel private[ml] (
    override val uid: String,
    private[firesteel] val stored: StoredModel,
    private[ml] val record: Option[RunRecord]
) extends Model[NeuralAnomalyModel]
    with AnomalyParams
    with NeuralModel
    with DefaultParamsWritable {

  /** Spark's reader of Params makes its instance by this constructor. */
  private[ml] def this(uid: String) = this(uid, null, None)

  def classNames: Array[String] = stored.classes.toArray

  /** The score from which a row is an anomaly. */
  def threshold: Double = stored.threshold.getOrElse(0.5)

  /** The values in a vector or a time step, or the raw columns. */
  def numFeatures: Int = stored.encoder.columns

  def summary: NeuralAnomalySummary = new NeuralAnomalySummary(recorded)

  def setFeaturesCol(value: String): NeuralAnomalyModel = set(featuresCol, value)
  def setPredictionCol(value: String): NeuralAnomalyModel = set(predictionCol, value)
  def setScoreCol(value: String): NeuralAnomalyModel = set(scoreCol, value)

  /** Adds each anomaly's leading columns, with their values and contributions. */
  def setExplanationCol(value: String): NeuralAnomalyModel = set(explanationCol, value)

  /** Runs no Spark job. */
  def predict(features: Vector): Double = score(features).prediction

  /** For a row with a schema, such as one that a DataFrame gave. A model of windows or host features needs `transform`. */
  def predict(row: Row): Double = score(row).prediction

  /** What the `calibrate` command does: sets the alarm threshold again from the benign rows of a file.
    *
    * @return the new model, which is also written to `outputDir`
    */
  @varargs def calibrateFiles(
      spark: SparkSession,
      path: String,
      outputDir: String,
      settings: String*
  ): NeuralAnomalyModel = {
    val config = Config.resolve("", settings)
    val model = copyValues(new NeuralAnomalyModel(uid, calibrated(spark, path, outputDir, config), None))
    config.training.maxFalseAlarmRate.fold(model)(model.set(model.maxFalseAlarmRate, _))
  }

  override def transform(dataset: Dataset[_]): DataFrame = transformed(dataset)

  override def transformSchema(schema: StructType): StructType = withOutputs(schema, Some(stored.classes))

  override def copy(extra: ParamMap): NeuralAnomalyModel =
    copyValues(new NeuralAnomalyModel(uid, stored, record), extra).setParent(parent)

  override def write: MLWriter = writer(super.write)

  override def toString: String =
    s"NeuralAnomalyModel: uid=$uid, modelType=${stored.modelType}, numFeatures=$numFeatures"

  private[ml] def answer: Score => Array[Any] = score => Array(score.attack, score.prediction)
}

object NeuralAnomalyModel extends MLReadable[NeuralAnomalyModel] {

  /** Reads what `save` wrote, or the result folder of a run. */
  override def load(path: String): NeuralAnomalyModel = super.load(path)

  override def read: MLReader[NeuralAnomalyModel] =
    NeuralModel.reader(Config.Task.Anomaly)(new NeuralAnomalyModel(_, _, None))
}
