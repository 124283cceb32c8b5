package firesteel.ml

import java.util.Arrays

import scala.collection.mutable

import firesteel.Cleanup
import firesteel.bridge.{Records, ScoreNative, Wire}
import firesteel.prepare.{Picker, Watch}
import firesteel.train.StoredModel
import org.apache.spark.sql.Row
import org.apache.spark.sql.types.DataType

/** @param prediction the class's index or the number, or NaN if the row is malformed or gives no finite outputs
  * @param logits empty from a regressor, as are the probabilities
  * @param attack one less the probabilities of the benign classes; NaN from a model that has none
  * @param reasons the strongest first, if the row was explained: each a column's name, its value and its contribution
  */
private[firesteel] final case class Score(
    prediction: Double,
    logits: Array[Double],
    probabilities: Array[Double],
    attack: Double,
    reasons: Option[Seq[Row]] = None
)

private[firesteel] object Score {
  val Reasons: DataType = DataType.fromDDL("array<struct<column: string, value: string, contribution: double>>")
}

/** Has Rust score Spark's rows, a batch at a time.
  *
  * @param explains picks the rows that get reasons
  */
private[firesteel] final class Scorer(
    model: StoredModel,
    picker: Picker,
    watch: Option[Watch] = None,
    explains: Score => Boolean = _ => false
) {
  private val classes = model.classes.size

  /** Reads ahead by one batch. Each row keeps its place and gets its score. */
  def score(rows: Iterator[Row]): Iterator[(Row, Score)] = {
    val out = new Wire.Writer
    Iterator.continually(rows).takeWhile(_.hasNext).flatMap { _ =>
      val taken = mutable.ArrayBuffer.empty[Row]
      val picked = rows.map { row =>
        taken += row
        picker.record(row)
      }
      val scores =
        Cleanup.using(Records.next(picked, picker.width, out))(some => model.using(scored(_, some, taken.toSeq)))
      taken.iterator.zip(scores.iterator)
    }
  }

  private def scored(handle: Long, records: Records, rows: Seq[Row]): Array[Score] = {
    val in = new Wire.Reader(ScoreNative().score(handle, records.handle, picker.windowed))
    val (figures, attacks) = (in.doubles(), in.doubles())
    watch.foreach(_.add(in.text()))
    val scores = rows.iterator.zipWithIndex.map { case (row, place) =>
      val at = place * (1 + 2 * classes)
      def part(from: Int) = Arrays.copyOfRange(figures, from, from + classes)
      Score(
        if (picker.isMalformed(row)) Double.NaN else figures(at),
        part(at + 1),
        part(at + 1 + classes),
        attacks(place)
      )
    }.toArray
    val chosen = scores.indices.filter(row => !scores(row).prediction.isNaN && explains(scores(row))).toArray
    if (chosen.nonEmpty) {
      val found = new Wire.Reader(ScoreNative().explain(handle, records.handle, picker.windowed, chosen))
      def reasons() = Vector.fill(found.int())(Row(found.text(), found.optional(), found.value()))
      chosen.foreach(row => scores(row) = scores(row).copy(reasons = Some(reasons())))
    }
    scores
  }
}
