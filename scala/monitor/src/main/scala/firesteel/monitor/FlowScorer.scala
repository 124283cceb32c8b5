package firesteel.monitor

import scala.concurrent.duration._
import scala.util.{Failure, Success, Try}

import firesteel.ml.Scorer
import firesteel.prepare.{Encoder, History, Sample, Watch}
import firesteel.read.Names
import firesteel.train.StoredModel
import firesteel.{Config, FiresteelException, Json, Storage}
import org.apache.spark.TaskContext
import org.apache.spark.broadcast.Broadcast
import org.apache.spark.sql.functions.{col, lit}
import org.apache.spark.sql.{DataFrame, SparkSession}

/** Gives the records of the flow topic their classes, with the packer and the scorer that `predict` uses.
  *
  * @param benign the classes that are no intrusion
  */
private[monitor] final class FlowScorer private (
    model: Broadcast[StoredModel],
    topic: String,
    benign: Set[Int],
    drift: Option[Watch]
) extends Serializable {
  import FlowScorer._

  private val history = model.value.encoder.history
  @transient private var moved = Set.empty[String]

  /** For a model of windows, gives each flow its window. */
  def withWindows(records: DataFrame): DataFrame = history.fold(records) { windows =>
    val flows = windows.attach(records.where(col("topic") === topic), "window", Some(Forgotten)) { rows =>
      val reader = new FlowReader(schema =>
        windows.steps(schema).compose((row: org.apache.spark.sql.Row) => Seq(row)).andThen(_.head)
      )
      rows.map(row => reader.read(Record.of(row).value).toOption.flatten)
    }
    records.where(col("topic") =!= topic).withColumn("window", lit(null).cast(History.Packed)).union(flows)
  }

  /** Making windows has shuffled the flows. */
  def inOrder(batch: DataFrame): DataFrame =
    if (history.isEmpty) batch else batch.sortWithinPartitions("partition", "offset")

  /** `records` are one task's, and so all of one topic. */
  def score(records: Iterator[Record]): Iterator[Record] = {
    val waiting = records.buffered
    if (!waiting.hasNext || waiting.head.topic != topic) waiting
    else {
      val encoder = model.value.encoder
      val scorer = new Scorer(model.value, score => drift.isDefined && !benign(score.prediction.toInt))
      TaskContext.get().addTaskCompletionListener[Unit](_ => scorer.close())
      // It holds the place of a record that has no sample.
      val standIn =
        if (encoder.sparse) Sample(Array.emptyFloatArray, Array.emptyIntArray, 0, 1f)
        else Sample(new Array[Float](encoder.columns), null, 0, 1f)
      val (pack, names) = (packer(encoder), drift.map(_ => encoder.valueNames.toVector))
      val packed = waiting.map(record => (record, pack(record)))
      scorer.score(packed)(_._2.getOrElse(standIn)).map {
        case ((record, Failure(error)), _) => record.copy(kind = Record.Unscored, verdict = error.getMessage)
        case ((record, _), score) if score.prediction.isNaN =>
          record.copy(kind = Record.Unscored, verdict = "its values are too large for the model")
        case ((record, _), score) =>
          val kind = if (benign(score.prediction.toInt)) Record.BenignFlow else Record.Intrusion
          val why = score.reasons.map(_.take(Reasons).map(reason => names.get(reason.column)).mkString(", "))
          record.copy(
            kind = kind,
            verdict = (model.value.classes(score.prediction.toInt) +: why.toSeq).mkString(0.toChar.toString)
          )
      }
    }
  }

  /** On the driver, after a batch: a notice, if enough flows have come and other columns than before have moved. */
  def driftNotice(): Option[String] =
    drift.map(_.findings(model.value.encoder)).filter(_.rows >= DriftRows).flatMap { found =>
      val (before, notice) = (moved, found.drift)
      moved = found.drifted.toSet
      drift.get.reset()
      Some(notice.getOrElse("The flows are spread as in training again.")).filter(_ => moved != before)
    }

  private def packer(encoder: Encoder): Record => Try[Sample] = {
    val reader = new FlowReader(schema =>
      encoder.packer(schema, drift).compose((row: org.apache.spark.sql.Row) => Iterator(row)).andThen(_.next())
    )
    if (history.isEmpty) record => reader.read(record.value)
    else {
      def unplaced = Failure(FiresteelException("it has no readable time or no key for its window"))
      record =>
        reader
          .read(record.value)
          .flatMap(_ => record.window.fold[Try[Sample]](unplaced)(all => Success(Sample(all, null, 0, 1f))))
    }
  }
}

private[monitor] object FlowScorer {
  private val Reasons = 3

  /** Flows that are compared with the training rows at a time. */
  private val DriftRows = 5000

  /** After this long without a flow, a series begins anew. */
  private val Forgotten = 24.hours

  /** Nothing unless `monitor.model` is set. */
  def of(spark: SparkSession, config: Config): Option[FlowScorer] = config.monitor.model.map { location =>
    val model =
      StoredModel.load(location, new Storage(spark.sparkContext.hadoopConfiguration)).classifierFor("monitor.model")
    if (Json.parse(model.encoder.json).path("source").path("features").asText() == "text")
      throw FiresteelException(s"the model in $location reads text: set monitor.model to one that was trained on flows")
    val benign = config.monitor.benignClass match {
      case Some(name) => firesteel.prepare.Benign.matching(Seq(name), model.classes)
      case None => model.benign
    }
    val index = Some(benign.toSet).filter(_.nonEmpty).getOrElse {
      throw FiresteelException(
        s"set monitor.benign_class to the class that is no intrusion: the model has ${Names.some(model.classes, 30)}"
      )
    }
    val sc = spark.sparkContext
    new FlowScorer(
      sc.broadcast(model),
      config.monitor.kafka.flowTopic,
      index,
      Some(Watch(sc)).filter(_ => model.encoder.hasReference)
    )
  }
}
