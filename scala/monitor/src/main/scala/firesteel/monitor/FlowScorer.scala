package firesteel.monitor

import scala.concurrent.duration._

import firesteel.bridge.{Records, ScoreNative, Wire}
import firesteel.model.{Benign, History, HostFrames, StoredModel, Watch}
import firesteel.read.Names
import firesteel.{Cleanup, Config, FiresteelException, Storage}
import org.apache.spark.broadcast.Broadcast
import org.apache.spark.sql.functions.{col, lit}
import org.apache.spark.sql.types.{StringType, StructField, StructType}
import org.apache.spark.sql.{DataFrame, Row, SparkSession}

/** Gives the records of the flow topic their classes, with the reader and the scorer that `predict` uses.
  *
  * @param benign the indices of the classes that are no intrusion
  */
private[monitor] final class FlowScorer private (
    model: Broadcast[StoredModel],
    topic: String,
    benign: Array[Int],
    watch: Watch,
    alarms: Option[AlarmSink]
) extends Serializable {
  import FlowScorer._

  private val history = model.value.encoder.history
  @transient private var moved = Set.empty[String]

  /** Gives each flow its window or its host features, if the model has those. */
  def withWindows(records: DataFrame): DataFrame = {
    val flows = records.where(col("topic") === topic)
    val windowed = history.map { windows =>
      val steps = windows.steps(StructType(model.value.encoder.inputColumns.map(StructField(_, StringType))))
      windows.attach(flows, "window", Some(Forgotten))(some => steps(read(some.map(KafkaRecord.of))))
    }
    val tracked = model.value.encoder.hosts.map(_.reader(model.value.encoder.inputColumns, "the flows")).map { reader =>
      HostFrames.attach(flows, "window")(some =>
        Cleanup.using(parsed(some.map(KafkaRecord.of)))(HostFrames.flows(reader, _))
      )
    }
    windowed.orElse(tracked).fold(records) {
      records.where(col("topic") =!= topic).withColumn("window", lit(null).cast(History.Packed)).union(_)
    }
  }

  /** Making those has shuffled the flows. */
  def inOrder(batch: DataFrame): DataFrame =
    if (history.isEmpty && model.value.encoder.hosts.isEmpty) batch
    else batch.sortWithinPartitions("partition", "offset")

  /** `records` are one task's, and so all of one topic. */
  def score(records: Iterator[KafkaRecord]): Iterator[KafkaRecord] = {
    val waiting = records.buffered
    if (!waiting.hasNext || waiting.head.topic != topic) waiting
    else alarms.foldLeft(waiting.grouped(BatchFlows).flatMap(verdicts))((flows, sink) => sink.passing(flows))
  }

  /** On the driver, after a batch: a notice, if enough flows have come and other columns than before have moved. */
  def driftNotice(): Option[String] =
    Some(watch.findings(model.value.encoder)).filter(_.rows >= DriftRows).flatMap { found =>
      val before = moved
      moved = found.drifted.toSet
      watch.reset()
      Some(found.drift.getOrElse("The flows are spread as in training again.")).filter(_ => moved != before)
    }

  /** Rows of the model's input columns. That of an unreadable flow has no values, and so no place in a window. */
  private def read(flows: Seq[KafkaRecord]): Seq[Row] = {
    val encoder = model.value.encoder
    val (columns, key) = (encoder.inputColumns.toVector, encoder.window.toSeq.flatMap(_.key).toSet)
    Cleanup.using(parsed(flows)) {
      _.rows.toVector.map { row =>
        Row.fromSeq(columns.indices.map { column =>
          row.value(column) match {
            case _ if row.fault != null => null
            // Stored histories name their series so.
            case whole: Long if key(columns(column)) && whole.toDouble.toLong == whole => whole.toDouble
            case value => value
          }
        })
      }
    }
  }

  private def parsed(flows: Seq[KafkaRecord]): Records =
    new Records(
      model.value.using(ScoreNative().readFlows(_, messages(flows).take())),
      model.value.encoder.inputColumns.size
    )

  private def verdicts(flows: Seq[KafkaRecord]): Seq[KafkaRecord] = {
    val out = flows.foldLeft(messages(flows))((out, flow) => out.floats(flow.window.getOrElse(Array.emptyFloatArray)))
    val in = new Wire.Reader(model.value.using(ScoreNative().scoreFlows(_, out.take(), benign)))
    val scored = flows.toVector.map { flow =>
      val (kind, verdict, alarm, strict) = (in.int(), in.text(), in.blob(), in.blob())
      flow.copy(
        kind = kind.toByte,
        verdict = verdict,
        alarm = alarm,
        value = if (strict.isEmpty) flow.value else strict
      )
    }
    watch.add(in.text())
    scored
  }

  private def messages(flows: Seq[KafkaRecord]): Wire.Writer =
    flows.foldLeft(new Wire.Writer().int(flows.size))((out, flow) => out.blob(flow.value))
}

private[monitor] object FlowScorer {
  private val BatchFlows = 512

  /** Flows that are compared with the training rows at a time. */
  private val DriftRows = 5000

  /** After this long without a flow, a series begins anew. */
  private val Forgotten = 24.hours

  /** Nothing unless `monitor.model` is set. */
  def of(spark: SparkSession, config: Config): Option[FlowScorer] = config.monitor.model.map { location =>
    val model =
      StoredModel.load(location, new Storage(spark.sparkContext.hadoopConfiguration)).classifierFor("monitor.model")
    if (model.encoder.readsText)
      throw FiresteelException(s"the model in $location reads text: set monitor.model to one that was trained on flows")
    val benign = config.monitor.benignClass match {
      case Some(name) => Benign.matching(Seq(name), model.classes)
      case None => model.benign
    }
    if (benign.isEmpty)
      throw FiresteelException(
        s"set monitor.benign_class to the class that is no intrusion: the model has ${Names.some(model.classes, 30)}"
      )
    val (sc, scoring) = (spark.sparkContext, if (model.benign.isEmpty) model.withAlarm(benign, None) else model)
    new FlowScorer(
      sc.broadcast(scoring),
      config.monitor.kafka.flowTopic,
      benign.toArray,
      Watch(sc),
      AlarmSink.of(config)
    )
  }
}
