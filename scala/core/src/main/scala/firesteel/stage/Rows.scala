package firesteel.stage

import scala.collection.mutable
import java.lang.Float.floatToRawIntBits
import java.nio.{Buffer, ByteBuffer, ByteOrder}
import java.util.Arrays

import firesteel.model.Sample

/** A growing run of little-endian 32-bit numbers. */
private[stage] final class Column {
  private var buffer = Column.wrap(new Array[Byte](256))
  private var used = 0

  def bytes: Int = used
  def clear(): Unit = used = 0

  /** Without a copy. */
  def view: ByteBuffer = ByteBuffer.wrap(buffer.array(), 0, used).order(ByteOrder.LITTLE_ENDIAN)

  /** A copy, which is quicker to walk than `view`. */
  def ints: Array[Int] = {
    val all = new Array[Int](used / 4)
    val _ = view.asIntBuffer().get(all)
    all
  }

  def add(bits: Int): Unit = {
    val at = extend(4)
    val _ = buffer.putInt(at, bits)
  }

  def add(values: Array[Float]): Unit = { val _ = from(extend(4 * values.length)).asFloatBuffer().put(values) }
  def add(values: Array[Int]): Unit = { val _ = from(extend(4 * values.length)).asIntBuffer().put(values) }
  def add(source: ByteBuffer, length: Int): Unit = {
    val at = extend(length)
    val _ = source.get(buffer.array(), at, length)
  }

  private def from(at: Int): ByteBuffer = {
    (buffer: Buffer).position(at)
    buffer
  }

  /** Returns where the new bytes begin. */
  private def extend(length: Int): Int = {
    if (used + length > buffer.capacity()) buffer = Column.wrap(Arrays.copyOf(buffer.array(), 2 * (used + length)))
    used += length
    used - length
  }
}

private[stage] object Column {
  def wrap(bytes: Array[Byte]): ByteBuffer = ByteBuffer.wrap(bytes).order(ByteOrder.LITTLE_ENDIAN)
}

/** Samples by column, as Arrow will hold them.
  *
  * @param step if above 0, the values in a time step of overlapping windows. What a window repeats of the one before it is
  *   then only counted, in `shared`.
  */
private[firesteel] final class Rows(step: Int = 0) {
  private[stage] val lengths, labels, weights, values, indices, shared = new Column
  private val columns = Array(lengths, labels, weights, values, indices, shared)
  private var previous = Array.emptyFloatArray
  private var repeated = 0

  /** A sum over rows, so that it does not depend on their order or their shard. */
  private[stage] var fingerprint = 0L

  /** The most values in a row. */
  private[stage] var longest = 0

  def size: Int = labels.bytes / 4

  /** With every window whole. */
  def bytes: Int = 3 * labels.bytes + values.bytes + indices.bytes + 4 * repeated

  def clear(): Unit = {
    columns.foreach(_.clear())
    previous = Array.emptyFloatArray
    repeated = 0
    fingerprint = 0
    longest = 0
  }

  def add(sample: Sample): Unit = {
    val all = sample.values
    val common = if (step > 0 && continues(all)) all.length - step else 0
    lengths.add(all.length - common)
    labels.add(sample.label)
    weights.add(floatToRawIntBits(sample.weight))
    values.add(if (common == 0) all else Arrays.copyOfRange(all, common, all.length))
    if (sample.indices != null) indices.add(sample.indices)
    if (step > 0) shared.add(common)
    previous = all
    repeated += common
    fingerprint += hash(sample)
    longest = math.max(longest, all.length)
  }

  private def continues(window: Array[Float]): Boolean = {
    val (common, from) = (window.length - step, previous.length - window.length + step)
    var at = 0
    while (from >= 0 && at < common && floatToRawIntBits(window(at)) == floatToRawIntBits(previous(from + at))) at += 1
    from >= 0 && at == common
  }

  private def hash(sample: Sample): Long = {
    var hash = (sample.label.toLong << 32) + floatToRawIntBits(sample.weight)
    var at = 0
    while (at < sample.values.length) {
      hash = java.lang.Long.rotateLeft(hash * 0x9e3779b97f4a7c15L, 29) + floatToRawIntBits(sample.values(at))
      if (sample.indices != null) hash = hash * 31 + sample.indices(at)
      at += 1
    }
    Shards.mix(hash)
  }

  /** Empties these rows into one record for Spark's shuffle. */
  private[stage] def takeChunk(): Array[Byte] = {
    val chunk = Column.wrap(new Array[Byte](16 + columns.map(_.bytes + 4).sum))
    chunk.putLong(fingerprint).putInt(longest).putInt(repeated)
    columns.foreach(column => chunk.putInt(column.bytes).put(column.view))
    clear()
    chunk.array()
  }

  private[stage] def addChunk(bytes: Array[Byte]): Unit = {
    val chunk = Column.wrap(bytes)
    fingerprint += chunk.getLong()
    longest = longest.max(chunk.getInt())
    repeated += chunk.getInt()
    columns.foreach(_.add(chunk, chunk.getInt()))
  }

  /** Adds the labels of the rows that weigh anything, until there are two. */
  private[stage] def addWeighted(found: mutable.Set[Int]): Unit = {
    val (label, weight) = (labels.view, weights.view)
    while (label.hasRemaining && found.size < 2) {
      val row = label.getInt()
      if (weight.getFloat() > 0) found += row
    }
  }
}
