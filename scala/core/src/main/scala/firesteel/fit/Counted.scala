package firesteel.fit

import firesteel.split.Ints

/** Distinct numbers in ascending order, with the rows of each. There may be very many, so none is boxed. */
private[firesteel] final class Counted(val values: Array[Float], val rows: Array[Int]) {
  def size: Int = values.length

  val total: Int = sum(rows(_).toDouble).toInt

  def sum(term: Int => Double): Double = {
    var (all, at) = (0.0, 0)
    while (at < size) {
      all += term(at)
      at += 1
    }
    all
  }

  /** Those at the places that pass. */
  def where(passes: Int => Boolean): Counted = {
    val places = Ints.where(size)(passes)
    val some = new Array[Float](places.length)
    some.indices.foreach(at => some(at) = values(places(at)))
    new Counted(some, Ints.picked(rows, places))
  }

  /** The first number up to which there are enough rows, or else the last. */
  def reaching(isEnough: Int => Boolean): Float = {
    var (reached, at) = (rows(0), 0)
    while (at < size - 1 && !isEnough(reached)) {
      at += 1
      reached += rows(at)
    }
    values(at)
  }

  /** The mean and the sample deviation. */
  def moments(transform: Double => Double): (Double, Double) = {
    val all = new Array[Double](size)
    all.indices.foreach(at => all(at) = transform(values(at).toDouble))
    val mean = sum(at => all(at) * rows(at)) / total.max(1)
    val squares = sum(at => (all(at) - mean) * (all(at) - mean) * rows(at))
    (mean, if (where(rows(_) > 0).size < 2) 0.0 else math.sqrt(squares / (total - 1)))
  }
}

private[fit] object Counted {
  def apply(all: Seq[(Float, Int)]): Counted = new Counted(all.map(_._1).toArray, all.map(_._2).toArray)
}
