package firesteel.fit

import firesteel.split.{Ints, RowOrder}

/** The few thousand rows of the sample on which every column is measured, in the order of the input.
  *
  * @param any a column of the sample, for its labels
  * @param sizes the training rows of each class; under regression, any number for each band
  * @param benign the classes that are no attack
  */
private[fit] final class Panel(any: Profile, columns: Int, sizes: Seq[Long], benign: Seq[Int]) {
  val classes: Int = sizes.size
  val isRegression: Boolean = any.targets.nonEmpty

  /** Their places in the sample. */
  val rows: Array[Int] = {
    val most = (Panel.Cells / columns).max(Panel.LeastRows).min(Panel.MostRows).toDouble
    val shares = Goal.sizes(any.labels, classes).map(size => (most / any.rows).max(most / classes / 4 / size.max(1)))
    Ints.where(any.rows)(row => (RowOrder.mix(row + 1L) >>> 11).toDouble / (1L << 53) < shares(any.labels(row)))
  }

  val labels: Array[Int] = Ints.picked(any.labels, rows)

  private def goalOf(labels: Array[Int], targets: => Array[Float]): Goal =
    if (isRegression) new Goal.OfNumbers(targets) else new Goal.OfClasses(labels, sizes.map(_.toDouble).toArray)

  val label: Goal = goalOf(labels, rows.map(any.targets))

  /** Attack or benign; without a benign class, two classes will do. The sides weigh the same, so that a column is seen to
    * give away even attacks that are rare.
    */
  val side: Option[Goal] = {
    val sides =
      if (isRegression || benign.isEmpty) Some(labels).filter(_ => classes == 2)
      else Some(Ints.picked(Array.tabulate(classes)(label => if (benign.contains(label)) 0 else 1), labels))
    sides.filter(Goal.sizes(_, 2).min >= Panel.LeastOfSide).map(new Goal.OfClasses(_, Array(1, 1)))
  }

  /** Of a row's place in the input. It takes the whole sample, since a burst of one class may be short. */
  def skillOfOrder: Double = goalOf(any.labels, any.targets).skill(Array.range(0, any.rows), any.rows, any.rows)

  /** The panel's rows in this order, apart by class. */
  def line(order: Array[Int]): Line = {
    val (places, starts) = Goal.sorted(Ints.picked(labels, order), classes)
    Line(order, Ints.picked(order, places), starts)
  }
}

private[fit] object Panel {
  private val Cells = 1 << 18
  private val LeastRows = 1000
  private val MostRows = 4096

  /** With fewer rows on one side, any column may part them from the rest. */
  private val LeastOfSide = 5
}

/** An order of a panel's rows: by their place in the input, or by their time.
  *
  * @param byClass the same rows, class after class; `starts` says where each class begins
  */
private[fit] final case class Line(rows: Array[Int], byClass: Array[Int], starts: Array[Int])
