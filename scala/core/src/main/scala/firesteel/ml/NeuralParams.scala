package firesteel.ml

import firesteel.Config
import org.apache.spark.ml.attribute.{AttributeGroup, NominalAttribute}
import org.apache.spark.ml.linalg.SQLDataTypes.VectorType
import org.apache.spark.ml.param._
import org.apache.spark.ml.param.shared._
import org.apache.spark.sql.types.{DoubleType, StructField, StructType}

/** The Params that all estimators and their models have. Each stands for a key of docs/config.md, and has its default. */
private[ml] trait NeuralParams
    extends HasFeaturesCol
    with HasInputCols
    with HasLabelCol
    with HasWeightCol
    with HasValidationIndicatorCol
    with HasPredictionCol
    with HasSeed {

  final val textCols: StringArrayParam = new StringArrayParam(this, "textCols", "columns of text to learn from")
  final val modelType: Param[String] = new Param(this, "modelType", "rnn, gru, lstm, transformer, mlp or attention_gru")
  final val hiddenSize: IntParam = atLeast(2, "hiddenSize", "the width of the layers (default: by model type)")
  final val numLayers: IntParam = atLeast(1, "numLayers", "recurrent or encoder layers (default: by model type)")
  final val epochs: IntParam = atLeast(0, "epochs", "walks over the training rows (default: by their number)")
  final val batchSize: IntParam =
    atLeast(1, "batchSize", "the rows in one worker's step (default: by the number of rows)")
  final val numWorkers: IntParam = atLeast(1, "numWorkers", "ranks (default: the executors asked for, else 1)")

  final val dropout: DoubleParam =
    new DoubleParam(this, "dropout", "the dropout rate (default: by model type)", ParamValidators.inRange(0, 0.99))

  final val learningRate: DoubleParam =
    new DoubleParam(
      this,
      "learningRate",
      "the peak rate; it selects AdamW unless the settings name an optimizer",
      ParamValidators.gt(0)
    )

  final val settings: StringArrayParam =
    new StringArrayParam(this, "settings", "any other config keys, each as key.path=value; a Param that is set wins")

  final val explanationCol: Param[String] =
    new Param(this, "explanationCol", "the column for a prediction's leading columns; empty leaves it out")

  // The getters must answer before a fit has counted the rows. These two values never reach training.
  setDefault(settings -> Array.empty[String], epochs -> 20, batchSize -> 256, explanationCol -> "")

  final def getTextCols: Array[String] = $(textCols)
  final def getModelType: String = inEffect(modelType)
  final def getHiddenSize: Int = inEffect(hiddenSize)
  final def getNumLayers: Int = inEffect(numLayers)
  final def getEpochs: Int = inEffect(epochs)
  final def getBatchSize: Int = inEffect(batchSize)
  final def getNumWorkers: Int = inEffect(numWorkers)
  final def getDropout: Double = inEffect(dropout)
  final def getLearningRate: Double = inEffect(learningRate)
  final def getExplanationCol: String = $(explanationCol)
  final def getSettings: Array[String] = $(settings)

  /** The value that training uses, or used. */
  protected def inEffect[T](param: Param[T]): T = $(param)

  /** `training.task`. */
  private[ml] def task: String

  /** The task's own Params, by their keys in the section `training`, and the values that this section gives them. */
  private[ml] def taskKeys: Seq[(String, Param[_])]
  private[ml] def taskValues(training: Config.Training): Seq[ParamPair[_]]

  /** The columns of a row's answer, the prediction last. */
  private[ml] def answerFields(classes: Option[Seq[String]]): Seq[StructField]

  /** The Params whose values a config decides. */
  private[ml] def valuesIn(config: Config): ParamMap = {
    val whole = config.effective
    val (training, sizes) = (whole.training, whole.modelParams(whole.training.modelType))
    val pairs = Seq[Option[ParamPair[_]]](
      Some(modelType -> training.modelType),
      Some(seed -> training.seed),
      Some(labelCol -> whole.dataSource.labelColumn.getOrElse("label")),
      training.epochs.map(epochs -> _),
      training.batchSize.map(batchSize -> _),
      training.learningRate.map(learningRate -> _),
      training.numProcesses.map(numWorkers -> _),
      sizes.hiddenSize.map(hiddenSize -> _),
      sizes.numLayers.map(numLayers -> _),
      sizes.dropout.map(dropout -> _)
    )
    ParamMap(pairs.flatten ++ taskValues(training): _*)
  }

  private[ml] def setDefaults(values: Seq[ParamPair[_]]): this.type = setDefault(values: _*)

  private def atLeast(least: Int, name: String, doc: String) =
    new IntParam(this, name, doc, ParamValidators.gtEq(least.toDouble))

  /** As in MLlib, an empty name leaves its column out. Without classes, the columns have no metadata. */
  private[ml] def outputFields(classes: Option[Seq[String]]): Seq[StructField] = {
    answerFields(classes) :+ StructField($(explanationCol), Score.Reasons)
  }

  private[ml] def withOutputs(schema: StructType, classes: Option[Seq[String]]): StructType =
    outputFields(classes).filter(_.name.nonEmpty).foldLeft(schema) { (fields, field) =>
      require(!fields.exists(_.name.equalsIgnoreCase(field.name)), s"Column ${field.name} already exists.")
      fields.add(field)
    }
}

