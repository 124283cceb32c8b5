package firesteel.prepare

import scala.util.control.NonFatal

import firesteel.prepare.fit.EncoderFit
import firesteel.read.{
  Expected,
  Formats,
  FrameTable,
  Inputs,
  Limits,
  Names,
  ParquetTable,
  Readers,
  Table,
  TextTable,
  Types
}
import firesteel.{Arguments, Config, FiresteelException, Json}
import org.apache.hadoop.fs.Path
import org.apache.spark.ml.attribute.{Attribute, BinaryAttribute, NominalAttribute}
import org.apache.spark.sql.types.{NumericType, StructField}
import org.apache.spark.sql.{DataFrame, SparkSession}

/** The way from files or DataFrames to samples. Each entry reads its inputs once, and refuses what cannot work. */
private[firesteel] object Preparation {

  /** What is not given of validation and test is held out of the training rows. */
  def fromFiles(spark: SparkSession, config: Config, start: Start = Start.Fresh): Prepared = {
    val hadoop = spark.sparkContext.hadoopConfiguration
    val path = config.trainPath
    def open(location: String, expected: Expected) = columnsOf(Readers.table(spark, location, config, expected), start)
    val train = open(path, Expected())
    val selection = Selection(train, config, isFile = true, start.firstRules)
    val hasVectors = selection.reading.features == Features.Vectors
    val isFile =
      config.dataSource.format.forall(_.equalsIgnoreCase("parquet")) && !path.startsWith("jdbc:")
    def beside(name: String) =
      if (!isFile || !hasVectors && !path.stripSuffix("/").endsWith("train_df.parquet")) None
      else
        Some(new Path(new Path(path).getParent, name).toString).filter(p =>
          new Path(p) != new Path(path) && Inputs.find(p, hadoop).isDefined
        )
    val implied = if (config.dataSource.valPath.isEmpty) beside("val_df.parquet") else None
    val validation = config.dataSource.valPath.orElse(implied)
    val test = config.dataSource.testPath.orElse(implied.flatMap(_ => beside("test_df.parquet")))
    val indexer = config.dataSource.labelIndexerPath.orElse(beside("label_indexer"))
    val features = selection.reading.columns
    val width = Some(train).collect { case text: TextTable => text.vectorWidth }.flatten
    val tables = Seq(validation, test).map(_.map(open(_, Expected(features, if (hasVectors) Nil else features, width))))
    val declared = indexer
      .filterNot(_ => config.predictsNumbers)
      .map(found => Readers.explained(found, config)(ParquetTable.indexerLabels(found, hadoop)))
    val holdout = Holdout(validation.isEmpty, test.isEmpty)
    val isCsv = (Some(train) +: tables).flatten.collect { case text: TextTable => text.format }.contains(Formats.Csv)
    val unused = Seq("data_source.column_names has no effect, because the input is not CSV.").filter(_ =>
      config.dataSource.columnNames.nonEmpty && !isCsv
    )
    Readers.explained((path +: (validation ++ test).toSeq).mkString(" or "), config) {
      prepare(
        spark,
        Some(train) +: tables,
        selection.copy(notices = selection.notices ++ unused),
        holdout,
        declared,
        byMLlib = false,
        config,
        start
      )
    }
  }

  /** Numeric labels are MLlib's indices. Without validation rows some are held out, and with `withTest` some more. */
  def fromFrames(
      train: DataFrame,
      validation: Option[DataFrame],
      config: Config,
      withTest: Boolean = false,
      start: Start = Start.Fresh
  ): Prepared = {
    val tables =
      Seq(Some(new FrameTable("the training data", train)), validation.map(new FrameTable("the validation data", _)))
    val flat = tables.map(_.map(columnsOf(_, start)))
    val chosen = Selection(flat.head.get, config, isFile = false, start.firstRules)
    // randomSplit, for one, sorts each partition by its columns.
    val isSorted = train.queryExecution.analyzed.find(_.nodeName == "Sort").isDefined
    val selection = chosen.copy(reading = chosen.reading.copy(isSorted = isSorted))
    val holdout = Holdout(validation.isEmpty, withTest)
    try prepare(train.sparkSession, flat, selection, holdout, None, byMLlib = true, config, start)
    catch { case NonFatal(error) => throw FiresteelException.within(error).getOrElse(error) }
  }

  /** Only `test` has rows. */
  def forEvaluation(
      spark: SparkSession,
      path: String,
      config: Config,
      stored: Encoder,
      classes: Seq[String]
  ): Prepared = {
    val label = config.dataSource.labelColumn.orElse(stored.label).getOrElse("label")
    val (own, ofModel) = (config.dataSource, Json.parse(stored.json).path("source"))
    // They tell which of the classes that training lacked are benign.
    val patterns =
      Json.strings(ofModel.path("benign_label")).filter(name => Benign.matching(Seq(name), classes).nonEmpty)
    val benign = own.benignLabel.orElse(Some(patterns).filter(_.nonEmpty))
    val settings =
      config.copy(dataSource = own.copy(labelColumn = Some(label), window = stored.window, benignLabel = benign))
    val missingLabel = own.missingLabel.orElse(Json.option(ofModel.path("missing_label")).map(_.asText))
    val table = Readers.table(spark, path, settings, stored.expected).flat
    val names =
      if (stored.features != Features.Vectors) stored.names
      else Vector(table.schema(stored.vectorColumn(table.schema, table.index)).name)
    Readers.explained(path, config) {
      val reading =
        Reading(stored.features, names, label, classes.isEmpty, None, stored.cells, missingLabel = missingLabel)
      withSources(Seq(source(table, Part.Test, reading, Holdout(false, false), settings))) { sources =>
        val widths = sources.head.tally.widths - stored.columns
        if (widths.nonEmpty)
          throw FiresteelException(
            s"${table.name} has vectors of ${widths.head} values, and the model needs ${stored.columns}"
          )
        val known = stored.classes(classes).including(sources.head.tally.labels.toMap, label)
        new CachedSplits(spark, sources, stored, known, Array.empty, None, changes(sources.head, stored), settings)
      }
    }
  }

  private def columnsOf(table: Table, start: Start): Table = if (start.firstRules) table else table.flat

  /** Notices on the categories that the model lacks, and on drift. */
  private def changes(source: Source, encoder: Encoder): Seq[String] = {
    val (watch, places) = (Watch(source.rows(Part.Test).context), encoder.names.indices.toArray)
    if (source.reading.rawColumns > 0)
      source
        .rows(Part.Test)
        .foreach(all => encoder.samples(all.batch, places, places.length, watches = true).watch.foreach(watch.add))
    val found = watch.findings(encoder)
    // The account of the rows tells of text among numbers.
    found.warnings.filterNot(_.startsWith("Text in numeric")) ++ found.unchecked
  }

  private def source(table: Table, part: Int, reading: Reading, holdout: Holdout, config: Config): Source = {
    if (reading.features == Features.Vectors) {
      val field = table.schema(table.index(reading.columns.head, "Check data_source.features_column"))
      if (!Types.holdsVectors(field.dataType))
        throw FiresteelException(
          s"the column ${field.name} of ${table.name} is ${field.dataType.simpleString}, and must hold vectors"
        )
    }
    val splitKey = reading.splitKey.filterNot(_ => holdout.isEmpty)
    if (part == Part.Train) new Source(table, part, reading.copy(splitKey = splitKey), holdout, config)
    else new Source(table, part, reading.copy(weight = None, splitKey = None), Holdout(false, false), config)
  }

  private def withSources(sources: Seq[Source])(use: Seq[Source] => Prepared): Prepared =
    try {
      Source.read(sources)
      use(sources)
    } catch {
      case error: Throwable =>
        sources.foreach(_.close())
        throw error
    }

  /** @param tables by split */
  private def prepare(
      spark: SparkSession,
      tables: Seq[Option[Table]],
      selection: Selection,
      holdout: Holdout,
      indexer: Option[Vector[String]],
      byMLlib: Boolean,
      job: Config,
      start: Start
  ): Prepared = {
    val config = start.saved.fold(job)(saved => job.copy(training = job.training.copy(seed = saved.splitSeed)))
    val reading = start.saved.fold(selection.reading)(saved => selection.reading.copy(columns = saved.columns.toVector))
    val planned = tables.zipWithIndex.collect { case (Some(table), part) =>
      source(table, part, if (part == Part.Train) reading else narrowed(reading, table), holdout, config)
    }
    withSources(planned) { sources =>
      val train = sources.head
      val field = train.table.schema(train.table.index(reading.label, ""))
      val declared = indexer.orElse(namesIn(field))
      val withheld = train.tally.labels.keys.toVector.filter { label =>
        val names = label +: declared.flatMap(all => Classes.index(label).flatMap(all.lift)).toSeq
        start.withheld.exists(name => names.map(Names.fold).contains(Names.fold(name)))
      }
      def trainingLabels = train.counts.collect { case ((Part.Train, label), count) => label -> count } -- withheld
      val inAll = Source.summed(sources.iterator.flatMap(_.tally.labels))
      def decide(copiesBy: Seq[String]): Decisions = {
        train.keepTogether(copiesBy)
        val labels = trainingLabels
        val indexed = areIndices(labels.keySet, field, declared, byMLlib, reading.features)
        val onBlanks = if (start.firstRules) None else Unlabelled.check(train, config)
        val classes =
          if (reading.isRegression) Classes.OfRegression
          else Classes.fit(labels, train.tally.labels.toMap, declared, indexed, reading.label, config)
        val target = if (reading.isRegression) Some(Target.fit(train, labels.values.sum)) else None
        val all = if (config.training.novelty) classes.withUnknown(train.tally.labels.keys) else classes
        val benign = all.including(inAll, reading.label).benign(config)
        val fit =
          if (reading.rawColumns > 0) Some(EncoderFit(train, classes, labels, benign, start.inherited, config))
          else None
        Decisions(
          Decisions.Version,
          start.firstRules,
          config.training.seed,
          reading.columns,
          Json.parse(fitEncoder(spark, sources, classes, target, fit, config).json),
          all.names,
          fit.toSeq.flatMap(_.screening.leftOut),
          selection.notices ++ fit.toSeq.flatMap(_.notices) ++ onSplit(train, holdout, fit, copiesBy) ++ onBlanks ++
            Benign.notice(config, classes.names, benign) ++ classes.onNumbers(reading.label),
          fit.toSeq.flatMap(_.screening.alone),
          copiesBy
        )
      }
      val decisions = start.saved.getOrElse {
        val isDistinct = config.dataSource.split == Config.Split.Distinct && !holdout.isEmpty
        val first = decide(reading.columns.filter(_ => isDistinct))
        // To the model, rows are copies if they differ only in what it leaves out, which only a fit can tell.
        if (isDistinct && first.leftOut.nonEmpty) decide(reading.columns.diff(first.leftOut.map(_._1))) else first
      }
      train.keepTogether(decisions.copiesBy)
      val labels = trainingLabels
      val encoder = new Encoder(decisions.encoder.toString)
      val classes = encoder
        .classes(decisions.classes)
        .including(inAll, reading.label)
      if (
        encoder.features != reading.features || labels.keys.exists(
          classes.code(_) > classes.codes.last
        ) || classes.names.isEmpty != reading.isRegression
      )
        throw FiresteelException(
          "the checkpoints were trained on other data. Resume with the data of the first run, or choose a new --output_dir"
        )
      val rows = Source.summed(labels.iterator.map { case (label, count) => classes.code(label) -> count })
      val weights = classWeights(classes.codes.map(rows.getOrElse(_, 0L)), reading, decisions, config)
      new CachedSplits(spark, sources, encoder, classes, weights, Some(decisions), decisions.notices, config, withheld)
    }
  }

  private def onSplit(train: Source, holdout: Holdout, fit: Option[EncoderFit], copiesBy: Seq[String]): Seq[String] =
    Seq("Rows with the same features are in the same split.")
      .filter(_ => copiesBy.nonEmpty) ++ train.reading.splitKey.map(_.notice).orElse {
      fit.flatMap(_.screening.clock).filter(_ => holdout.test && train.reading.features == Features.Columns).map {
        column =>
          s"The test rows were drawn at random from the same period as the training rows, so the score may flatter. To " +
            s"check it on the latest rows, set data_source.split=time data_source.split_by=${Arguments.quoted(column)}."
      }
    }

  /** Another input may lack raw columns, as long as the encoder then leaves them out. */
  private def narrowed(reading: Reading, table: Table): Reading = {
    val present = reading.columns.filter(table.index.find(_).isDefined)
    if (reading.rawColumns == 0 || present.isEmpty) reading else reading.copy(columns = present)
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

  private def classWeights(rows: Seq[Long], reading: Reading, decisions: Decisions, config: Config): Array[Float] = {
    val exponent = config.dataSource.classWeightExponent
      .orElse(reading.weight.map(_ => 0.0))
      .orElse(Some(1.0).filter(_ => config.encoder.preset == Config.Preset.Notebook))
      .orElse(Some(0.25).filter(_ => decisions.firstRules))
    exponent.fold(Classes.rareWeights(rows))(Classes.weights(rows, _))
  }

  private def fitEncoder(
      spark: SparkSession,
      sources: Seq[Source],
      classes: Classes,
      target: Option[Target],
      fit: Option[EncoderFit],
      config: Config
  ): Encoder = {
    val reading = sources.head.reading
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
      target.map("target" -> _) ++ Seq("rules" -> reading.cells.version).filterNot(_ => reading.cells.firstRules)
    fit match {
      case Some(columns) =>
        val categories =
          for (column <- columns.used; words <- column.vocabulary)
            yield column.name -> Json.obj(
              Seq[(String, Any)]("values" -> words.values, "unknown" -> words.unknown) ++ Seq("match_case" -> true)
                .filter(_ => words.matchCase): _*
            )
        val own = Seq("categories" -> Json.obj(categories: _*), "window" -> config.dataSource.window) ++
          Seq("reference" -> columns.reference).filterNot(_ => reading.cells.firstRules)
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
