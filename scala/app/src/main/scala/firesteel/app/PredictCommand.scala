package firesteel.app

import scala.concurrent.ExecutionContext.Implicits.global
import scala.concurrent.duration._
import scala.concurrent.{Await, Future, blocking}

import firesteel.ml.{NeuralClassificationModel, NeuralModel}
import firesteel.prepare.Watch
import firesteel.read.{Names, Readers, Types}
import firesteel.train.{Progress, ReadProgress, StoredModel}
import firesteel.{Arguments, FiresteelException, Sessions, Storage}
import org.apache.spark.ml.linalg.Vector
import org.apache.spark.sql.functions.{col, count, element_at, lit, typedLit, udf}
import org.apache.spark.sql.{DataFrame, Observation}

private[app] object PredictCommand {
  private val (index, probabilities) = ("_firesteel_class", "_firesteel_probabilities")

  def run(arguments: Arguments): Unit = {
    val storage = new Storage(Sessions.hadoopConf)
    val output = new RowsOutput(arguments.required("output"), storage)
    val config = ModelInput.config(arguments, storage)
    val spark = Sessions.open("firesteel predict")
    val model = NeuralModel.of(StoredModel.load(arguments.required("model"), storage))
    model.set(model.explanationCol, if (arguments.has("explain")) "explanation" else "")
    val watch = Watch(spark.sparkContext)
    val progress = new Progress(Some(Console.out), terminal = false)
    val path = arguments.required("input")
    val table = Readers.table(spark, path, config, model.stored.encoder.expected)
    table.notices.foreach(progress.notice)
    val input = withoutClash(Readers.explained(path, config)(table.frame), model, progress)
    val added = input.schema.filter(Types.declares(_, Types.Absent)).map(_.name) :+ Readers.Malformed

    val counts = Observation()
    val scored =
      predictions(model, input, watch).observe(
        counts,
        count(lit(1)).as("all"),
        count("prediction").as("scored")
      )
    ReadProgress.during(spark.sparkContext, "scoring", progress.status)(output.write(scored.drop(added: _*)) {
      val counted = Await.result(Future(blocking(counts.get)), 5.minutes)
      def total(key: String) = counted.get(key).fold(0L)(_.asInstanceOf[Long])
      val (all, good) = (total("all"), total("scored"))
      if (good < all) {
        val text = s"${all - good} of $all rows could not be scored${examples(input)}"
        if (all - good > config.dataSource.maxMalformedShare * all)
          throw FiresteelException(s"$text. Mend them, or raise data_source.max_malformed_share")
        progress.warn(s"$text. Their prediction is empty")
      }
      val found = watch.findings(model.stored.encoder)
      found.warnings.foreach(progress.warn)
      found.unchecked.foreach(progress.notice)
      progress.info(s"${Progress.count(all.toDouble)} rows")
    })
    progress.info(s"predictions: $output")
  }

  private def predictions(model: NeuralModel, input: DataFrame, watch: Watch): DataFrame =
    model match {
      case classifier: NeuralClassificationModel => classes(classifier, input, watch)
      // The network's own precision, which a Double would pad with noise.
      case _ => model.counting(input, Some(watch)).withColumn("prediction", col("prediction").cast("float"))
    }

  private def classes(
      model: NeuralClassificationModel,
      input: DataFrame,
      watch: Watch
  ): DataFrame = {
    val ofClass = udf((all: Vector, chosen: Int) => all(chosen))
    val scored = model
      .setRawPredictionCol("")
      .setPredictionCol(index)
      .setProbabilityCol(probabilities)
      .counting(input, Some(watch))
      .withColumn("prediction", element_at(typedLit(model.classNames), col(index).cast("int") + 1))
      .withColumn("probability", ofClass(col(probabilities), col(index).cast("int")))
      .drop(index, probabilities)
    val explanation = model.getExplanationCol
    if (explanation.isEmpty) scored
    else scored.withColumn(index, col(explanation)).drop(explanation).withColumnRenamed(index, explanation)
  }

  /** An input that has been scored before keeps its old answers. */
  private def withoutClash(input: DataFrame, model: NeuralModel, progress: Progress): DataFrame =
    input.columns
      .filter(name =>
        (Seq("prediction", model.getExplanationCol) ++ model.stored.classes.take(1).map(_ => "probability"))
          .exists(_.equalsIgnoreCase(name))
      )
      .foldLeft(input) { (rows, name) =>
        val free = Iterator
          .iterate(s"input_$name")("input_" + _)
          .find(other => !rows.columns.exists(_.equalsIgnoreCase(other)))
          .get
        progress.notice(s"The input's column $name is written as $free.")
        rows.withColumnRenamed(name, free)
      }

  private def examples(input: DataFrame): String = {
    val marks = input.columns.find(_ == Readers.Malformed).map(Names.column)
    val found =
      marks.toSeq.flatMap(mark => input.where(mark.isNotNull).select(mark).take(3)).map(_.getString(0).take(200))
    if (found.isEmpty) ", for values too large for the model or unreadable times"
    else found.mkString(", such as\n  ", "\n  ", "\n")
  }
}
