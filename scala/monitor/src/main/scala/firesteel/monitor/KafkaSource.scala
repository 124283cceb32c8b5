package firesteel.monitor

import java.time.Duration
import java.util.concurrent.ExecutionException
import java.util.regex.Pattern

import firesteel.{Cleanup, Config, FiresteelException}
import org.apache.kafka.clients.admin.{Admin, ListTopicsOptions}
import org.apache.kafka.common.KafkaException
import org.apache.kafka.common.errors.AuthenticationException
import org.apache.spark.sql.{DataFrame, SparkSession}

import scala.collection.JavaConverters._

/** The config's topics, as Spark's Kafka source reads them. */
private[monitor] final class KafkaSource(config: Config) {
  private val ProbeMillis = 30000

  private val kafka = config.monitor.kafka
  private val brokers = kafka.bootstrapServers

  private val topics = kafka.topics.filter(_ => InfluxSink.isUsed(config)) ++
    config.monitor.model.map(_ => kafka.flowTopic)

  private val options = Map(
    "kafka.bootstrap.servers" -> brokers,
    // A pattern, since a list fails on a topic that Flume has not yet created.
    "subscribePattern" -> KafkaSource.pattern(topics),
    "startingOffsets" -> kafka.startingOffsets,
    "maxOffsetsPerTrigger" -> kafka.maxBatchRecords.toString,
    "kafka.max.poll.records" -> "10000",
    // Each try waits for a minute, so the stream outlasts an hour without brokers.
    "fetchOffset.numRetries" -> "60"
  ) ++ kafka.options

  /** Fails if no broker answers. */
  def missingTopics(): Seq[String] = {
    val client: Map[String, AnyRef] = KafkaSource.client(config)
    try {
      val admin = Admin.create(client.asJava)
      val present = Cleanup.after(admin.listTopics(new ListTopicsOptions().timeoutMs(ProbeMillis)).names().get()) {
        admin.close(Duration.ZERO)
      }
      (topics ++ kafka.alarmTopic).filterNot(present.contains)
    } catch {
      case error: ExecutionException if error.getCause.isInstanceOf[AuthenticationException] =>
        throw FiresteelException(
          s"Kafka at $brokers refused the login (${error.getCause.getMessage}). Check the kafka.sasl and kafka.ssl " +
            "keys of monitor.kafka.options",
          error
        )
      case error @ (_: KafkaException | _: ExecutionException) =>
        throw FiresteelException(
          s"cannot reach Kafka at $brokers (${FiresteelException.describe(error)}). Check that it runs, and " +
            "monitor.kafka.bootstrap_servers and .options",
          error
        )
    }
  }

  /** Rows for `KafkaRecord.of`. */
  def open(spark: SparkSession): DataFrame =
    spark.readStream.format("kafka").options(options).load().selectExpr(KafkaRecord.Columns: _*)

  override def toString: String = s"${topics.mkString(", ")} at $brokers"
}

private[monitor] object KafkaSource {

  /** Anchored, because Spark looks for it anywhere in a topic's name. */
  def pattern(topics: Seq[String]): String = topics.map(Pattern.quote).mkString("^(?:", "|", ")$")

  /** The settings of a client of Kafka's own. */
  def client(config: Config): Map[String, String] =
    Map("bootstrap.servers" -> config.monitor.kafka.bootstrapServers) ++ config.monitor.kafka.options.collect {
      case (name, value) if name.startsWith("kafka.") => name.stripPrefix("kafka.") -> value
    }
}
