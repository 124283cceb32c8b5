package firesteel.prepare

import java.util.Arrays

import firesteel.bridge.Wire

/** The raw values that Rust made of some rows, as rust/cells/src/wire.rs writes them. */
private[prepare] final class Samples(in: Wire.Reader, sparse: Boolean) {
  private val (starts, values, indices) = (in.ints(), in.floats(), in.ints())

  /** For a [[Watch]], if one was asked for. */
  val watch: Option[String] = Option(in.optional())

  def size: Int = starts.length - 1

  def apply(row: Int, label: Int = 0, weight: Float = 1f): Sample = Sample(
    Arrays.copyOfRange(values, starts(row), starts(row + 1)),
    if (sparse) Arrays.copyOfRange(indices, starts(row), starts(row + 1)) else null,
    label,
    weight
  )
}
