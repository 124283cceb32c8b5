package firesteel.ml

import scala.annotation.varargs
import scala.collection.JavaConverters._
import scala.util.Try

import firesteel.model.{Picker, StoredModel}
import firesteel.read.Readers
import firesteel.results.ResultFolder
import firesteel.{Config, FiresteelException, Sessions, Storage}
import org.apache.hadoop.fs.Path
import org.apache.spark.SparkContext
import org.apache.spark.broadcast.Broadcast
import org.apache.spark.ml.Model
import org.apache.spark.ml.linalg.SQLDataTypes.VectorType
import org.apache.spark.ml.linalg.Vector
import org.apache.spark.ml.util.{DefaultParamsReadable, Identifiable, MLReader, MLWriter}
import org.apache.spark.sql.catalyst.expressions.GenericRowWithSchema
import org.apache.spark.sql.types.{ArrayType, DoubleType, StringType, StructField, StructType}
import org.apache.spark.sql.{DataFrame, Dataset, Row, SparkSession}

/** What all models do with their stored form: score rows, test themselves, save and load. */
private[firesteel] trait NeuralModel extends NeuralParams {
  private[firesteel] def stored: StoredModel
  private[ml] def record: Option[RunRecord]

  /** The values of `answerFields`. It goes to the executors. */
  private[ml] def answer: Score => Array[Any]

  @transient private var shared: (SparkContext, Broadcast[StoredModel]) = _

  /** A model that was loaded has none. */
  def hasSummary: Boolean = record.isDefined

  /** Writes the model into a new folder as a run does: as `.pth`, and under `model/` as safetensors and ONNX. */
  def exportTo(folder: String): Unit =
    ResultFolder.use(SparkSession.active.sparkContext, Some(folder), folder, resume = false)(stored.exportTo)

  /** What the `evaluate` command does: tests the model on the labelled rows of a file, and writes a report.
    *
    * @param settings such as `"data_source.format=zeek"`
    */
  @varargs def evaluateFiles(
      spark: SparkSession,
      path: String,
      outputDir: String,
      settings: String*
  ): NeuralEvaluation =
    evaluated(spark, None, path, outputDir, Config.resolve("", settings))

  /** The same, with an older model beside it on the same rows. */
  @varargs def evaluateAgainst(
      old: Model[_],
      spark: SparkSession,
      path: String,
      outputDir: String,
      settings: String*
  ): NeuralEvaluation =
    old match {
      case own: NeuralModel => evaluated(spark, Some(own), path, outputDir, Config.resolve("", settings))
      case _ => throw FiresteelException(s"$old is no model of Firesteel's: load the older one with firesteel.ml")
    }

  private[firesteel] def evaluated(
      spark: SparkSession,
      old: Option[NeuralModel],
      path: String,
      outputDir: String,
      config: Config
  ): NeuralEvaluation =
    Evaluation(spark, stored, old.map(_.stored), path, outputDir, config, BackgroundFit.console)

  private[firesteel] def calibrated(
      spark: SparkSession,
      path: String,
      outputDir: String,
      config: Config
  ): StoredModel = {
    val budget = Some(this).collect { case own: AlarmParams => Try(own.getMaxFalseAlarmRate).toOption }.flatten
    Calibration(spark, stored, budget, path, outputDir, config, BackgroundFit.console)
  }

  def predict(row: Row): Double

  /** For Python, whose rows reach the JVM as names and values. Py4J could take `predict` for that of a vector. */
  private[ml] def predictValues(names: java.util.List[String], values: java.util.List[Any]): Double =
    predict(rowOf(names, values))

  private def rowOf(names: java.util.List[String], values: java.util.List[Any]): Row = {
    val own = values.asScala.toVector.map {
      case items: java.util.List[_] => items.asScala.toVector
      case other => other
    }
    val fields = names.asScala.zip(own).map {
      case (name, _: Vector) => StructField(name, VectorType)
      case (name, items: Seq[_]) if !stored.encoder.isRaw =>
        StructField(name, ArrayType(if (items.exists(_.isInstanceOf[Vector])) VectorType else DoubleType))
      case (name, _) => StructField(name, StringType)
    }
    new GenericRowWithSchema(own.toArray[Any], StructType(fields.toSeq))
  }

  private def copyTo[M <: NeuralModel](other: M): M = copyValues(other)

  private[ml] def recorded: RunRecord =
    record.getOrElse(throw FiresteelException("a loaded model has no training summary"))

  private[ml] def transformed(dataset: Dataset[_]): DataFrame = {
    val result = withOutputs(dataset.schema, Some(stored.classes))
    val wanted = outputFields(None).zipWithIndex.collect { case (field, place) if field.name.nonEmpty => place }.toArray
    val (own, benign, explains) = (answer, stored.benign, $(explanationCol).nonEmpty)
    if (explains) stored.encoder.requireExplanations()
    val model = broadcast(dataset.sparkSession.sparkContext)
    Scorer.transform(model, dataset.toDF(), result, asTrained, NeuralModel.explaining(explains, benign, own))(
      NeuralModel.picking(own, wanted)
    )
  }

  /** Saves the Params, and then the model beside them. */
  private[ml] def writer(params: MLWriter): MLWriter = new MLWriter {
    override protected def saveImpl(path: String): Unit = {
      params.session(sparkSession).save(path)
      val storage = new Storage(sparkSession.sparkContext.hadoopConfiguration)
      stored.save(new Path(storage.qualified(path), StoredModel.Folder), storage)
    }
  }

  private[ml] def score(row: Row): Score = {
    require(row.schema != null, "The row has no schema, so its columns have no names.")
    score(row, asTrained(row.schema))
  }

  /** The encoder knows its vectors by their name in training, so a `featuresCol` that is set takes that name. */
  private def asTrained(schema: StructType): StructType =
    (get(featuresCol), stored.encoder.inputColumns) match {
      case (Some(name), Seq(trained)) if name != trained =>
        val chosen = Columns.field(schema, name)
        StructType(schema.zipWithIndex.map { case (field, place) =>
          field.copy(name =
            if (field eq chosen) trained else if (field.name == Readers.Malformed) field.name else s"_$place"
          )
        })
      case _ => schema
    }

  private[ml] def score(features: Vector): Score = score(Row(features), new StructType().add("features", VectorType))

  private def score(row: Row, schema: StructType): Score = {
    val picker = Picker(stored.encoder, schema)
    if (stored.encoder.window.isDefined && !picker.windowed) throw Picker.needsOthers
    val score = new Scorer(stored, picker).score(Iterator.single(row)).next()._2
    if (score.prediction.isNaN)
      throw FiresteelException("the row's values are too large for the model: scale them as in training")
    score
  }

  private def broadcast(sc: SparkContext): Broadcast[StoredModel] = synchronized {
    if (shared == null || (shared._1 ne sc)) shared = sc -> sc.broadcast(stored)
    shared._2
  }
}

