package firesteel.bridge

/** What rust/cuts finds in a sample; rust/jni/src/fit.rs has the other halves. `columns` holds cells, as `[columns, rows]`. */
private[firesteel] final class FitNative private () {

  /** For each step its column, and the numbers below and above it. The most telling comes first. */
  @native def thresholds(columns: Array[Array[Int]], labels: Array[Int], classes: Int, most: Int): Array[Double]

  /** For each value that behaves as a category, its column and itself. */
  @native def specialValues(columns: Array[Array[Int]], labels: Array[Int], classes: Int, most: Int): Array[Double]

  /** The distinct cells in ascending order, and after them the rows of each. */
  @native def counted(cells: Array[Int]): Array[Int]
}

private[firesteel] object FitNative {
  private lazy val instance = {
    val _ = Native()
    new FitNative()
  }

  def apply(): FitNative = instance
}
