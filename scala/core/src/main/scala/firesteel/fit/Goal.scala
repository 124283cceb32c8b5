package firesteel.fit

/** Something to predict about rows, and how well an arrangement of those rows predicts it.
  *
  * *Skill* is the share of the errors of guessing that a predictor avoids. A row is always predicted from other rows,
  * so noise has a skill of about 0 in a table of any size, however many values it has.
  */
private[fit] sealed abstract class Goal {

  /** The errors of giving every row the largest class, or the mean. */
  protected def guessing: Double

  /** Gives the errors of `order(from until until)`, at least two rows, when each is predicted by the others. */
  protected def binErrors(order: Array[Int]): (Int, Int) => Double

  /** The error of predicting `row` by `other`, or by guessing if that is -1. */
  protected def error(row: Int, other: Int): Double

  /** @param codes each row's value, below `values`
    * @param ordered the codes below this are in order, so that neighbours may be alike
    */
  final def skill(codes: Array[Int], values: Int, ordered: Int): Double = if (guessing <= 0) 0
  else {
    val (order, starts) = Goal.sorted(codes, values)
    val within = binErrors(order)
    def errors(least: Int) = {
      var (sum, boundary, from, code) = (0.0, 0.0, 0, 0)
      while (code < values) {
        val until = starts(code + 1)
        val closes = code + 1 >= ordered || until - from >= least || starts(code + 2) - until >= least
        if (closes && until > from) {
          if (until - from > 1) sum += within(from, until)
          else if (code >= ordered || from == 0) sum += error(order(from), -1)
          else {
            val own = error(order(from), order(from - 1))
            sum += own
            boundary = math.max(boundary, own)
          }
          from = until
        }
        code += 1
      }
      // The first row past a clean boundary is always missed, which in a small table would hide that boundary.
      sum - boundary
    }
    // The nearest row finds a clean boundary, and wide bins see through noise.
    val least = if (ordered > 2) errors(1).min(errors(math.sqrt(codes.length.toDouble).toInt)) else errors(1)
    (1 - least / guessing).max(0)
  }
}

private[fit] object Goal {

  /** The rows by ascending code, and where those of each code start. Rows of one code keep their order. */
  def sorted(codes: Array[Int], values: Int): (Array[Int], Array[Int]) = {
    val (order, starts) = (new Array[Int](codes.length), new Array[Int](values + 1))
    codes.indices.foreach(row => starts(codes(row) + 1) += 1)
    (0 until values).foreach(code => starts(code + 1) += starts(code))
    val next = starts.clone()
    codes.indices.foreach { row =>
      order(next(codes(row))) = row
      next(codes(row)) += 1
    }
    (order, starts)
  }

  def sizes(labels: Array[Int], classes: Int): Array[Int] = {
    val all = new Array[Int](classes)
    labels.indices.foreach(row => all(labels(row)) += 1)
    all
  }

  /** @param totals what all rows of each class weigh together */
  final class OfClasses(labels: Array[Int], totals: Array[Double]) extends Goal {
    private val rows = sizes(labels, totals.length)
    private val weights = Array.tabulate(totals.length)(label => totals(label) / rows(label).max(1))
    private val largest = totals.indices.maxBy(label => weights(label) * rows(label))

    protected val guessing: Double = totals.indices.filter(_ != largest).map(label => weights(label) * rows(label)).sum

    protected def error(row: Int, other: Int): Double =
      if (labels(row) == (if (other < 0) largest else labels(other))) 0 else weights(labels(row))

    protected def binErrors(order: Array[Int]): (Int, Int) => Double = {
      val counts = new Array[Int](totals.length)
      (from, until) => {
        (from until until).foreach(at => counts(labels(order(at))) += 1)
        var (all, first, second, one, at) = (0.0, 0.0, 0.0, 0.0, from)
        while (at < until) {
          val label = labels(order(at))
          val weight = counts(label) * weights(label)
          counts(label) = 0
          all += weight
          second = math.max(second, math.min(first, weight))
          if (weight > first) {
            first = weight
            one = weights(label)
          }
          at += 1
        }
        val lead = (first - one - second) / one
        all - first * (if (lead > 1e-6) 1 else if (lead > -1e-6) 0.5 else 0)
      }
    }
  }

  final class OfNumbers(targets: Array[Float]) extends Goal {
    private val mean = targets.foldLeft(0.0)(_ + _) / targets.length
    private def square(x: Double) = x * x

    protected val guessing: Double = targets.foldLeft(0.0)((sum, target) => sum + square(target - mean))

    protected def error(row: Int, other: Int): Double =
      square(targets(row) - (if (other < 0) mean else targets(other).toDouble))

    protected def binErrors(order: Array[Int]): (Int, Int) => Double = (from, until) => {
      var (sum, squares, at) = (0.0, 0.0, from)
      while (at < until) {
        sum += targets(order(at)) - mean
        squares += square(targets(order(at)) - mean)
        at += 1
      }
      val rows = (until - from).toDouble
      (squares - sum * sum / rows) * square(rows / (rows - 1))
    }
  }
}
