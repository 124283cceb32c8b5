package firesteel.fit

import firesteel.model.Reference

private[firesteel] object ReferenceFit {
  private val Bins = 10

  def apply(column: Profile, fit: ColumnFit, benign: Seq[Int]): Reference.Column = {
    def counted(profile: Profile): Counted = fit.vocabulary.fold(profile.numbers) { known =>
      val codes = known.values.zipWithIndex.toMap
      val byCode = profile.categories.groupBy { case (text, _) => codes.getOrElse(text, known.unknown) }
      Counted(byCode.toVector.sortBy(_._1).map { case (code, same) => code.toFloat -> same.map(_._2).sum })
    }
    val usual = Some(benign).filter(_.nonEmpty).map(column.ofClasses).filter(_.rows > 0).getOrElse(column)
    val typical = Some(counted(usual)).filter(2 * _.total > usual.rows).map { own =>
      if (fit.vocabulary.isDefined) own.values(own.rows.indexOf(own.rows.max)) else own.reaching(2 * _ > own.total)
    }
    val values = counted(column)
    val bins = binned(values, column.rows)
    val rows = bins.map(_._2.toLong) ++ Seq(0L, (column.rows - bins.map(_._2).sum).toLong)
    Reference.Column(typical.map(_.toDouble).toArray, bins.map(_._1.toDouble).toArray, rows.toArray)
  }

  /** The last value and the rows of each bin. The first is empty, and takes what lies below all values. A common value
    * has a bin of its own and the others share ten, so a column that is mostly 0 still shows where the rest moves.
    */
  private def binned(counted: Counted, all: Int): Seq[(Float, Int)] = {
    def isCommon(rows: Int) = rows * Bins >= all
    val share = counted.where(at => !isCommon(counted.rows(at))).total / Bins
    val bins = Vector.newBuilder[(Float, Int)]
    var (open, last) = (0, 0f)
    for (at <- 0 until counted.size) {
      val value = counted.values(at)
      val rows = counted.rows(at)
      if (isCommon(rows) && open > 0) {
        bins += last -> open
        open = 0
      }
      open += rows
      last = value
      if (isCommon(rows) || open > share) {
        bins += value -> open
        open = 0
      }
    }
    if (open > 0) bins += last -> open
    counted.values.headOption.toSeq.map(first => Math.nextDown(first).max(-Float.MaxValue) -> 0) ++ bins.result()
  }
}
