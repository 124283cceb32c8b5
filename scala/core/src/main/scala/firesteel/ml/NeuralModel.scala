package firesteel.ml

import scala.util.Try

import firesteel.prepare.Picker
import firesteel.read.Readers
import firesteel.results.ResultFolder
import firesteel.train.StoredModel
import firesteel.{Config, FiresteelException, Storage}
import org.apache.hadoop.fs.Path
import org.apache.spark.SparkContext
import org.apache.spark.broadcast.Broadcast
import org.apache.spark.ml.linalg.SQLDataTypes.VectorType
import org.apache.spark.ml.linalg.Vector
import org.apache.spark.ml.util.{DefaultParamsReadable, Identifiable, MLReader, MLWriter}
import org.apache.spark.sql.functions.col
import org.apache.spark.sql.types.StructType
import org.apache.spark.sql.{DataFrame, Dataset, Encoders, Row, SparkSession}

/** What both models do with their stored form: score rows, save and load. */
private[firesteel] trait NeuralModel extends NeuralParams {
  private[firesteel] def stored: StoredModel
  private[ml] def record: Option[Record]

  /** The values of `answerFields`. It goes to the executors. */
  private[ml] def answer: Score => Array[Any]

  @transient private var shared: (SparkContext, Broadcast[StoredModel]) = _

  /** A model that was loaded has none. */
  def hasSummary: Boolean = record.isDefined

  /** Writes the model into a new folder as a run does: as `.pth`, and under `model/` as safetensors and ONNX. */
  def exportTo(folder: String): Unit =
    ResultFolder.use(SparkSession.active.sparkContext, Some(folder), folder, resume = false)(stored.exportTo)

  private def copyTo[M <: NeuralModel](other: M): M = copyValues(other)

  private[ml] def recorded: Record =
    record.getOrElse(throw FiresteelException("a loaded model has no training summary"))

  private[ml] def transformed(dataset: Dataset[_]): DataFrame = {
    val result = withOutputs(dataset.schema, Some(stored.classes))
    val framed = stored.encoder.frame(dataset.toDF())
    val names = framed.schema.fieldNames
    val kept =
      if (names.startsWith(dataset.columns)) dataset.columns.indices.toArray else dataset.columns.map(names.indexOf(_))
    val outputs = outputFields(None).map(_.name.nonEmpty)
    val model = broadcast(dataset.sparkSession.sparkContext)
    val explains = $(explanationCol).nonEmpty
    if (explains) stored.encoder.requireExplanations()
    val score =
      NeuralModel.scoring(model, Picker(stored.encoder, asTrained(framed.schema)), explains, kept, outputs, answer)
    // mapPartitions drops the columns' metadata. They are picked by place, since a join can leave two with one name.
    val scored = framed.mapPartitions(score)(Encoders.row(result)).toDF(result.indices.map(place => s"_$place"): _*)
    scored.select(result.zipWithIndex.map { case (field, place) => col(s"_$place").as(field.name, field.metadata) }: _*)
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
    if (stored.encoder.window.isDefined && !picker.windowed)
      throw FiresteelException("the model scores a row with those before it: call transform on all of them")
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

  /** The model of either task, with no Param set. */
  def of(stored: StoredModel): NeuralModel = {
    val uid = Identifiable.randomUID("neural")
    if (stored.task == Config.Task.Regression) new NeuralRegressionModel(uid, stored, None)
    else new NeuralClassificationModel(uid, stored, None)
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
        if (stored.task != task) {
          val other = if (task == Config.Task.Regression) "NeuralClassificationModel" else "NeuralRegressionModel"
          throw FiresteelException(s"the model in $path is for ${stored.task}: load it with $other")
        }
        if (storage.exists(new Path(storage.qualified(path), "metadata"))) {
          val params = new DefaultParamsReadable[M] {}.read.session(sparkSession).load(path)
          params.copyTo(make(params.uid, stored))
        } else {
          val model = make(Identifiable.randomUID("neural"), stored)
          // The settings of the run, unless the folder is the model's alone, or a later release wrote them.
          val saved = Try(Config.fromBytes(storage.read(new Path(storage.qualified(path), "config.yaml")), Nil))
          saved.foreach(config => model.setDefaults(model.valuesIn(config).toSeq))
          model.set(model.modelType, stored.modelType)
        }
      }
    }

  /** @param kept the places of the input's own columns
    * @param outputs which of the answer's values and the explanation are wanted
    */
  private def scoring(
      model: Broadcast[StoredModel],
      picker: Picker,
      explains: Boolean,
      kept: Array[Int],
      outputs: Seq[Boolean],
      answer: Score => Array[Any]
  ): Iterator[Row] => Iterator[Row] = { rows =>
    val (benign, wanted) = (model.value.benign, outputs.indices.filter(outputs).toArray)
    val scorer =
      new Scorer(model.value, picker, None, score => explains && !benign.exists(_.toDouble == answer(score).last))
    scorer.score(rows).map { case (row, score) =>
      val values = new Array[Any](kept.length + wanted.length)
      kept.indices.foreach(place => values(place) = row.get(kept(place)))
      if (!score.prediction.isNaN) {
        val all = answer(score) :+ score.reasons.orNull
        wanted.indices.foreach(place => values(kept.length + place) = all(wanted(place)))
      }
      Row.fromSeq(values.toSeq)
    }
  }
}
