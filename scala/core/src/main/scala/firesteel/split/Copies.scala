package firesteel.split

import firesteel.read.{Cells, Names}

/** Gives rows one position if they have the same values in `columns`, whatever their labels, so that a [[Holdout]] puts
  * them in one split. Values are compared as the model gets them: as 32-bit numbers, and in any letter case.
  */
private[firesteel] final class Copies(reading: Reading, columns: Seq[String], seed: Long) extends Serializable {
  private val isRaw = reading.rawColumns > 0
  private val counts = reading.columns.map(columns.toSet).toArray
  private val names = reading.columns.map(Names.key(_).hashCode).toArray

  def positions(batch: Batch): Array[Int] = {
    val (salt, words) = (RowOrder.mix(seed), batch.words.map(LetterCase.lower(_).hashCode))
    Array.tabulate(batch.rows) { row =>
      var (sum, at) = (salt, batch.offsets(row))
      while (at < batch.offsets(row + 1)) {
        val (cell, column) = (batch.cells(at), at - batch.offsets(row))
        val place = if (isRaw) names(column) else if (batch.indices.length > 0) batch.indices(at) else column
        // A vector is the same whether or not it stores its zeros.
        if (if (isRaw) counts(column) else cell != 0)
          sum += RowOrder.mix(
            salt + (place.toLong << 32) + (if (Cells.isWord(cell)) words(cell - Cells.Word) else cell)
          )
        at += 1
      }
      (RowOrder.mix(sum) >>> 33).toInt
    }
  }
}
