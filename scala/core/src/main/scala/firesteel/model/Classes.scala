package firesteel.model

import scala.util.Try

import firesteel.read.{Cells, Limits, Names}
import firesteel.{Config, Counts, FiresteelException}

/** The classes of a model, and how labels name them. Regression has none, and gives every row the code 0.
  *
  * @param indexed
  *   whether a whole number is a position in `names`, as in MLlib
  * @param leftOut
  *   labels whose rows are not used, because their class is too small
  * @param unseen
  *   classes that training lacks; they follow `names`
  * @param harmless
  *   for an anomaly model, the patterns of the labels that are its first class
  */
private[firesteel] final case class Classes(
    names: Vector[String],
    indexed: Boolean,
    leftOut: Vector[String],
    unseen: Vector[String] = Vector.empty,
    harmless: Seq[String] = Nil
) {
  @transient private lazy val excluded = leftOut.map(Names.fold).toSet
  @transient private lazy val byName = Classes.positions(names)
  @transient private lazy val byUnseenName = Classes.positions(unseen)

  def all: Vector[String] = names ++ unseen

  /** The codes that training rows can have. */
  def codes: Range = 0 until names.size.max(1)

  /** -1 for a label that is left out. */
  def code(label: String): Int =
    if (excluded(Names.fold(label))) -1
    else known(label).orElse(byUnseenName.get(Names.fold(label)).map(_ + names.size)).getOrElse(-1)

  /** Gives the labels that are not classes yet a place after them. */
  def including(labels: Map[String, Long], column: String): Classes = {
    val others = labels.filter { case (label, _) => known(label).isEmpty && !excluded(Names.fold(label)) }
    val extra = Classes.ordered(others).map(label => if (names.contains(label)) s"label $label" else label)
    if (names.size + extra.size > Limits.Classes) throw Classes.tooMany(column)
    copy(unseen = extra)
  }

  /** Among `all`. */
  def benign(config: Config): Seq[Int] = if (harmless.nonEmpty) Seq(0) else Benign(config, names, unseen, leftOut)

  /** With a class for each of these training labels that has none. Those that are `small` are left out. */
  def grown(labels: Map[String, Long], small: Vector[String], column: String): Classes = {
    val added = copy(leftOut = small.filter(known(_).isEmpty)).including(labels, column)
    val indices = added.unseen.flatMap(Classes.index).filter(_ => indexed)
    if (indices.exists(_ >= Limits.Classes)) throw Classes.tooMany(column)
    val numbered = (names.size to (indices :+ -1).max).map(_.toString)
    added.copy(names = names ++ numbered ++ added.unseen.filterNot(numbered.contains), unseen = Vector.empty)
  }

  /** For classes that may be the values of a quantity. */
  def onNumbers(column: String): Option[String] =
    Some(s"The label $column has ${names.size} different numbers, and each is taken as a class. ${Classes.ForNumbers}.")
      .filter(_ => names.size > Classes.ManyNumbers && names.forall(name => Try(BigDecimal(name)).isSuccess))

  /** @param labels all of the training input, of which a run may withhold one */
  def withUnknown(labels: Iterable[String]): Classes = {
    val taken = (names ++ labels).map(Classes.key).toSet
    val name = Unknown.Names.find(!taken(_)).getOrElse {
      throw FiresteelException(s"training.novelty adds the class ${Unknown.Names.last}, which the rows have: rename it")
    }
    copy(names = names :+ name)
  }

  private def known(label: String): Option[Int] =
    if (names.isEmpty || harmless.nonEmpty && Benign.matching(harmless, Seq(label)).nonEmpty) Some(0)
    else Classes.index(label).filter(_ => indexed).fold(byName.get(Names.fold(label)))(Some(_).filter(_ < names.size))
}