private[firesteel] object NeuralModel {

  /** For each task, the names of its estimator and of its model. */
  private[ml] val Named: Map[String, (String, String)] = Map(
    Config.Task.Classification -> ("NeuralClassifier" -> "NeuralClassificationModel"),
    Config.Task.Regression -> ("NeuralRegressor" -> "NeuralRegressionModel"),
    Config.Task.Anomaly -> ("NeuralAnomalyDetector" -> "NeuralAnomalyModel")
  )

  /** The model of any task. */
  def load(path: String): NeuralModel = StoredModel.load(path, new Storage(Sessions.hadoopConf)).task match {
    case Config.Task.Regression => NeuralRegressionModel.load(path)
    case Config.Task.Anomaly => NeuralAnomalyModel.load(path)
    case _ => NeuralClassificationModel.load(path)
  }

  /** Reads what `save` wrote, or the result folder of a run.
    *
    * @param make a model of this id, with no Param set
    */
  private[ml] def reader[M <: NeuralModel](task: String)(make: (String, StoredModel) => M): MLReader[M] =
    new MLReader[M] {
      override def load(path: String): M = {
        val storage = new Storage(sparkSession.sparkContext.hadoopConfiguration)
        val stored = StoredModel.load(path, storage)
        if (stored.task != task)
          throw FiresteelException(s"the model in $path is for ${stored.task}: load it with ${Named(stored.task)._2}")
        if (storage.exists(new Path(storage.qualified(path), "metadata"))) {
          val params = new DefaultParamsReadable[M] {}.read.session(sparkSession).load(path)
          params.copyTo(make(params.uid, stored))
        } else {
          val model = make(Identifiable.randomUID("neural"), stored)
          // The settings of the run, unless the folder is the model's alone, or a later release wrote them.
          val saved = Try(stored.savedConfig(storage)).toOption.flatten
          saved.foreach(config => model.setDefaults(model.valuesIn(config).toSeq))
          model.set(model.modelType, stored.modelType)
        }
      }
    }

  // These go to the executors, and so must not hold a model.
  private def explaining(explains: Boolean, benign: Seq[Int], answer: Score => Array[Any]): Score => Boolean =
    score => explains && !benign.exists(_.toDouble == answer(score).last)

  private def picking(answer: Score => Array[Any], wanted: Array[Int]): Score => Array[Any] = { score =>
    val all = answer(score) :+ score.reasons.orNull
    wanted.map(all(_))
  }
}
