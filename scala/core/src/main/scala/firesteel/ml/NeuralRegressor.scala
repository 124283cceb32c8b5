package firesteel.ml

import scala.annotation.varargs

import org.apache.spark.ml.linalg.Vector
import org.apache.spark.ml.param.ParamMap
import org.apache.spark.ml.regression.Regressor
import org.apache.spark.ml.util.{DefaultParamsReadable, DefaultParamsWritable, Identifiable}
import org.apache.spark.sql.types.StructType
import org.apache.spark.sql.{Dataset, SparkSession}

/** Trains a neural network to predict a number, in one barrier stage. It takes its features and its validation rows as
  * [[NeuralClassifier]] does. The label is scaled inside, and predictions are in its own units.
  */
final class NeuralRegressor(override val uid: String)
    extends Regressor[Vector, NeuralRegressor, NeuralRegressionModel]
    with RegressionParams
    with NeuralEstimator
    with DefaultParamsWritable {

  def this() = this(Identifiable.randomUID("neural"))

  followSettings()

  def setConfigFile(value: String): NeuralRegressor = set(configFile, value).followSettings()
  def setOutputDir(value: String): NeuralRegressor = set(outputDir, value)
  def setResume(value: Boolean): NeuralRegressor = set(resume, value)
  def setTuneMinutes(value: Double): NeuralRegressor = set(tuneMinutes, value)
  def setLoss(value: String): NeuralRegressor = set(loss, value)
  def setHuberDelta(value: Double): NeuralRegressor = set(huberDelta, value)
  override def setFeaturesCol(value: String): NeuralRegressor = set(featuresCol, value)
  def setInputCols(value: Array[String]): NeuralRegressor = set(inputCols, value)
  def setTextCols(value: Array[String]): NeuralRegressor = set(textCols, value)
  override def setLabelCol(value: String): NeuralRegressor = set(labelCol, value)
  def setWeightCol(value: String): NeuralRegressor = set(weightCol, value)
  def setValidationIndicatorCol(value: String): NeuralRegressor = set(validationIndicatorCol, value)
  override def setPredictionCol(value: String): NeuralRegressor = set(predictionCol, value)
  def setExplanationCol(value: String): NeuralRegressor = set(explanationCol, value)
  def setModelType(value: String): NeuralRegressor = set(modelType, value)
  def setHiddenSize(value: Int): NeuralRegressor = set(hiddenSize, value)
  def setNumLayers(value: Int): NeuralRegressor = set(numLayers, value)
  def setDropout(value: Double): NeuralRegressor = set(dropout, value)
  def setEpochs(value: Int): NeuralRegressor = set(epochs, value)
  def setBatchSize(value: Int): NeuralRegressor = set(batchSize, value)
  def setLearningRate(value: Double): NeuralRegressor = set(learningRate, value)
  def setNumWorkers(value: Int): NeuralRegressor = set(numWorkers, value)
  def setSeed(value: Long): NeuralRegressor = set(seed, value)

  /** Replaces the settings, such as `"training.precision=bf16"`. */
  @varargs def setSettings(values: String*): NeuralRegressor = set(settings, values.toArray).followSettings()

  /** With `outputDir`, another 15% of the rows are held out for the report. */
  override def fit(dataset: Dataset[_]): NeuralRegressionModel = fitted(fitFrame(dataset))

  /** What the `train` command does: trains on the files of `data_source.train_path`, prints its progress, and writes a
    * result folder. That is `outputDir`, or else one that is named after the model and the time.
    */
  def fitFiles(spark: SparkSession): NeuralRegressionModel = fitted(fitPaths(spark))

  override protected def train(dataset: Dataset[_]): NeuralRegressionModel = fit(dataset)

  override def transformSchema(schema: StructType): StructType = checked(schema)

  override def copy(extra: ParamMap): NeuralRegressor = defaultCopy[NeuralRegressor](extra).followSettings()

  private def fitted(fit: Fit): NeuralRegressionModel =
    withParams(new NeuralRegressionModel(uid, fit.model, Some(fit.record)).setParent(this), fit)
}

object NeuralRegressor extends DefaultParamsReadable[NeuralRegressor] {
  override def load(path: String): NeuralRegressor = super.load(path)
}
