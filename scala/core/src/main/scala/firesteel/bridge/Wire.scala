package firesteel.bridge

import java.nio.charset.StandardCharsets.UTF_8
import java.nio.{ByteBuffer, ByteOrder}
import java.util.Arrays

import org.apache.spark.ml.linalg.{DenseVector, SparseVector, Vectors}
import org.apache.spark.sql.Row

/** Values as bytes, for Rust. rust/cells/src/wire.rs is the other side, and describes the form. */
private[firesteel] object Wire {
  private final val Missing = 0
  private final val Text = 1
  private final val Whole = 2
  private final val Real = 3
  private final val Single = 4
  private final val False = 5
  private final val True = 6
  private final val Items = 7
  private final val Dense = 8
  private final val Sparse = 9

  final class Writer {
    private[this] var buffer = ByteBuffer.allocate(256).order(ByteOrder.LITTLE_ENDIAN)

    def size: Int = buffer.position()

    /** What was written since the last call. */
    def take(): Array[Byte] = {
      val bytes = Arrays.copyOf(buffer.array, size)
      buffer.clear()
      bytes
    }

    def int(value: Int): Writer = after(room(4).putInt(value))

    def blob(bytes: Array[Byte]): Writer = after(room(4 + bytes.length).putInt(bytes.length).put(bytes))
    def text(text: String): Writer = blob(text.getBytes(UTF_8))

    def texts(texts: Array[String]): Writer = {
      room(4).putInt(texts.length)
      texts.foldLeft(this)(_.text(_))
    }

    def ints(values: Array[Int]): Writer = bulk(values.length, 4)(_.asIntBuffer.put(values))
    def longs(values: Array[Long]): Writer = bulk(values.length, 8)(_.asLongBuffer.put(values))
    def floats(values: Array[Float]): Writer = bulk(values.length, 4)(_.asFloatBuffer.put(values))
    def doubles(values: Array[Double]): Writer = bulk(values.length, 8)(_.asDoubleBuffer.put(values))

    /** Any value of a `Row`. A struct becomes a list, and a decimal or a time its text. */
    def value(value: Any): Writer = value match {
      case null => tag(Missing)
      case string: String => tag(Text).text(string)
      case real: Double => after(room(9).put(Real.toByte).putDouble(real))
      case single: Float => after(room(5).put(Single.toByte).putFloat(single))
      case _: Int | _: Long | _: Short | _: Byte =>
        after(room(9).put(Whole.toByte).putLong(value.asInstanceOf[Number].longValue))
      case truth: Boolean => tag(if (truth) True else False)
      case vector: DenseVector => tag(Dense).doubles(vector.values)
      case vector: SparseVector =>
        room(5).put(Sparse.toByte).putInt(vector.size)
        ints(vector.indices).doubles(vector.values)
      case items: scala.collection.Seq[_] =>
        room(5).put(Items.toByte).putInt(items.size)
        items.foldLeft(this) {
          case (_, decimal: java.math.BigDecimal) => this.value(decimal.doubleValue)
          case (_, item) => this.value(item)
        }
      case row: Row =>
        room(5).put(Items.toByte).putInt(row.length)
        (0 until row.length).foldLeft(this)((_, place) => this.value(row.get(place)))
      case other => tag(Text).text(other.toString)
    }

    private def tag(kind: Int): Writer = after(room(1).put(kind.toByte))

    private def after(written: ByteBuffer): Writer = {
      buffer = written
      this
    }

    private def bulk(count: Int, each: Int)(put: ByteBuffer => Any): Writer = {
      put(room(4 + count * each).putInt(count))
      buffer.position(size + count * each)
      this
    }

    private def room(bytes: Int): ByteBuffer = {
      if (buffer.remaining < bytes) {
        val larger = ByteBuffer.allocate(math.max(size + bytes, 2 * buffer.capacity)).order(ByteOrder.LITTLE_ENDIAN)
        buffer = larger.put(buffer.array, 0, size)
      }
      buffer
    }
  }

  final class Reader(bytes: Array[Byte]) {
    private[this] val buffer = ByteBuffer.wrap(bytes).order(ByteOrder.LITTLE_ENDIAN)

    def isDone: Boolean = !buffer.hasRemaining
    def int(): Int = buffer.getInt()
    def long(): Long = buffer.getLong()

    def text(): String = {
      val length = int()
      buffer.position(buffer.position() + length)
      new String(bytes, buffer.position() - length, length, UTF_8)
    }

    def blob(): Array[Byte] = bulk(new Array[Byte](int()), 1)(buffer.duplicate.get(_))
    def texts(): Array[String] = Array.fill(int())(text())
    def ints(): Array[Int] = bulk(new Array[Int](int()), 4)(buffer.asIntBuffer.get(_))
    def longs(): Array[Long] = bulk(new Array[Long](int()), 8)(buffer.asLongBuffer.get(_))
    def floats(): Array[Float] = bulk(new Array[Float](int()), 4)(buffer.asFloatBuffer.get(_))
    def doubles(): Array[Double] = bulk(new Array[Double](int()), 8)(buffer.asDoubleBuffer.get(_))

    /** A text, or null. */
    def optional(): String = value().asInstanceOf[String]

    /** Null, a `String`, `Long`, `Double`, `Float` or `Boolean`, a `Vector` of these, or one of Spark ML. */
    def value(): Any = buffer.get().toInt match {
      case Missing => null
      case Text => text()
      case Whole => long()
      case Real => buffer.getDouble()
      case Single => buffer.getFloat()
      case False => false
      case True => true
      case Items => Vector.fill(int())(value())
      case Dense => Vectors.dense(doubles())
      case _ => Vectors.sparse(int(), ints(), doubles())
    }

    private def bulk[T](array: Array[T], each: Int)(fill: Array[T] => Any): Array[T] = {
      fill(array)
      buffer.position(buffer.position() + each * array.length)
      array
    }
  }
}
