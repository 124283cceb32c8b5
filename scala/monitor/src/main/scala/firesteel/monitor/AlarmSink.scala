package firesteel.monitor

import java.nio.charset.StandardCharsets.UTF_8
import java.time.Duration
import java.util.concurrent.{ExecutionException, Future}

import scala.collection.JavaConverters._
import scala.collection.mutable

import com.fasterxml.jackson.databind.node.ObjectNode
import firesteel.{Config, FiresteelException, Json}
import org.apache.kafka.clients.producer.{KafkaProducer, ProducerRecord, RecordMetadata}
import org.apache.kafka.common.KafkaException
import org.apache.kafka.common.errors.RecordTooLargeException
import org.apache.kafka.common.serialization.ByteArraySerializer
import org.apache.spark.TaskContext

/** Writes alarms to their Kafka topic, from the tasks that find them. A task ends only when Kafka has all of its alarms,
  * so none is lost. One that is run again repeats them, with the same [[AlarmSink.Source]].
  */
private[monitor] final class AlarmSink(topic: String, settings: Map[String, String]) extends Serializable {
  import AlarmSink._

  /** Passes `flows` on, and sends the alarms among them. */
  def passing(flows: Iterator[KafkaRecord]): Iterator[KafkaRecord] = {
    lazy val producer = {
      val all: Map[String, AnyRef] = Defaults ++ settings
      val opened = new KafkaProducer(all.asJava, new ByteArraySerializer, new ByteArraySerializer)
      TaskContext.get().addTaskCompletionListener[Unit](_ => opened.close(Duration.ZERO))
      opened
    }
    def send(flow: KafkaRecord, alarm: Array[Byte]) = {
      val message = new ProducerRecord(topic, if (flow.key.isEmpty) null else flow.key, alarm)
      message.headers.add(Source, s"${flow.topic}-${flow.partition}-${flow.offset}".getBytes(UTF_8))
      producer.send(message)
    }
    val unconfirmed = mutable.Queue.empty[(KafkaRecord, Future[RecordMetadata])]
    // The producer's own deadlines end each wait.
    def confirm(all: Boolean): Unit = while (unconfirmed.headOption.exists(all || _._2.isDone)) {
      val (flow, sent) = unconfirmed.dequeue()
      try sent.get()
      catch {
        case error: ExecutionException if error.getCause.isInstanceOf[RecordTooLargeException] =>
          send(flow, withoutFlow(flow.alarm)).get()
      }
    }
    flows.map { flow =>
      if (flow.alarm.nonEmpty) explained {
        unconfirmed += flow -> send(flow, flow.alarm)
        confirm(all = false)
      }
      flow
    } ++ {
      explained(confirm(all = true))
      Iterator.empty
    }
  }

  private def explained(write: => Unit): Unit =
    try write
    catch {
      case error @ (_: KafkaException | _: ExecutionException) =>
        throw FiresteelException(
          s"cannot write alarms to the topic $topic (${FiresteelException.describe(error)}). Check that it exists and " +
            "that this user may write to it, and start the stream again",
          error
        )
    }
}

private[monitor] object AlarmSink {

  /** The header with the topic, the partition and the offset of an alarm's flow. */
  val Source: String = "firesteel.flow"

  /** As the source does, it outlasts an hour without brokers. */
  private val Defaults = Map("acks" -> "all", "linger.ms" -> "5", "delivery.timeout.ms" -> "3600000")

  /** Nothing unless `monitor.kafka.alarm_topic` is set. */
  def of(config: Config): Option[AlarmSink] =
    config.monitor.kafka.alarmTopic.map(new AlarmSink(_, KafkaSource.client(config)))

  /** For a flow that is nearly as large as Kafka allows. */
  private def withoutFlow(alarm: Array[Byte]): Array[Byte] = {
    val added = Json.mapper.reader.without(com.fasterxml.jackson.core.JsonParser.Feature.STRICT_DUPLICATE_DETECTION)
    Json.mapper.writeValueAsBytes(
      added.readTree(alarm).asInstanceOf[ObjectNode].retain("prediction", "probability", "score")
    )
  }
}
