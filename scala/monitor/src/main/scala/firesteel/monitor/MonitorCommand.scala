package firesteel.monitor

import java.time.Instant
import java.time.temporal.ChronoUnit.SECONDS
import java.util.concurrent.atomic.{AtomicBoolean, AtomicLong}

import firesteel.{Arguments, Cleanup, FiresteelException, Sessions, Storage}
import org.apache.hadoop.fs.Path
import org.apache.hadoop.util.ShutdownHookManager
import org.apache.spark.sql.streaming.{StreamingQuery, StreamingQueryException, Trigger}
import org.apache.spark.sql.{DataFrame, Dataset, Row}

/** Runs the stream from Kafka to InfluxDB and the topic of alarms, until it is stopped. */
private[firesteel] object MonitorCommand {

  /** Above the priority of Spark's own hook, so that the query stops before its context. */
  private val ShutdownPriority = 100

  def run(arguments: Arguments): Unit = {
    val config = arguments.config
    val settings = config.monitor.json
    val sink = if (InfluxSink.isUsed(config)) Some(new InfluxSink(config, Sessions.environment, say)) else None
    val source = new KafkaSource(config)
    // In YARN cluster mode the session must open soon, and the checks below can wait on a server.
    val spark =
      Sessions.open(config.projectName.fold("firesteel monitor")(_ + " monitor"), "spark.sql.shuffle.partitions" -> "8")
    val storage = new Storage(spark.sparkContext.hadoopConfiguration)
    val checkpoint = storage.qualified(config.monitor.checkpointDir)
    if (checkpoint.toUri.getScheme == "file" && sys.env.contains("CONTAINER_ID"))
      throw FiresteelException(s"monitor.checkpoint_dir $checkpoint would be lost with the container: put it in HDFS")
    val ledger =
      new Ledger(settings, new Journal(storage, checkpoint), points => sink.toSeq.flatMap(_.write(points)), say)
    ledger.recover()
    val scorer = FlowScorer.of(spark, config)
    source.missingTopics().foreach(topic => say(s"the topic $topic does not exist yet, and is used once it does"))

    val triggerMillis = config.monitor.triggerSeconds * 1000L
    val listening = new Listening(2 * triggerMillis)
    val handle: (Dataset[Row], Long) => Unit = { (rows, id) =>
      ledger.batch(id, listening.take())(partials(scorer.fold(rows)(_.inOrder(rows)), settings, scorer))
      scorer.flatMap(_.driftNotice()).foreach(notice => say(s"notice: $notice"))
    }
    val query = scorer
      .foldLeft(source.open(spark))((records, flows) => flows.withWindows(records))
      .writeStream
      .option("checkpointLocation", new Path(checkpoint, "spark").toString)
      .trigger(Trigger.ProcessingTime(triggerMillis))
      .foreachBatch(handle)
      .start()
    val targets = sink.map(_.toString) ++ config.monitor.kafka.alarmTopic.map(topic => s"the topic $topic")
    if (sink.isEmpty)
      say("no InfluxDB is named, so only flows are read: for logs and dashboards, set monitor.influxdb.url")
    say(s"reading $source into ${targets.mkString(" and ")}, with the checkpoint in ${Storage.show(checkpoint)}")
    await(query, triggerMillis)(ledger.quiet(listening.take()))
  }

  private def say(message: String): Unit = println(s"${Instant.now().truncatedTo(SECONDS)} $message")

  private def partials(rows: DataFrame, settings: String, scorer: Option[FlowScorer]): Seq[Partial] =
    rows.rdd
      .mapPartitions { part =>
        val records = part.map(KafkaRecord.of)
        Chunks.collect(settings, scorer.fold(records)(_.score(records)))
      }
      .collect()
      .toVector

  /** Spark runs no batch without records, so `whenQuiet` runs between triggers that found none. */
  private def await(query: StreamingQuery, triggerMillis: Long)(whenQuiet: => Unit): Unit = {
    val stopping = new AtomicBoolean()
    val stop: Runnable = () => {
      stopping.set(true)
      query.stop()
    }
    ShutdownHookManager.get().addShutdownHook(stop, ShutdownPriority)
    try
      Cleanup.after {
        // Half a trigger apart, so that the checks cannot all fall within triggers.
        while (!query.awaitTermination(triggerMillis / 2)) {
          val status = query.status
          if (query.lastProgress != null && !status.isTriggerActive && !status.isDataAvailable) whenQuiet
        }
      }(query.stop())
    catch {
      case _: StreamingQueryException if stopping.get => ()
      case error: StreamingQueryException => throw explained(error)
    }
  }

  private def explained(error: StreamingQueryException): FiresteelException =
    FiresteelException.within(error).getOrElse {
      val lost = FiresteelException.causes(error).exists(cause => s"${cause.getMessage}".contains("failOnDataLoss"))
      val remedy =
        if (lost)
          "Kafka no longer has records that were unread: to go on without them, add failOnDataLoss: false to " +
            "monitor.kafka.options"
        else "Start it again to go on from the checkpoint"
      FiresteelException(s"the stream stopped (${FiresteelException.describe(error)}). $remedy", error)
    }

  /** Counts the time for which a server's silence means something. A long gap is an outage of ours, and counts as
    * `maxGapMillis`.
    */
  private final class Listening(maxGapMillis: Long) {
    private def now = System.nanoTime() / 1000000
    private val countedUntil = new AtomicLong(now)

    /** The whole seconds since the last call. */
    def take(): Int = {
      val time = now
      val gap = (time - countedUntil.get).min(maxGapMillis)
      countedUntil.set(time - gap % 1000)
      (gap / 1000).toInt
    }
  }
}
