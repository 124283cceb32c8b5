package firesteel.ml

import java.util.Arrays

import firesteel.bridge.{Records, ScoreNative, Wire}
import firesteel.model.{Picker, StoredModel, Watch}
import org.apache.spark.broadcast.Broadcast
import org.apache.spark.sql.functions.col
import org.apache.spark.sql.types.{DataType, StructType}
import org.apache.spark.sql.{DataFrame, Encoders, Row}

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
  def score(rows: Iterator[Row]): Iterator[(Row, Score)] =
    Records.beside(rows, picker.width)(picker.record)((taken, records) =>
      taken.zip(model.using(scored(_, records, taken)))
    )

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

private[firesteel] object Scorer {

  /** Adds a struct of the `prediction` and the `score`, which is null for a row that cannot be scored. */
  def added(model: StoredModel, rows: DataFrame, name: String): DataFrame = {
    val result = rows.schema.add(name, "struct<prediction: double, score: double>")
    transform(rows.sparkSession.sparkContext.broadcast(model), rows, result, identity, _ => false) { score =>
      Array(Row(score.prediction, score.attack))
    }
  }

  /** @param result the columns of `rows`, and then those of `values`
    * @param named gives a schema the names that the model knows
    */
  def transform(
      model: Broadcast[StoredModel],
      rows: DataFrame,
      result: StructType,
      named: StructType => StructType,
      explains: Score => Boolean
  )(
      values: Score => Array[Any]
  ): DataFrame = {
    val framed = model.value.encoder.frame(rows)
    val (names, picker) = (framed.schema.fieldNames, Picker(model.value.encoder, named(framed.schema)))
    val kept = if (names.startsWith(rows.columns)) rows.columns.indices.toArray else rows.columns.map(names.indexOf(_))
    val width = result.size
    val scored = framed.mapPartitions { some =>
      new Scorer(model.value, picker, None, explains).score(some).map { case (row, score) =>
        val all = new Array[Any](width)
        kept.indices.foreach(place => all(place) = row.get(kept(place)))
        val own = if (score.prediction.isNaN) Array.empty[Any] else values(score)
        own.indices.foreach(place => all(kept.length + place) = own(place))
        Row.fromSeq(all.toSeq)
      }
    }(Encoders.row(result))
    // mapPartitions drops the columns' metadata. They are picked by place, since a join can leave two with one name.
    scored
      .toDF(result.indices.map(place => s"_$place"): _*)
      .select(result.zipWithIndex.map { case (field, place) => col(s"_$place").as(field.name, field.metadata) }: _*)
  }
}
