package firesteel.fit

import scala.collection.mutable

/** A step in a column: an input that is 0 up to `below`, and 1 from `above`. */
private[firesteel] final case class Threshold(column: Int, below: Float, above: Float)

/** Finds the places at which a decision tree cuts numeric columns. A network is slow to learn a sharp step within a
  * quantile bin, such as the edge of a range of ports, and trees owe much of their lead on tables to those.
  *
  * The tree grows best first, by entropy. All its sums are whole numbers, so the order of rows cannot break a tie.
  *
  * @param columns
  *   `[columns, rows]`, with NaN for a missing value
  */
private[firesteel] final class Thresholds(columns: Array[Array[Float]], labels: Array[Int], classes: Int) {
  import Thresholds._

  /** `n ln n`, in units of `1 / Nat`. */
  private val entropy =
    Array.tabulate(labels.length + 1)(n => if (n == 0) 0L else (n * StrictMath.log(n.toDouble) * Nat).round)

  /** For each column, every row as its value's sortable bits above its number. Each node owns one range of all of
    * these, in which its rows ascend by value.
    */
  private val sorted: Array[Array[Long]] = Parallel.map(columns.toSeq)(byValue).toArray

  private val goesLeft = new Array[Boolean](labels.length)

  /** At most `most`, the most telling first. */
  def find(most: Int): Vector[Threshold] = {
    val found = mutable.Buffer.empty[Threshold]
    val open = mutable.PriorityQueue.empty[Split](Ordering.by((split: Split) => (split.gain, split.from)))
    open ++= best(0, labels.length, depth = 0)
    while (open.nonEmpty && found.size < most) {
      val split = open.dequeue()
      def value(at: Int) = columns(split.column)(sorted(split.column)(at).toInt)
      val (below, above) = (value(split.at - 1), value(split.at))
      val isKnown = found.exists(old => old.column == split.column && below <= old.below && old.above <= above)
      // One over the width must be a finite Float. A missing value has no width, and an input of its own.
      if (!isKnown && above - below > 1e-30 && above - below < 1e30) found += Threshold(split.column, below, above)
      if (split.depth < MostDepth) {
        partition(split)
        open ++= best(split.from, split.at, split.depth + 1) ++ best(split.at, split.until, split.depth + 1)
      }
    }
    found.toVector
  }

  /** Nothing unless the gain pays for naming one split among all that were tried, which keeps noise out. */
  private def best(from: Int, until: Int, depth: Int): Option[Split] = {
    val counts = new Array[Int](classes)
    (from until until).foreach(at => counts(labels(sorted(0)(at).toInt)) += 1)
    val price = (StrictMath.log((until - from).toDouble * columns.length) * Nat).round
    if (counts.count(_ > 0) < 2) None
    else Some(byColumn(until - from)(bestIn(_, from, until, depth, counts)).maxBy(_.gain)).filter(_.gain > price)
  }

  private def byColumn[T](rows: Int)(work: Int => T): Seq[T] =
    if (rows < LeastSharedRows) columns.indices.map(work) else Parallel.map(columns.indices)(work)

  /** A column with one value in a node cannot split it, nor any node below, so its rows need no order there. The first
    * column's always have one, because they name the node's rows.
    */
  private def varies(column: Int, from: Int, until: Int): Boolean =
    sorted(column)(from) >> 32 != sorted(column)(until - 1) >> 32

  private def bestIn(column: Int, from: Int, until: Int, depth: Int, counts: Array[Int]): Split = {
    val (keys, left, entropy, labels) = (sorted(column), new Array[Int](classes), this.entropy, this.labels)
    // The change in the sum of `entropy` over both sides' classes, as rows move to the left.
    var change = 0L
    var most = 0L
    var place = from
    var at = if (varies(column, from, until)) from + 1 else until
    while (at < until) {
      val label = labels(keys(at - 1).toInt)
      val moved = left(label)
      val staying = counts(label) - moved
      change += entropy(moved + 1) - entropy(moved) + entropy(staying - 1) - entropy(staying)
      left(label) = moved + 1
      if (keys(at) >> 32 != keys(at - 1) >> 32) {
        val gain = change + entropy(until - from) - entropy(at - from) - entropy(until - at)
        if (gain > most) {
          most = gain
          place = at
        }
      }
      at += 1
    }
    Split(most, column, from, place, until, depth)
  }

  private def partition(split: Split): Unit = {
    (split.from until split.until).foreach(at => goesLeft(sorted(split.column)(at).toInt) = at < split.at)
    val _ = byColumn(split.until - split.from) { column =>
      if (column == 0 || varies(column, split.from, split.until)) partition(sorted(column), split)
    }
  }

  private def partition(keys: Array[Long], split: Split): Unit = {
    val (spare, goesLeft) = (new Array[Long](split.until - split.at), this.goesLeft)
    var lefts = split.from
    var rights = 0
    var at = split.from
    while (at < split.until) {
      val key = keys(at)
      if (goesLeft(key.toInt)) {
        keys(lefts) = key
        lefts += 1
      } else {
        spare(rights) = key
        rights += 1
      }
      at += 1
    }
    System.arraycopy(spare, 0, keys, lefts, rights)
  }
}

private object Thresholds {
  private val Nat = 65536.0

  /** A smaller node is not worth waking other threads for. */
  private val LeastSharedRows = 2000

  /** Each level reads the whole sample at worst, so this bounds the time. */
  private val MostDepth = 24

  /** The rows `from until at` go to the left, and `at until until` to the right. */
  private final case class Split(gain: Long, column: Int, from: Int, at: Int, until: Int, depth: Int)

  /** Every row as its value's sortable bits above its number, ascending. A radix sort on those bits alone is several
    * times quicker than a comparison sort, and it keeps equal values in the order of their rows.
    */
  def byValue(values: Array[Float]): Array[Long] = {
    var (keys, spare) = (new Array[Long](values.length), new Array[Long](values.length))
    var row = 0
    while (row < keys.length) {
      keys(row) = sortable(values(row)).toLong << 32 | row
      row += 1
    }
    for (shift <- Seq(32, 43, 54)) {
      scatter(keys, spare, shift)
      val done = spare
      spare = keys
      keys = done
    }
    keys
  }

  /** One pass of the radix sort, on the 11 bits from `shift`. */
  private def scatter(from: Array[Long], to: Array[Long], shift: Int): Unit = {
    def digit(key: Long) = ((key ^ Long.MinValue) >>> shift).toInt & 2047
    val starts = new Array[Int](2049)
    var at = 0
    while (at < from.length) {
      starts(digit(from(at)) + 1) += 1
      at += 1
    }
    (1 until starts.length).foreach(digit => starts(digit) += starts(digit - 1))
    at = 0
    while (at < from.length) {
      val place = digit(from(at))
      to(starts(place)) = from(at)
      starts(place) += 1
      at += 1
    }
  }

  /** Ordered as the numbers are. A missing value comes first, since a step is 0 for it. */
  private def sortable(value: Float): Int =
    if (value.isNaN) Int.MinValue
    else {
      val bits = java.lang.Float.floatToIntBits(value + 0f)
      if (bits < 0) bits ^ Int.MaxValue else bits
    }
}
