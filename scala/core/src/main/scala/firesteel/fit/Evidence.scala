package firesteel.fit

import java.util.Arrays

import firesteel.read.Cells
import firesteel.split.Ints

/** What a panel's rows show of one column: whether it follows their order, and how well it gives their label. */
private[fit] final class Evidence(val column: Profile, panel: Panel) {
  private val rows = panel.rows.length

  /** Each row's value as a rank: the numbers in ascending order, then the words and the missing value. */
  private val (codes, ranked, values) = {
    val (keys, ranks) = (new Array[Long](rows), new Array[Int](rows))
    keys.indices.foreach(row => keys(row) = column.key(panel.rows(row)))
    val distinct = Evidence.distinct(keys)
    keys.indices.foreach(row => ranks(row) = Arrays.binarySearch(distinct, keys(row)))
    (ranks, -Arrays.binarySearch(distinct, Profile.FirstWordKey - 1) - 1, distinct.length)
  }

  private val (order, starts) = Goal.sorted(codes, values)

  /** A row of the sample that has this value. */
  private def example(code: Int) = panel.rows(order(starts(code)))

  /** Whether a rank is that of a number which does not stand for "none". */
  private val isSet =
    Array.tabulate(values)(code => code < ranked && !Evidence.isPlaceholder(column.exact(example(code))))
  private val setRanks = Ints.where(ranked)(isSet(_))

  /** The distinct numbers of those ranks, ascending and exact. */
  lazy val numbers: Array[Double] = {
    val all = new Array[Double](setRanks.length)
    all.indices.foreach(at => all(at) = column.exact(example(setRanks(at))))
    all
  }

  private lazy val setRows = Ints.picked(order, Ints.where(rows)(at => isSet(codes(order(at)))))

  /** Of the rows that have one of `numbers`, of which there must be some. */
  def quantile(share: Double): Double = column.exact(panel.rows(setRows((share * setRows.length).toInt)))

  /** Of all rows, those with one of `numbers` that passes. */
  def share(passes: Double => Boolean): Double =
    setRanks.indices
      .filter(at => passes(numbers(at)))
      .map(at => starts(setRanks(at) + 1) - starts(setRanks(at)))
      .sum / rows.toDouble

  /** Distinct numbers for each row that has one. A thinned column repeats less, so the whole sample is asked. */
  def variety: Double = {
    val own = setRanks.length.toDouble / setRows.length.max(1)
    val all = column.numberRows.toDouble * setRows.length / starts(ranked).max(1)
    if (own < 0.5) own else own.min(column.exactValues / all)
  }

  /** The difference between the largest and the smallest number, exact even beyond 2^53. */
  def span: Double = {
    val (first, last) = (example(0), example(ranked - 1))
    val rough = column.exact(last) - column.exact(first)
    if (column.exact(first) > 1e15 && rough < 1e15) (column.key(last) - column.key(first)).toDouble else rough
  }

  def neverRepeats: Boolean = values >= 0.99 * rows

  /** The panel's rows by this column, if it holds numbers, or dates that begin with the year. */
  def asLine: Option[Line] =
    if (2 * setRows.length > rows) Some(panel.line(setRows))
    else {
      def text(row: Int) = column.text(panel.rows(row))
      val dated =
        Ints.where(rows)(row => Cells.isWord(column.cell(panel.rows(row))) && text(row).take(4).forall(_.isDigit))
      Some(dated).filter(2 * _.length > rows).map(some => panel.line(some.sortBy(text)))
    }

  /** Whether its numbers keep rising, or keep falling, along the line. Each class is followed by itself, since in a
    * file that is sorted by class every useful column moves along it. Long strides see through rows that are a little
    * out of order, and short ones through a clock that starts again with each file.
    */
  def follows(line: Line): Boolean = setRanks.length > 2 &&
    Iterator.iterate(1)(_ * 2).takeWhile(stride => stride == 1 || stride * Evidence.LeastStrides <= rows).exists {
      stride =>
        var (ups, downs, runs) = (0, 0, 0)
        (0 until panel.classes).foreach { label =>
          var (last, at) = (-1, line.starts(label))
          val before = ups + downs
          while (at < line.starts(label + 1)) {
            val code = codes(line.byClass(at))
            if (isSet(code)) {
              if (last >= 0 && code > last) ups += 1 else if (code < last) downs += 1
              last = code
            }
            at += stride
          }
          if (ups + downs > before) runs += 1
        }
        val (steps, lead) = (ups + downs, math.abs(ups - downs))
        // In a random order, the number of rises has a variance of (steps + 2) / 12 in each run.
        val deviations = lead / 2.0 / math.sqrt((steps + 2 * runs) / 12.0)
        lead >= 0.75 * steps && deviations >= 5 && (stride == 1 || steps >= Evidence.LeastStrides)
    }

  /** Whether its words come in the order of the alphabet along the line, as a clock's do. */
  def textRises(line: Line): Boolean = {
    val texts = line.rows.map(panel.rows).filter(row => Cells.isWord(column.cell(row))).map(column.text)
    val steps = (1 until texts.length).map(at => texts(at).compareTo(texts(at - 1))).filter(_ != 0)
    steps.size >= Evidence.LeastStrides && steps.count(_ > 0) >= 0.875 * steps.size
  }

  /** How often it leaps over half of its values along the line, as a counter does when it starts again. */
  def restarts(line: Line): Int = {
    val all = Ints.picked(codes, line.rows).filter(isSet(_))
    (1 until all.length).count(at => 2 * math.abs(all(at) - all(at - 1)) > ranked)
  }

  /** With which it alone gives the label. */
  lazy val skill: Double = panel.label.skill(codes, values, ranked)

  /** With which it tells attacks from benign rows. */
  lazy val skillOfSide: Double = panel.side.fold(0.0)(_.skill(codes, values, ranked))

  /** With which its mere presence gives the label or the side. */
  def skillOfPresence: Double = if (column.missingRows == 0) 0
  else {
    val absent = Array.tabulate(rows)(row => if (column.cell(panel.rows(row)) == Cells.Missing) 1 else 0)
    (panel.side.toSeq :+ panel.label).map(_.skill(absent, 2, 0)).max
  }

  /** With which the class gives its value. A flag that a handful of rows have shows nothing. */
  lazy val skillOfLabel: Double = {
    val sizes = Goal.sizes(codes, values)
    if (panel.isRegression || values > panel.classes * 2 + 2 || rows - sizes.max < Evidence.LeastErrors) 0
    else new Goal.OfClasses(codes, sizes.map(_.toDouble)).skill(panel.labels, panel.classes, 0)
  }

  /** Whether, in the whole sample, it gives the class or the class gives it, with a thousandth of the errors of guessing. */
  def isLabelInAllRows: Boolean = (skill > 0.9 || skillOfLabel > 0.9) && {
    val table = column.contingency(panel.classes)
    Evidence.determines(table, column.rows) || Evidence.determines(table.transpose, column.rows)
  }
}

private[fit] object Evidence {

  /** A column that wanders can go one way for a few long strides. */
  private val LeastStrides = 24
  private val LeastErrors = 10

  /** What programs write where they have no value. */
  private def isPlaceholder(number: Double) =
    number == 0 || number == -1 || number == Int.MaxValue || number == 0xffffffffL.toDouble

  /** Ascending. */
  def distinct(keys: Array[Long]): Array[Long] = {
    val sorted = keys.clone()
    Arrays.sort(sorted)
    var (size, at) = (0, 0)
    while (at < sorted.length) {
      if (size == 0 || sorted(at) != sorted(size - 1)) {
        sorted(size) = sorted(at)
        size += 1
      }
      at += 1
    }
    Arrays.copyOf(sorted, size)
  }

  /** Whether a table's row gives its column, with a thousandth of the errors that guessing the commonest would make. */
  def determines(table: Array[Array[Int]], rows: Int): Boolean = {
    val guessing = rows - table.transpose.map(_.sum).max
    guessing >= LeastErrors && (rows - table.map(_.max).sum) * 1000L <= guessing
  }
}
