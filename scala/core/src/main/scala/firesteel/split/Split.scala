package firesteel.split

private[firesteel] object Part {
  final val Train = 0
  final val Validation = 1
  final val Test = 2
  val Names: Vector[String] = Vector("train", "validation", "test")
}

/** Which splits are taken out of the training input, 15% each. */
private[firesteel] final case class Holdout(validation: Boolean, test: Boolean) {
  def isEmpty: Boolean = !validation && !test

  /** Gives 14, 3 and 3 of every 20 rows to the splits. The first two train, so a tiny class is never held out whole. */
  def partAt(position: Int): Int = position % Holdout.Round match {
    case 2 | 9 | 16 if validation => Part.Validation
    case 4 | 10 | 17 if test => Part.Test
    case _ => Part.Train
  }
}

private[firesteel] object Holdout {
  final val Round = 20
}

/** Positions for the rows of a large input, which cost no shuffle and no pass: a row's place among the rows of its label,
  * in input order. Each round of 20 is turned by a seeded amount, so that no period in the input picks the split.
  *
  * @param before
  *   for each partition, the rows of each label in those before it
  */
private[firesteel] final class InputOrder(before: Vector[Map[String, Long]], seed: Long) extends Serializable {
  import Holdout.Round

  def attach(partition: Int, batches: Iterator[Batch]): Iterator[(Batch, Array[Int])] = {
    var seen = before(partition)
    batches.map { batch =>
      val (next, positions) = (batch.labelNames.map(seen.getOrElse(_, 0L)), new Array[Int](batch.rows))
      var row = 0
      while (row < positions.length) {
        positions(row) = position(next(batch.labels(row)))
        next(batch.labels(row)) += 1
        row += 1
      }
      seen ++= batch.labelNames.zip(next)
      (batch, positions)
    }
  }

  /** How many of a label's `rows` go to `part`. */
  def count(rows: Long, holdout: Holdout, part: Int): Long =
    rows / Round * (0 until Round).count(holdout.partAt(_) == part) +
      (rows - rows % Round until rows).count(place => holdout.partAt(position(place)) == part)

  private def position(place: Long): Int = {
    val round = place / Round
    val turn = if (round == 0) 0 else (RowOrder.mix(seed + RowOrder.mix(round)) >>> 1) % Round
    (round % (Int.MaxValue / Round) * Round + (place + turn) % Round).toInt
  }
}

private[firesteel] object InputOrder {

  /** Up to here, [[RowOrder]] is cheap enough, and the split does not depend on the order of the rows. */
  val FromRows: Long = 1000000
}
