package firesteel.fit

import java.util.Arrays

import firesteel.split.Ints

/** Finds the values of numeric columns that behave as categories: a port, a flag, a sum that is often claimed exactly.
  * Their rows have other classes than the rows just below and the rows just above. Two steps could mark such a value,
  * but a network learns far more readily from one input that is 1 there alone.
  */
private[firesteel] object SpecialValues {
  private val LeastRows = 10
  private val LeastNeighbours = 50

  /** In nats. Among thousands of values chance gives several half of this, and a network overfits on those. */
  private val LeastGain = 12.0

  /** @param columns `[columns, rows]`, with NaN for a missing value
    * @return at most `most` columns with a value, the most telling first
    */
  def find(columns: Seq[Array[Float]], labels: Array[Int], classes: Int, most: Int): Seq[(Int, Float)] = {
    val all = Parallel.map(columns)(of(_, labels, classes)).zipWithIndex.flatMap { case (found, column) =>
      found.map { case (gain, value) => (gain, column, value) }
    }
    all.sortBy(-_._1).take(most).map { case (_, column, value) => column -> value }
  }

  private def of(values: Array[Float], labels: Array[Int], classes: Int): Seq[(Double, Float)] = {
    val keys = {
      val all = Thresholds.byValue(values)
      Arrays.copyOfRange(all, all.indices.find(at => !values(all(at).toInt).isNaN).getOrElse(all.length), all.length)
    }
    // Neighbours are taken a whole value at a time, so that the order of equal rows does not matter.
    val starts = Ints.where(keys.length + 1) { at =>
      at == 0 || at == keys.length || keys(at) >> 32 != keys(at - 1) >> 32
    }
    def counts(from: Int, until: Int) = {
      val rows = new Array[Int](classes)
      var at = from
      while (at < until) {
        rows(labels(keys(at).toInt)) += 1
        at += 1
      }
      rows
    }
    def startNear(at: Int, after: Boolean) = {
      val found = Arrays.binarySearch(starts, at.max(0).min(keys.length))
      starts(if (found >= 0) found else if (after) -found - 1 else -found - 2)
    }
    (1 until starts.length - 2).filter(run => starts(run + 1) - starts(run) >= LeastRows).flatMap { run =>
      val (from, until) = (starts(run), starts(run + 1))
      val (own, reach) = (counts(from, until), (until - from).max(LeastNeighbours))
      val sides =
        Seq(counts(startNear(from - reach, after = false), from), counts(until, startNear(until + reach, after = true)))
      val gain = sides.map(gainApart(own, _)).min
      Some(gain -> values(keys(from).toInt)).filter(_._1 > LeastGain)
    }
  }

  /** The entropy that is saved by telling these two groups of rows apart, given their classes. */
  private def gainApart(own: Array[Int], other: Array[Int]): Double = {
    def term(rows: Int) = if (rows < 2) 0.0 else rows * StrictMath.log(rows.toDouble)
    def joining(first: Int, second: Int) =
      if (first == 0 || second == 0) 0.0 else term(first + second) - term(first) - term(second)
    own.indices.foldLeft(joining(own.sum, other.sum))((gain, label) => gain - joining(own(label), other(label)))
  }
}
