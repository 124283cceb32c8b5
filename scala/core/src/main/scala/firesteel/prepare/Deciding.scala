package firesteel.prepare

import firesteel.fit.{EncoderFit, Screening}
import firesteel.model.{Benign, Classes, Conventions, Encoder, Features, StoredModel, TextFeatures}
import firesteel.read.{Limits, Names}
import firesteel.split.{Holdout, Part, Source, Target, Unlabelled}
import firesteel.{Arguments, Config, Counts, FiresteelException, Json}
import org.apache.spark.ml.attribute.{Attribute, BinaryAttribute, NominalAttribute}
import org.apache.spark.sql.SparkSession
import org.apache.spark.sql.types.{NumericType, StructField}

/** Finds the classes and fits the encoder, for inputs that have been read. The first of `sources` has the training rows.
  *
  * @param earlier notices
  * @param indexer the class names of a saved `StringIndexerModel`
  * @param byMLlib whether numeric labels are MLlib's indices
  */
private[prepare] final class Deciding(
    spark: SparkSession,
    sources: Seq[Source],
    earlier: Seq[String],
    holdout: Holdout,
    indexer: Option[Vector[String]],
    byMLlib: Boolean,
    config: Config,
    start: Start
) {
  private val train = sources.head
  private val (reading, conventions) = (train.reading, start.conventions)
  private val field = train.field(reading.label)
  private val declared = indexer.orElse(field.flatMap(namesIn))

  /** The rows of each label in all inputs. */
  val inAll: Map[String, Long] = Counts.summed(sources.iterator.flatMap(_.tally.labels))

  /** The labels whose rows serve only for the test. */
  val withheld: Vector[String] =
    if (reading.findsAnomalies) inAll.keys.toVector.filter(Classes.ofAnomalies(config).code(_) != 0)
    else
      train.tally.labels.keys.toVector.filter { label =>
        val names = label +: declared.flatMap(all => Classes.index(label).flatMap(all.lift)).toSeq
        start.withheld.exists(name => names.map(Names.fold).contains(Names.fold(name)))
      }

  if (reading.findsAnomalies) {
    if (train.tally.labels.keys.forall(withheld.contains))
      throw FiresteelException(
        s"${train.table.name} has no benign row to learn from: its labels are ${Names.some(withheld.sorted)}. Name the " +
          "harmless ones in data_source.benign_label"
      )
    train.testAllOf(withheld.toSet)
  }

  def trainingLabels: Map[String, Long] =
    train.counts.collect { case ((Part.Train, label), count) => label -> count } -- withheld

  /** Where the config and the rows give a model of the very shape of that to start from, the run only takes its weights,
    * as it takes those of a file. Any other run updates it.
    */
  def decisions: Decisions = start.base.filter(_.encoder.features == reading.features).fold(fitted) { model =>
    val own =
      try if (start.baseFits && !reading.findsAnomalies && reading.hosts.isEmpty) Some(fitted) else None
      catch { case _: FiresteelException => None }
    def agrees(found: Decisions) =
      found.classes == model.classes && new Encoder(found.encoder.toString).hasShapeOf(model.encoder)
    own.filter(agrees).getOrElse(inherited(model))
  }

  private def copies = reading.columns.filter(_ => config.dataSource.split == Config.Split.Distinct && !holdout.isEmpty)

  private def fitted: Decisions = {
    val first = decide(copies)
    // To the model, rows are copies if they differ only in what it leaves out, which only a fit can tell.
    if (copies.nonEmpty && first.leftOut.nonEmpty) decide(copies.diff(first.leftOut.map(_._1))) else first
  }

  private def inherited(model: StoredModel): Decisions = {
    val unused = reading.columns.diff(model.encoder.names).filter(_ => model.encoder.isRaw)
    train.keepTogether(copies.diff(unused))
    val (encoder, classes) = Update.decisions(model, train, trainingLabels, config)
    val notices = Update.notice(model, classes) +: onSplit(None, copies)
    decided(encoder, classes, notices, copies.diff(unused))
      .copy(leftOut = unused.map(_ -> Screening.NotInherited), inherits = true)
  }

  private def decide(copiesBy: Seq[String]): Decisions = {
    train.keepTogether(copiesBy)
    val labels = trainingLabels
    val onBlanks = if (conventions.stopsAtBlanks) Unlabelled.check(train, config) else None
    val classes =
      if (reading.isRegression) Classes.OfRegression
      else if (reading.findsAnomalies) Classes.ofAnomalies(config)
      else {
        val indexed = areIndices(labels.keySet, field.get, declared, byMLlib, reading.features)
        Classes.fit(labels, train.tally.labels.toMap, declared, indexed, reading.label, config)
      }
    val target = if (reading.isRegression) Some(Target.fit(train, labels.values.sum)) else None
    val all = if (config.training.novelty) classes.withUnknown(train.tally.labels.keys) else classes
    val benign = all.including(inAll, reading.label).benign(config)
    val known = start.base.map(_.encoder).filter(_.isRaw).toSeq.flatMap(_.names)
    val fit = if (reading.rawColumns > 0) Some(EncoderFit(train, classes, labels, benign, known, config)) else None
    val notices = fit.toSeq.flatMap(_.notices) ++ onSplit(fit, copiesBy) ++ onBlanks ++
      Benign.notice(config, classes.names, benign) ++ classes.onNumbers(reading.label)
    decided(fitEncoder(classes, target, fit), all, notices, copiesBy)
      .copy(leftOut = fit.toSeq.flatMap(_.screening.leftOut), alone = fit.toSeq.flatMap(_.screening.alone))
  }

  private def decided(encoder: Encoder, classes: Classes, notices: Seq[String], copiesBy: Seq[String]) = Decisions(
    Decisions.Version,
    conventions == Conventions.First,
    config.training.seed,
    reading.columns,
    Json.parse(encoder.json),
    classes.names,
    leftOut = Nil,
    earlier ++ notices,
    alone = Nil,
    copiesBy,
    inherits = false
  )

  private def onSplit(fit: Option[EncoderFit], copiesBy: Seq[String]): Seq[String] =
    Seq("Rows with the same features are in the same split.")
      .filter(_ => copiesBy.nonEmpty) ++ train.reading.splitKey.map(_.notice).orElse {
      fit.flatMap(_.screening.clock).filter(_ => holdout.test && train.reading.features == Features.Columns).map {
        column =>
          s"The test rows were drawn at random from the same period as the training rows, so the score may flatter. To " +
            s"check it on the latest rows, set data_source.split=time data_source.split_by=${Arguments.quoted(column)}."
      }
    }

  /** The class names that `StringIndexer` leaves in its output column. */
  private def namesIn(field: StructField): Option[Vector[String]] =
    if (!field.dataType.isInstanceOf[NumericType] || !field.metadata.contains("ml_attr")) None
    else
      Attribute.fromStructField(field) match {
        case nominal: NominalAttribute =>
          nominal.values.map(_.toVector).orElse(nominal.numValues.map(Vector.tabulate(_)(_.toString)))
        case binary: BinaryAttribute => binary.values.map(_.toVector)
        case _ => None
      }

  private def areIndices(
      labels: Set[String],
      field: StructField,
      declared: Option[Vector[String]],
      byMLlib: Boolean,
      features: Features
  ): Boolean = {
    val small = labels.forall(Classes.index(_).exists(_ < Limits.Classes))
    if (!field.dataType.isInstanceOf[NumericType])
      small && declared.exists(names => !labels.subsetOf(names.map(Classes.key).toSet))
    else byMLlib || declared.isDefined || features == Features.Vectors && small && labels("0")
  }

  private def fitEncoder(classes: Classes, target: Option[Target], fit: Option[EncoderFit]): Encoder = {
    val shared = Seq[(String, Any)](
      "features" -> reading.features.kind,
      "names" -> fit.fold(reading.columns)(_.used.map(_.name)),
      "missing_values" -> config.dataSource.missingValues,
      "missing_words" -> reading.cells.missingWords,
      "label_column" -> reading.label,
      "indexed_labels" -> classes.indexed,
      "left_out_labels" -> classes.leftOut
    ) ++ reading.missingLabel.map("missing_label" -> _) ++
      config.dataSource.benignLabel.filter(_.exists(_.contains('*'))).map("benign_label" -> _) ++
      target.map("target" -> _) ++ Seq("rules" -> conventions.rules).filter(_._2 > 1) ++
      Seq("harmless_labels" -> classes.harmless).filter(_._2.nonEmpty) ++ reading.hosts.map("hosts" -> _)
    fit match {
      case Some(columns) =>
        val categories =
          for (column <- columns.used; words <- column.vocabulary)
            yield column.name -> Json.obj(
              Seq[(String, Any)]("values" -> words.values, "unknown" -> words.unknown) ++ Seq("match_case" -> true)
                .filter(_ => words.matchCase): _*
            )
        val own = Seq("categories" -> Json.obj(categories: _*), "window" -> config.dataSource.window) ++
          Seq("reference" -> columns.reference).filter(_ => conventions.storesReference)
        Encoder(columns.description, shared ++ own)
      case None if reading.features == Features.Text =>
        val texts = CachedSplits.texts(spark, sources.head.rows(Part.Train), classes, Array.empty)
        val fitted = TextFeatures.load().fit(texts, config)
        val first = TextFeatures.load().transform(texts.limit(1), fitted).select(TextFeatures.Output).head()
        val width = first.getAs[org.apache.spark.ml.linalg.Vector](0).size
        Encoder(
          Seq("columns" -> width),
          shared ++ Seq("sparse" -> (width > Limits.AlwaysDense), "text" -> fitted)
        )
      case None =>
        val widths = sources.flatMap(_.tally.widths).distinct
        if (widths.size > 1)
          throw FiresteelException(
            s"${reading.columns.head} has vectors of ${widths.mkString(" and of ")} values, and all need the same size. " +
              "Store a sequence as an array of time steps"
          )
        val tally = sources.head.tally
        // A sparse value also needs its index, and costs more to multiply.
        val sparse = widths.head > Limits.AlwaysDense && tally.values * 4 < tally.usable * widths.head
        Encoder(Seq("columns" -> widths.head), shared :+ ("sparse" -> sparse))
    }
  }
}
