package firesteel.fit

import java.util.Arrays

import firesteel.split.Ints

/** What a sample of regression's labels tells about the columns. */
private[firesteel] object Targets {

  /** Thresholds and special values are found as for so many classes of equal size. */
  val Bands: Int = 16

  /** With fewer values, two columns can be in one order by chance. */
  private val LeastValues = 20

  /** Each row's band. Equal labels share one. */
  def bands(targets: Array[Float]): Array[Int] = {
    val sorted = targets.clone()
    Arrays.sort(sorted)
    // Of the ranks of its equals a label takes the middle one, so that a common value leaves the others their own bands.
    def below(value: Float) = {
      var (low, high) = (0, sorted.length)
      while (low < high)
        if (sorted((low + high) >>> 1) < value) low = ((low + high) >>> 1) + 1 else high = (low + high) >>> 1
      low.toLong
    }
    targets.map(value => ((below(value) + below(Math.nextUp(value))) * Bands / (2L * sorted.length)).toInt)
  }

  /** Whether the column only rises, or only falls, as the label rises: it is then the label in other units, or its
    * logarithm, or the like.
    */
  def restates(column: Profile): Boolean =
    column.numberRows > column.rows / 2 && column.numbers.size >= LeastValues && {
      val values = column.byRow
      val rows = Thresholds.byValue(values).map(_.toInt).filterNot(values(_).isNaN)
      val starts = Ints.where(rows.length)(at => at == 0 || values(rows(at)) != values(rows(at - 1)))
      val spans = starts.zip(starts.tail :+ rows.length).map { case (from, until) =>
        val own = rows.slice(from, until).map(column.targets)
        (own.min, own.max)
      }
      def ascend(all: Array[(Float, Float)]) = (1 until all.length).forall(at => all(at - 1)._2 <= all(at)._1)
      spans.map(_._1).distinct.length >= LeastValues && (ascend(spans) || ascend(spans.reverse))
    }
}