private[ml] trait AlarmParams extends NeuralParams {
  final val maxFalseAlarmRate: DoubleParam = new DoubleParam(
    this,
    "maxFalseAlarmRate",
    "picks the alarm threshold that flags at most this share of benign validation rows",
    ParamValidators.inRange(0, 1)
  )

  final def getMaxFalseAlarmRate: Double = inEffect(maxFalseAlarmRate)

  private[ml] def taskKeys: Seq[(String, Param[_])] = Seq("max_false_alarm_rate" -> maxFalseAlarmRate)

  private[ml] def taskValues(training: Config.Training): Seq[ParamPair[_]] =
    training.maxFalseAlarmRate.map(maxFalseAlarmRate -> _).toSeq

  private[ml] def predictionField(classes: Option[Seq[String]]): StructField = {
    val label = StructField($(predictionCol), DoubleType)
    classes.fold(label)(names =>
      label.copy(metadata = NominalAttribute.defaultAttr.withValues(names.toArray).toMetadata())
    )
  }
}

private[ml] trait ClassificationParams extends AlarmParams with HasRawPredictionCol with HasProbabilityCol {
  private[ml] def task: String = Config.Task.Classification

  private[ml] def answerFields(classes: Option[Seq[String]]): Seq[StructField] = {
    def vector(name: String) = classes.filter(_ => name.nonEmpty).fold(StructField(name, VectorType)) { names =>
      new AttributeGroup(name, names.size).toStructField().copy(nullable = true)
    }
    Seq(vector($(rawPredictionCol)), vector($(probabilityCol)), predictionField(classes))
  }
}

private[ml] trait AnomalyParams extends AlarmParams {
  final val scoreCol: Param[String] = new Param(this, "scoreCol", "the column for how unusual a row is, from 0 to 1")

  setDefault(scoreCol -> "score")

  final def getScoreCol: String = $(scoreCol)

  private[ml] def task: String = Config.Task.Anomaly

  private[ml] def answerFields(classes: Option[Seq[String]]): Seq[StructField] =
    Seq(StructField($(scoreCol), DoubleType), predictionField(classes))
}

private[ml] trait RegressionParams extends NeuralParams {
  final val loss: Param[String] = new Param(
    this,
    "loss",
    "squared, which predicts the mean, or huber, which wild labels pull less",
    ParamValidators.inArray(Array(Config.Loss.Squared, Config.Loss.Huber))
  )

  final val huberDelta: DoubleParam = new DoubleParam(
    this,
    "huberDelta",
    "the error past which huber grows in a straight line (default: the labels' interquartile range)",
    ParamValidators.gt(0)
  )

  final def getLoss: String = inEffect(loss)
  final def getHuberDelta: Double = inEffect(huberDelta)

  private[ml] def task: String = Config.Task.Regression
  private[ml] def taskKeys: Seq[(String, Param[_])] = Seq("loss" -> loss, "huber_delta" -> huberDelta)

  private[ml] def taskValues(training: Config.Training): Seq[ParamPair[_]] =
    Seq[ParamPair[_]](loss -> training.loss.getOrElse(Config.Loss.Squared)) ++ training.huberDelta.map(huberDelta -> _)

  private[ml] def answerFields(classes: Option[Seq[String]]): Seq[StructField] = Seq(
    StructField($(predictionCol), DoubleType)
  )
}
