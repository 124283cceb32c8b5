package firesteel.fit

import firesteel.read.{Addresses, Dates}

/** The columns that the first release left out. Its checkpoints do not list them, so these rules may never change. */
private[fit] object FirstLeaks {
  private val LeastRows = 100

  def reason(column: Profile, isFirst: Boolean, inputRows: Long, classes: Int): Option[String] = {
    def mostly(test: String => Boolean) =
      column.wordRows > column.numberRows && column.words
        .filter(word => test(word._1))
        .map(_._2)
        .sum >= 0.9 * column.wordRows
    def allDiffer = column.values >= 0.99 * column.rows && column.isWhole
    def counts = column.numbers.size > 0 && column.numbers.values.last - column.numbers.values.head < 2.0 * inputRows
    def restates = column.values <= math.min(256, column.rows / 10) && {
      val table = column.contingency(classes)
      Evidence.determines(table, column.rows) || Evidence.determines(table.transpose, column.rows)
    }
    if (mostly(Addresses.isAddress)) Some(Leaks.Address)
    else if (mostly(Dates.isDate)) Some(Leaks.Date)
    else if (allDiffer && new Hints(column.name).ofId) Some(Leaks.Id)
    else if (column.rows < LeastRows) None
    else if (allDiffer && isFirst && counts) Some(Leaks.Id)
    else if (!column.looksNumeric && column.words.size > 0.5 * column.rows) Some(Leaks.Text)
    else Some(Leaks.Label).filter(_ => restates)
  }
}
