package firesteel.fit

import firesteel.Config
import firesteel.read.Names

/** The inputs that one column gives. rust/model/src/encoder/description.rs defines what they compute. */
private[firesteel] final case class ColumnFit(
    name: String,
    vocabulary: Option[Vocabulary] = None,
    scaled: Option[Scaled] = None,
    edges: Seq[Float] = Nil,
    steps: Seq[Threshold] = Nil,
    oneHot: Seq[Float] = Nil,
    flagsMissing: Boolean = false
) {
  def width: Int =
    scaled.size + steps.size + math.max(0, edges.size - 1) + (if (oneHot.isEmpty) 0
                                                              else oneHot.size + 1) + (if (flagsMissing) 1
                                                                                       else 0)
}

/** A step in a column: an input that is 0 up to `below`, and 1 from `above`. */
private[firesteel] final case class Threshold(below: Float, above: Float)

/** The categories of a column. A value's code is its position, or `unknown`. */
private[firesteel] final case class Vocabulary(values: Seq[String], unknown: Int, matchCase: Boolean)

private[firesteel] final case class Scaled(log: Boolean, center: Float, factor: Float, limit: Float)

/** The `encoder` section, as it applies to one column. */
private[firesteel] final class ColumnSettings(
    encoder: Config.Encoding,
    own: Option[Config.Column],
    isDeclaredCategory: Boolean,
    val findsAnomalies: Boolean
) {
  val isNotebook: Boolean = encoder.preset == Config.Preset.Notebook
  val kind: Option[String] = own.flatMap(_.`type`).orElse(Some(Config.Kind.Category).filter(_ => isDeclaredCategory))
  val scaling: Option[String] = own.flatMap(_.scaling)
  val bins: Option[Int] = own.flatMap(_.bins)
  val categories: Option[Int] = own.flatMap(_.maxCategories)

  def shared(key: Config.Encoding => Int): Int = if (isNotebook) 0 else key(encoder)
}

private[firesteel] object ColumnFit {
  import Config.Scaling

  /** The numeric NetFlow columns that the notebook treats as categories. */
  private val NotebookCategories =
    Set("PROTOCOL", "L7_PROTO", "TCP_FLAGS", "CLIENT_TCP_FLAGS", "SERVER_TCP_FLAGS", "DNS_QUERY_TYPE").map(Names.key)
  private val NotebookRanks = 4096

  /** In deviations: one wild value must not swamp a model's first layer. */
  private val Limit = 8f
  private val NoLimit = 1e6f

  /** A logarithm that varies less than this is nearly linear, and only costs precision. */
  private val LeastLogDeviation = 0.05

  /** To an anomaly model, a small step from a nearly constant value must not count as a wild one. */
  private val MostFactor = 10f
  private val RowsPerBin = 32

  /** The rows that a number needs for an input of its own. */
  private val FrequentShare = 0.002
  private val FrequentRows = 20

  def apply(column: Profile, settings: ColumnSettings): ColumnFit = {
    val byName = settings.isNotebook && NotebookCategories(Names.key(column.name))
    val isCategory = settings.kind.fold(byName || !column.looksNumeric)(_ == Config.Kind.Category)
    if (!isCategory) number(column, settings)
    else if (settings.isNotebook) ranked(column, settings)
    else {
      // A value of one row is left to the shared input, which so learns what to make of new values.
      val common = column.categories.filter(_._2 > 1 || column.rows < 100)
      val values = common.take(math.max(1, settings.categories.getOrElse(settings.shared(_.maxCategories)))).map(_._1)
      val codes = (0 until math.max(1, values.size)).map(_.toFloat)
      ColumnFit(
        column.name,
        Some(Vocabulary(values, unknown = -1, column.matchCase)),
        oneHot = codes,
        flagsMissing = column.missingRows > 0
      )
    }
  }

  private def ranked(column: Profile, settings: ColumnSettings): ColumnFit = {
    val (known, rest) = column.categories.splitAt(settings.categories.getOrElse(NotebookRanks))
    val ranks = (known.map(_._2) :+ rest.map(_._2).sum).zipWithIndex.map { case (rows, rank) => rank.toFloat -> rows }
    ColumnFit(
      column.name,
      Some(Vocabulary(known.map(_._1), unknown = known.size, column.matchCase)),
      Some(scaled(Counted(ranks).moments(identity), Scaling.Deviation))
    )
  }

  private def number(column: Profile, settings: ColumnSettings): ColumnFit = {
    // Infinities were clamped on reading, and would distort every statistic.
    val finite = column.numbers.where(at => math.abs(column.numbers.values(at)) < Float.MaxValue)
    lazy val ofLogarithms = finite.moments(signedLog)
    val scaling = settings.scaling.getOrElse {
      if (settings.isNotebook) Scaling.Deviation
      else {
        val (mean, deviation) = ofLogarithms
        val isRareCount = settings.findsAnomalies && (deviation == 0 || mean.abs < 2)
        if (deviation < LeastLogDeviation && !isRareCount) Scaling.Standard else Scaling.Log
      }
    }
    val bins = settings.bins.getOrElse(math.min(settings.shared(_.bins.getOrElse(0)), column.numberRows / RowsPerBin))
    val most =
      settings.categories.getOrElse(if (column.isWhole && finite.size > 2) settings.shared(_.frequentValues) else 0)
    val frequent = finite.where(finite.rows(_) >= math.max(FrequentRows.toDouble, FrequentShare * column.rows))
    val moments = if (scaling == Scaling.Log) ofLogarithms else finite.moments(identity)
    ColumnFit(
      column.name,
      scaled = Some(scaled(moments, scaling)).map { own =>
        if (settings.findsAnomalies && own.log)
          own.copy(factor = if (finite.size < 2) MostFactor else own.factor.min(MostFactor))
        else own
      },
      edges = Some(edges(finite, bins)).filter(_.size > 2).getOrElse(Nil),
      oneHot = frequent.rows.indices.sortBy(-frequent.rows(_)).take(most).map(frequent.values(_)),
      flagsMissing = !settings.isNotebook && column.numberRows < column.rows
    )
  }

  private def signedLog(x: Double): Double = math.signum(x) * StrictMath.log1p(math.abs(x))

  private def scaled(moments: (Double, Double), scaling: String): Scaled = {
    val (mean, deviation) = moments
    val factor = if (deviation < 1e-30) 1f else (1 / deviation).toFloat
    scaling match {
      case Scaling.None => Scaled(log = false, 0, 1, Float.MaxValue)
      case Scaling.Deviation => Scaled(log = false, 0, factor, NoLimit)
      case _ => Scaled(scaling == Scaling.Log, mean.toFloat, factor, Limit)
    }
  }

  /** The quantiles that cut `numbers` into `bins`, without repeats. */
  private def edges(numbers: Counted, bins: Int): Seq[Float] =
    if (bins == 0 || numbers.size == 0) Nil
    else {
      val quantiles = (0 to bins).map(bin => numbers.reaching(_.toLong * bins >= numbers.total.toLong * bin))
      // One over a bin's width must be a finite Float.
      quantiles.tail.foldLeft(Vector(quantiles.head))((kept, edge) =>
        if (edge - kept.last > 1e-30) kept :+ edge else kept
      )
    }
}
