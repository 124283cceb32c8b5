package firesteel.ml

import scala.annotation.varargs
import scala.util.Try

import firesteel.model.{Hosts, StoredModel}
import firesteel.prepare.Preparation
import firesteel.read.{FrameTable, Names}
import firesteel.{Config, FiresteelException, Progress}
import org.apache.spark.ml.Model
import org.apache.spark.ml.param.{BooleanParam, DoubleParam, Param, ParamMap, ParamValidators}
import org.apache.spark.sql.functions.{coalesce, col, lit}
import org.apache.spark.sql.types.{BooleanType, StructType}
import org.apache.spark.sql.{Column, Dataset, SparkSession}

private[ml] final case class Fit(model: StoredModel, record: RunRecord, config: Config)

/** The way from an estimator's Params to a config and a fit. */
private[firesteel] trait NeuralEstimator extends NeuralParams {
  final val configFile: Param[String] = new Param(this, "configFile", "a config, which settings and Params override")

  final val outputDir: Param[String] =
    new Param(this, "outputDir", "a new folder for the checkpoints, the log, the report and the exports")

  final val resume: BooleanParam =
    new BooleanParam(this, "resume", "whether to go on from the checkpoints in outputDir")

  final val tuneMinutes: DoubleParam =
    new DoubleParam(
      this,
      "tuneMinutes",
      "searches this long for the best model, as the command tune does",
      ParamValidators.gt(0)
    )

  setDefault(resume -> false)

  def getConfigFile: String = $(configFile)
  def getOutputDir: String = $(outputDir)
  def getResume: Boolean = $(resume)
  def getTuneMinutes: Double = $(tuneMinutes)

  def fit(dataset: Dataset[_]): Model[_]
  def fitFiles(spark: SparkSession): Model[_]

  private[ml] def fitFrame(dataset: Dataset[_]): Fit = {
    followSettings().checked(dataset.schema)
    require(isSet(outputDir) || !getResume, "resume needs the outputDir of the run to go on with.")
    val (features, source) = inputs(dataset.schema)
    val label = labels(dataset.schema)
    val config = this.config(source ++ label.map(Config.setting("data_source.label_column", _)))
    val ofHosts =
      if (config.dataSource.hosts.enabled)
        Hosts.of(new FrameTable("the training data", dataset.toDF()).flat, config).columns.names
      else Nil
    val columns =
      (features ++ ofHosts.filter(dataset.columns.contains) ++ label ++ config.dataSource.weightColumn).distinct
        .map(Names.column)
    def rows(kept: Column) = dataset.where(kept).select(columns: _*)
    val heldOut = named(validationIndicatorCol).headOption.map(name => coalesce(col(name), lit(false)))
    val prepare: Training.Prepare = (used, start) =>
      Preparation.fromFrames(rows(heldOut.fold(lit(true))(!_)), heldOut.map(rows), used, isSet(outputDir), start)
    val out = BackgroundFit.output.value.orElse(Some(System.err).filter(_ => Progress.onTerminal))
    val training = new Training(dataset.sparkSession.sparkContext, config, out, get(tuneMinutes))
    val (model, record) =
      if (isSet(outputDir)) training.withResults(get(outputDir), getResume)(prepare) else training.inMemory(prepare)
    Fit(model, record, config)
  }

  /** What the `compare` command does: trains each of these types on the files of `data_source.train_path`.
    *
    * @return the result folder, which has a folder for each model
    */
  @varargs def compareFiles(spark: SparkSession, modelTypes: String*): String =
    ModelComparison(spark, ofFiles, modelTypes, get(outputDir), getResume, BackgroundFit.console)

  private[ml] def fitPaths(spark: SparkSession): Fit = {
    val config = ofFiles
    val training = new Training(spark.sparkContext, config, BackgroundFit.console, get(tuneMinutes))
    val (model, record) = training.withResults(get(outputDir), getResume)(Preparation.fromFiles(spark, _, _))
    Fit(model, record, config)
  }

  private[ml] def ofFiles: Config = {
    require(
      !isSet(inputCols) && named(validationIndicatorCol).isEmpty,
      "inputCols and validationIndicatorCol are for DataFrames: set data_source.drop_columns and data_source.val_path."
    )
    config(overrides("data_source", "features_column" -> featuresCol, "text_columns" -> textCols))
  }

  /** An anomaly model needs none, unless it is told of one. */
  private def labels(schema: StructType): Seq[String] = named(labelCol).filter { name =>
    task != Config.Task.Anomaly || isSet(labelCol) || name != "label" || schema.fieldNames.exists(
      _.equalsIgnoreCase(name)
    )
  }

  private[ml] def checked(schema: StructType): StructType = {
    (inputs(schema)._1 ++ labels(schema) ++ named(weightCol)).foreach(Columns.field(schema, _))
    named(validationIndicatorCol).map(Columns.field(schema, _)).foreach { field =>
      require(
        field.dataType == BooleanType,
        s"Column ${field.name} must be boolean, not ${field.dataType.simpleString}."
      )
    }
    withOutputs(schema, None)
  }

  override protected def inEffect[T](param: Param[T]): T =
    get(param).orElse(valuesIn(config(Nil)).get(param)).orElse(getDefault(param)).getOrElse {
      throw new NoSuchElementException(s"${param.name} is not set, and the settings leave it to the fit")
    }

  /** Spark's own getters, such as `getSeed`, and `explainParams` read the defaults. Bad settings are refused by `fit`. */
  private[ml] def followSettings(): this.type = {
    val followed = Set[Param[_]](modelType, seed, labelCol)
    setDefaults(Try(valuesIn(config(Nil)).toSeq).getOrElse(Nil).filter(pair => followed(pair.param)))
  }

  /** A saved model holds its Params, so it gets the settings without their secrets. */
  private[ml] def withParams[M <: NeuralParams](model: M, fit: Fit): M = {
    val hidden = get(settings).map(all => settings -> all.map(fit.config.withoutSecrets(_)))
    val used = model.valuesIn(fit.config.overridden(fit.record.outcome.settings: _*))
    copyValues(model, ParamMap(hidden.toSeq: _*)).setDefaults(used.toSeq)
  }

  private def named(columns: Param[String]*): Seq[String] = columns.filter(isDefined(_)).map($(_)).filter(_.nonEmpty)

  /** The feature columns, and the setting that says what kind they are. */
  private def inputs(schema: StructType): (Seq[String], Seq[String]) = {
    require(
      Seq[Param[_]](featuresCol, inputCols, textCols).count(isSet) <= 1,
      "Set only one of featuresCol, inputCols and textCols."
    )
    if (isSet(textCols)) (getTextCols.toSeq, Seq(Config.setting("data_source.text_columns", getTextCols)))
    else if (isSet(inputCols)) (getInputCols.toSeq, Seq(Config.setting("data_source.keep_columns", getInputCols)))
    else if (isSet(featuresCol) || schema.fieldNames.contains(getFeaturesCol))
      (Seq(getFeaturesCol), Seq(Config.setting("data_source.features_column", getFeaturesCol)))
    else {
      val others = named(labelCol, validationIndicatorCol) ++ config(Nil).dataSource.weightColumn
      (schema.fieldNames.toSeq.filterNot(name => others.exists(_.equalsIgnoreCase(name))), Nil)
    }
  }

  private def overrides(section: String, keys: (String, Param[_])*): Seq[String] =
    keys.flatMap { case (key, param) =>
      (get(param): Option[Any]).filter(_ != "").map(Config.setting(s"$section.$key", _))
    }

  private def config(source: Seq[String]): Config = {
    val training = overrides(
      "training",
      "model_type" -> modelType,
      "epochs" -> epochs,
      "batch_size" -> batchSize,
      "learning_rate" -> learningRate,
      "num_processes" -> numWorkers,
      "seed" -> seed
    ) ++ overrides("training", taskKeys: _*)
    val columns = overrides("data_source", "label_column" -> labelCol, "weight_column" -> weightCol)
    val own = Seq(Config.setting("training.task", task)).filter(_ => task != Config.Task.Classification)
    val general = Config.load(get(configFile), own ++ source ++ getSettings ++ training ++ columns)
    if (general.training.task != task) {
      val other = NeuralModel.Named(general.training.task)._1
      throw FiresteelException(s"training.task is ${general.training.task}: use $other, or leave that setting out")
    }
    val block = s"model_params.${general.training.modelType}"
    general.overridden(
      overrides(block, "hidden_size" -> hiddenSize, "num_layers" -> numLayers, "dropout" -> dropout): _*
    )
  }
}
