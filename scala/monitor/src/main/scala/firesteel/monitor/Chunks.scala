package firesteel.monitor

import java.nio.ByteBuffer
import java.nio.charset.StandardCharsets.UTF_8

import org.apache.spark.sql.Row

/** A Kafka record on its way to Rust.
  *
  * @param millis its Kafka time
  * @param kind one of the companion's constants
  * @param verdict a flow's class, with a NUL and its leading columns if it has any; or why it has no class
  * @param window for a model of windows, the raw values of this flow and of those before it; or its host features
  * @param alarm for an intrusion, the flow with its class, its score and its reasons, as JSON
  */
private[monitor] final case class KafkaRecord(
    topic: String,
    partition: Int,
    offset: Long,
    millis: Long,
    key: Array[Byte],
    value: Array[Byte],
    kind: Byte = KafkaRecord.Log,
    verdict: String = "",
    window: Option[Array[Float]] = None,
    alarm: Array[Byte] = Array.emptyByteArray
)

private[monitor] object KafkaRecord {
  // As in rust/monitor's `stream::record`.
  val Log: Byte = 0
  val Unscored: Byte = 3

  /** What `of` reads, from the columns of Spark's Kafka source. A window may follow them. */
  val Columns: Seq[String] = Seq("topic", "partition", "offset", "unix_millis(timestamp)", "key", "value")

  def of(row: Row): KafkaRecord = {
    def bytes(index: Int) = if (row.isNullAt(index)) Array.emptyByteArray else row.getAs[Array[Byte]](index)
    val window = if (row.length == 6 || row.isNullAt(6)) None else Some(row.getSeq[Float](6).toArray)
    KafkaRecord(row.getString(0), row.getInt(1), row.getLong(2), row.getLong(3), bytes(4), bytes(5), window = window)
  }
}

/** What Rust made of the records of one Kafka partition from `offset` on.
  *
  * @param complaint why one of its flows could not be scored
  */
private[monitor] final case class Partial(source: String, offset: Long, bytes: Array[Byte], complaint: Option[String])

/** Hands records to Rust in chunks, on an executor. */
private[monitor] object Chunks {
  private val ChunkBytes = 8 << 20

  /** The kind, the time and three lengths. */
  private val HeaderBytes = 1 + 8 + 3 * 4

  // Only a collection frees a direct buffer, so each of Spark's threads keeps one.
  private val buffers = ThreadLocal.withInitial[ByteBuffer](() => ByteBuffer.allocateDirect(ChunkBytes))

  def collect(settings: String, records: Iterator[KafkaRecord]): Iterator[Partial] = {
    val waiting = records.buffered
    Iterator.continually(waiting).takeWhile(_.hasNext).map { _ =>
      val first = waiting.head
      val chunk = if (size(first) <= ChunkBytes) buffers.get() else ByteBuffer.allocateDirect(size(first))
      def belongs(next: KafkaRecord) = next.partition == first.partition && next.topic == first.topic
      chunk.clear()
      var complaint = Option.empty[String]
      while (waiting.hasNext && belongs(waiting.head) && size(waiting.head) <= chunk.remaining) {
        val record = waiting.next()
        if (record.kind == KafkaRecord.Unscored) complaint = Some(record.verdict)
        put(chunk, if (record.kind == KafkaRecord.Unscored) record.copy(verdict = "") else record)
      }
      val source = s"${first.topic}-${first.partition}"
      val partial = MonitorNative().collect(settings, source, chunk, chunk.position(), System.currentTimeMillis())
      Partial(source, first.offset, partial, complaint)
    }
  }

  /** At least what `put` writes: UTF-8 takes at most three bytes for a `Char`. */
  private def size(record: KafkaRecord): Int =
    HeaderBytes + record.key.length + 3 * record.verdict.length + record.value.length

  private def put(chunk: ByteBuffer, record: KafkaRecord): Unit = {
    def part(bytes: Array[Byte]) = chunk.putInt(bytes.length).put(bytes)
    chunk.put(record.kind).putLong(record.millis)
    part(record.key)
    part(record.verdict.getBytes(UTF_8))
    val _ = part(record.value)
  }
}
