package firesteel.ml

import scala.annotation.varargs

import org.apache.spark.ml.Estimator
import org.apache.spark.ml.param.ParamMap
import org.apache.spark.ml.util.{DefaultParamsReadable, DefaultParamsWritable, Identifiable}
import org.apache.spark.sql.types.StructType
import org.apache.spark.sql.{Dataset, SparkSession}

/** Learns what benign rows are like, and flags others. It needs no label. With one, only the benign rows train. It takes
  * its features and its validation rows as [[NeuralClassifier]] does.
  */
final class NeuralAnomalyDetector(override val uid: String)
    extends Estimator[NeuralAnomalyModel]
    with AnomalyParams
    with NeuralEstimator
    with DefaultParamsWritable {

  def this() = this(Identifiable.randomUID("neural"))

  followSettings()

  def setConfigFile(value: String): NeuralAnomalyDetector = set(configFile, value).followSettings()
  def setOutputDir(value: String): NeuralAnomalyDetector = set(outputDir, value)
  def setResume(value: Boolean): NeuralAnomalyDetector = set(resume, value)
  def setTuneMinutes(value: Double): NeuralAnomalyDetector = set(tuneMinutes, value)
  def setMaxFalseAlarmRate(value: Double): NeuralAnomalyDetector = set(maxFalseAlarmRate, value)
  def setScoreCol(value: String): NeuralAnomalyDetector = set(scoreCol, value)
  def setFeaturesCol(value: String): NeuralAnomalyDetector = set(featuresCol, value)
  def setInputCols(value: Array[String]): NeuralAnomalyDetector = set(inputCols, value)
  def setTextCols(value: Array[String]): NeuralAnomalyDetector = set(textCols, value)
  def setLabelCol(value: String): NeuralAnomalyDetector = set(labelCol, value)
  def setWeightCol(value: String): NeuralAnomalyDetector = set(weightCol, value)
  def setValidationIndicatorCol(value: String): NeuralAnomalyDetector = set(validationIndicatorCol, value)
  def setPredictionCol(value: String): NeuralAnomalyDetector = set(predictionCol, value)
  def setExplanationCol(value: String): NeuralAnomalyDetector = set(explanationCol, value)
  def setModelType(value: String): NeuralAnomalyDetector = set(modelType, value)
  def setHiddenSize(value: Int): NeuralAnomalyDetector = set(hiddenSize, value)
  def setNumLayers(value: Int): NeuralAnomalyDetector = set(numLayers, value)
  def setDropout(value: Double): NeuralAnomalyDetector = set(dropout, value)
  def setEpochs(value: Int): NeuralAnomalyDetector = set(epochs, value)
  def setBatchSize(value: Int): NeuralAnomalyDetector = set(batchSize, value)
  def setLearningRate(value: Double): NeuralAnomalyDetector = set(learningRate, value)
  def setNumWorkers(value: Int): NeuralAnomalyDetector = set(numWorkers, value)
  def setSeed(value: Long): NeuralAnomalyDetector = set(seed, value)

  /** Replaces the settings, such as `"training.precision=bf16"`. */
  @varargs def setSettings(values: String*): NeuralAnomalyDetector = set(settings, values.toArray).followSettings()

  /** With `outputDir`, another 15% of the rows are held out for the report. */
  override def fit(dataset: Dataset[_]): NeuralAnomalyModel = fitted(fitFrame(dataset))

  /** What the `train` command does: trains on the files of `data_source.train_path`, prints its progress, and writes a
    * result folder. That is `outputDir`, or else one that is named after the model and the time.
    */
  def fitFiles(spark: SparkSession): NeuralAnomalyModel = fitted(fitPaths(spark))

  override def transformSchema(schema: StructType): StructType = checked(schema)

  override def copy(extra: ParamMap): NeuralAnomalyDetector = defaultCopy[NeuralAnomalyDetector](extra).followSettings()

  private def fitted(fit: Fit): NeuralAnomalyModel =
    withParams(new NeuralAnomalyModel(uid, fit.model, Some(fit.record)).setParent(this), fit)
}

object NeuralAnomalyDetector extends DefaultParamsReadable[NeuralAnomalyDetector] {
  override def load(path: String): NeuralAnomalyDetector = super.load(path)
}
