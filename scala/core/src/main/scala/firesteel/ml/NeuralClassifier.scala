package firesteel.ml

import scala.annotation.varargs

import org.apache.spark.ml.classification.ProbabilisticClassifier
import org.apache.spark.ml.linalg.Vector
import org.apache.spark.ml.param.ParamMap
import org.apache.spark.ml.util.{DefaultParamsReadable, DefaultParamsWritable, Identifiable}
import org.apache.spark.sql.types.StructType
import org.apache.spark.sql.{Dataset, SparkSession}

/** Trains a neural network to classify rows, in one barrier stage.
  *
  * The features are `textCols` or `inputCols` if either is set, else `featuresCol` if the data has it, else every other
  * column. Raw columns go through the encoder; vectors are used as they are. Without `validationIndicatorCol`, 15% of
  * the rows are held out to pick the best epoch.
  */
final class NeuralClassifier(override val uid: String)
    extends ProbabilisticClassifier[Vector, NeuralClassifier, NeuralClassificationModel]
    with ClassificationParams
    with NeuralEstimator
    with DefaultParamsWritable {

  def this() = this(Identifiable.randomUID("neural"))

  followSettings()

  def setConfigFile(value: String): NeuralClassifier = set(configFile, value).followSettings()
  def setOutputDir(value: String): NeuralClassifier = set(outputDir, value)
  def setResume(value: Boolean): NeuralClassifier = set(resume, value)
  def setTuneMinutes(value: Double): NeuralClassifier = set(tuneMinutes, value)
  def setMaxFalseAlarmRate(value: Double): NeuralClassifier = set(maxFalseAlarmRate, value)
  override def setThresholds(value: Array[Double]): NeuralClassifier = set(thresholds, value)
  override def setFeaturesCol(value: String): NeuralClassifier = set(featuresCol, value)
  def setInputCols(value: Array[String]): NeuralClassifier = set(inputCols, value)
  def setTextCols(value: Array[String]): NeuralClassifier = set(textCols, value)
  override def setLabelCol(value: String): NeuralClassifier = set(labelCol, value)
  def setWeightCol(value: String): NeuralClassifier = set(weightCol, value)
  def setValidationIndicatorCol(value: String): NeuralClassifier = set(validationIndicatorCol, value)
  override def setPredictionCol(value: String): NeuralClassifier = set(predictionCol, value)
  override def setRawPredictionCol(value: String): NeuralClassifier = set(rawPredictionCol, value)
  override def setProbabilityCol(value: String): NeuralClassifier = set(probabilityCol, value)
  def setExplanationCol(value: String): NeuralClassifier = set(explanationCol, value)
  def setModelType(value: String): NeuralClassifier = set(modelType, value)
  def setHiddenSize(value: Int): NeuralClassifier = set(hiddenSize, value)
  def setNumLayers(value: Int): NeuralClassifier = set(numLayers, value)
  def setDropout(value: Double): NeuralClassifier = set(dropout, value)
  def setEpochs(value: Int): NeuralClassifier = set(epochs, value)
  def setBatchSize(value: Int): NeuralClassifier = set(batchSize, value)
  def setLearningRate(value: Double): NeuralClassifier = set(learningRate, value)
  def setNumWorkers(value: Int): NeuralClassifier = set(numWorkers, value)
  def setSeed(value: Long): NeuralClassifier = set(seed, value)

  /** Replaces the settings, such as `"training.precision=bf16"`. */
  @varargs def setSettings(values: String*): NeuralClassifier = set(settings, values.toArray).followSettings()

  /** With `outputDir`, another 15% of the rows are held out for the report. */
  override def fit(dataset: Dataset[_]): NeuralClassificationModel = fitted(fitFrame(dataset))

  /** What the `train` command does: trains on the files of `data_source.train_path`, prints its progress, and writes a
    * result folder. That is `outputDir`, or else one that is named after the model and the time.
    */
  def fitFiles(spark: SparkSession): NeuralClassificationModel = fitted(fitPaths(spark))

  /** What the `novelty` command does: leaves each attack class with `leastRows` test rows out of training in turn.
    *
    * @return the result folder, which has `novelty.json`
    */
  def measureNovelty(spark: SparkSession, leastRows: Int): String =
    NoveltyTrials(spark, ofFiles, leastRows, get(outputDir), BackgroundFit.console)

  override protected def train(dataset: Dataset[_]): NeuralClassificationModel = fit(dataset)

  override def transformSchema(schema: StructType): StructType = checked(schema)

  override def copy(extra: ParamMap): NeuralClassifier = defaultCopy[NeuralClassifier](extra).followSettings()

  private def fitted(fit: Fit): NeuralClassificationModel =
    withParams(new NeuralClassificationModel(uid, fit.model, Some(fit.record)).setParent(this), fit)
}

object NeuralClassifier extends DefaultParamsReadable[NeuralClassifier] {
  override def load(path: String): NeuralClassifier = super.load(path)
}
