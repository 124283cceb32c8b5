package firesteel.fit

import java.util.Arrays

import firesteel.read.Cells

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
      val values = column.numbers.values
      // Of the labels that each value has.
      val (least, most) = (values.map(_ => Float.MaxValue), values.map(_ => -Float.MaxValue))
      for (row <- 0 until column.rows if Cells.isNumber(column.cell(row))) {
        val at = Arrays.binarySearch(values, Cells.number(column.cell(row)))
        least(at) = math.min(least(at), column.targets(row))
        most(at) = math.max(most(at), column.targets(row))
      }
      def inOrder(before: Int, after: Int) =
        (1 until values.length).forall(at => most(at - before) <= least(at - after))
      (inOrder(1, 0) || inOrder(0, 1)) && least.distinct.length >= LeastValues
    }
}