private[firesteel] object Classes {
  val OfRegression: Classes = Classes(Vector.empty, indexed = false, Vector.empty)

  val ForNumbers: String = "To predict a number, set training.task=regression, or use NeuralRegressor"

  /** Of an anomaly model. */
  val OfAnomalies: Vector[String] = Vector("benign", "anomaly")

  private val Plain = new Cells(Nil)
  private val ManyNumbers = 50

  /** @param labels
    *   the rows of each label in training
    * @param input
    *   the same before any rows were held out
    * @param declared
    *   names from an indexer or from a column's metadata
    */
  def fit(
      labels: Map[String, Long],
      input: Map[String, Long],
      declared: Option[Vector[String]],
      indexed: Boolean,
      column: String,
      config: Config
  ): Classes = {
    val leftOut = small(input, config)
    val isSmall = leftOut.map(Names.fold).toSet
    val kept = labels.filter { case (label, _) => !isSmall(Names.fold(label)) }
    val present = ordered(kept)
    val names = if (indexed) byIndex(present, declared, column) else declared.fold(present)(completed(_, present))
    if (present.size < 2) {
      val found = present.headOption.fold("no class")(only =>
        s"only one class, ${index(only).filter(_ => indexed).fold(only)(names)},"
      )
      val remedy =
        if (kept.size < labels.size) "Lower data_source.min_class_size"
        else "Add rows of another class, or check data_source.label_column"
      throw FiresteelException(s"the training rows have $found in the column $column; a classifier needs two. $remedy")
    }
    Classes(names, indexed, leftOut)
  }

  /** Rows without a label are benign to an anomaly model. */
  def ofAnomalies(config: Config): Classes = {
    val harmless = config.dataSource.benignLabel.getOrElse(Benign.Usual ++ Seq("0", "false"))
    Classes(OfAnomalies, indexed = false, Vector.empty, harmless = (OfAnomalies.head +: harmless).distinct)
  }

  /** The classes below `data_source.min_class_size`. */
  def small(input: Map[String, Long], config: Config): Vector[String] = {
    val sizes = Counts.summed(input.iterator.map { case (label, rows) => Names.fold(label) -> rows })
    ordered(input.filter { case (label, _) => sizes(Names.fold(label)) < config.dataSource.minClassSize })
  }

  def tooMany(label: String): FiresteelException = FiresteelException(
    s"the label column $label has more than ${Limits.Classes} classes, which is the limit. " +
      s"Check data_source.label_column. $ForNumbers"
  )

  /** In proportion to `rows` to the power of `-exponent`, with a mean of 1 over all rows. */
  def weights(rows: Seq[Long], exponent: Double): Array[Float] = weighted(rows, math.pow(_, -exponent))

  /** Lifts only the classes with under a 500th of the rows. Weights among the common classes would buy recall with
    * false alarms, but a rare class has too few rows to cause many.
    */
  def rareWeights(rows: Seq[Long]): Array[Float] = weighted(rows, count => 1 / math.sqrt(count.min(rows.sum / 500.0)))

  private def weighted(rows: Seq[Long], weight: Double => Double): Array[Float] = {
    val raw = rows.map(count => if (count == 0) 0.0 else weight(count.toDouble))
    val scale = rows.sum / raw.zip(rows).map { case (weight, count) => weight * count }.sum
    raw.map(weight => (weight * scale).toFloat).toArray
  }

  def index(label: String): Option[Int] = if (label.forall(_.isDigit)) Try(label.toInt).toOption else None

  def key(name: String): String = Names.fold(Plain.label(name).getOrElse(name))

  /** The groups of labels that are one class, each with its commonest spelling first. */
  def spellings(labels: Map[String, Long]): Vector[Vector[String]] =
    labels.keys.toVector.groupBy(Names.fold).values.toVector.map(_.sortBy(label => (-labels(label), label)))

  /** Numbers ascend; names go by frequency, as `StringIndexer` has them. */
  private def ordered(labels: Map[String, Long]): Vector[String] = {
    val classes = spellings(labels)
    if (classes.forall(same => Try(BigDecimal(same.head)).isSuccess)) classes.map(_.head).sortBy(BigDecimal(_))
    else classes.sortBy(same => (-same.map(labels).sum, same.head)).map(_.head)
  }

  private def positions(names: Seq[String]): Map[String, Int] = names.map(key).zipWithIndex.reverse.toMap

  private def completed(declared: Vector[String], present: Vector[String]): Vector[String] = {
    val known = positions(declared)
    declared ++ present.filterNot(label => known.contains(Names.fold(label)))
  }

  private def byIndex(present: Vector[String], declared: Option[Vector[String]], column: String): Vector[String] = {
    val limit = declared.fold(Limits.Classes)(_.size)
    present.find(!index(_).exists(_ < limit)).foreach { label =>
      val remedy =
        if (declared.isEmpty) s"Index the labels, or cast them to strings. ${Classes.ForNumbers}"
        else "Use the indexer that made them"
      throw FiresteelException(
        s"the column $column has the label $label, which is no index from 0 to ${limit - 1}. $remedy"
      )
    }
    declared.getOrElse(Vector.tabulate((present.flatMap(index) :+ 0).max + 1)(_.toString))
  }
}

/** The class that `training.novelty` adds. */
private[firesteel] object Unknown {

  /** It has the second name where a real class has the first. */
  val Names: Seq[String] = Seq("unknown", "unknown (novel)")

  def among(classes: Seq[String]): Option[Int] = Names.reverse.map(classes.map(Classes.key).indexOf(_)).find(_ >= 0)
}
