package firesteel.model

import java.util.Arrays

import firesteel.bridge.Wire

/** The raw values that Rust made of some rows, as rust/cells/src/wire.rs writes them. */
private[firesteel] final class Samples(in: Wire.Reader, sparse: Boolean) {
  private val (starts, values, indices) = (in.ints(), in.floats(), in.ints())

  /** For a [[Watch]], if one was asked for. */
  val watch: Option[String] = Option(in.optional())

  def size: Int = starts.length - 1

  /** The starts and the values of these dense rows, for Rust. */
  def some(rows: Array[Int]): Array[Byte] = {
    val ends = rows.scanLeft(0)((at, row) => at + starts(row + 1) - starts(row))
    val picked = new Array[Float](ends.last)
    rows.indices.foreach(at => System.arraycopy(values, starts(rows(at)), picked, ends(at), ends(at + 1) - ends(at)))
    new Wire.Writer().ints(ends).floats(picked).take()
  }

  def apply(row: Int, label: Int = 0, weight: Float = 1f): Sample = Sample(
    Arrays.copyOfRange(values, starts(row), starts(row + 1)),
    if (sparse) Arrays.copyOfRange(indices, starts(row), starts(row + 1)) else null,
    label,
    weight
  )
}

/** One row for the shards. Dense: `values` is `[steps, Encoder.columns]` and `indices` is null. Sparse (one step of a
  * wide vector, under the identity encoder): `indices` ascend.
  *
  * @param label a class's index, or under regression the bits of a `Float`
  */
private[firesteel] final case class Sample(values: Array[Float], indices: Array[Int], label: Int, weight: Float)
