package firesteel.prepare

import scala.util.control.NonFatal

import firesteel.model.{Benign, Classes, Encoder, Features, Hosts, Watch}
import firesteel.read.{Expected, Formats, FrameTable, Inputs, ParquetTable, Readers, Table, TextTable, Types}
import firesteel.split.{Holdout, Part, Reading, Selection, Source}
import firesteel.{Config, Counts, FiresteelException}
import org.apache.hadoop.fs.Path
import org.apache.spark.sql.{DataFrame, SparkSession}

/** The way from files or DataFrames to samples. Each entry reads its inputs once, and refuses what cannot work. */
private[firesteel] object Preparation {

  /** What is not given of validation and test is held out of the training rows. */
  def fromFiles(spark: SparkSession, config: Config, start: Start = Start.Fresh): Prepared = {
    val hadoop = spark.sparkContext.hadoopConfiguration
    val path = config.trainPath
    def open(location: String, expected: Expected) = columnsOf(Readers.table(spark, location, config, expected), start)
    val train = open(path, start.base.fold(Expected())(_.encoder.expected))
    val selection = select(train, config, isFile = true, start)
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
    val features = selection.reading.columns.filterNot(selection.reading.isHostFeature) ++
      selection.reading.hosts.toSeq.flatMap(_.columns.names)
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
    val chosen = select(flat.head.get, config, isFile = false, start)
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
    val own = config.dataSource
    // They tell which of the classes that training lacked are benign.
    val patterns = stored.benignLabel.filter(name => Benign.matching(Seq(name), classes).nonEmpty)
    val benign = own.benignLabel.orElse(Some(patterns).filter(_.nonEmpty))
    val settings =
      config.copy(dataSource = own.copy(labelColumn = Some(label), window = stored.window, benignLabel = benign))
    val missingLabel = own.missingLabel.orElse(stored.missingLabel)
    val table = Readers.table(spark, path, settings, stored.expected).flat
    val names =
      if (stored.features != Features.Vectors) stored.names
      else Vector(table.schema(stored.vectorColumn(table.schema, table.index)).name)
    Readers.explained(path, config) {
      val reading = Reading(
        stored.features,
        names,
        label,
        classes.isEmpty,
        None,
        stored.cells.missingValues,
        stored.conventions,
        missingLabel = missingLabel,
        findsAnomalies = config.findsAnomalies,
        hosts = stored.hosts,
        stamp = Selection.stamp(stored.hosts.getOrElse(Hosts.of(table, config)), None, stored.features, config)
      )
      withSources(Seq(source(table, Part.Test, reading, Holdout(false, false), settings))) { sources =>
        val widths = sources.head.tally.widths - stored.columns
        if (widths.nonEmpty)
          throw FiresteelException(
            s"${table.name} has vectors of ${widths.head} values, and the model needs ${stored.columns}"
          )
        val ofModel = stored.classes(classes)
        val harmless = ofModel.harmless ++ own.benignLabel.toSeq.flatten.filter(_ => config.findsAnomalies)
        val known = ofModel.copy(harmless = harmless).including(sources.head.tally.labels.toMap, label)
        new CachedSplits(spark, sources, stored, known, Array.empty, None, changes(sources.head, stored), settings)
      }
    }
  }

  private def columnsOf(table: Table, start: Start): Table = if (start.conventions.flattens) table.flat else table

  private def select(table: Table, config: Config, isFile: Boolean, start: Start): Selection = {
    val own = Selection(table, config, isFile, start.conventions, start.base.map(_.encoder))
    start.base.fold(own)(model => own.copy(reading = Update.reading(own.reading, model.encoder)))
  }

  /** Notices on the categories that the model lacks, and on drift. */
  private def changes(source: Source, encoder: Encoder): Seq[String] = {
    val (watch, places) = (Watch(source.rows(Part.Test).context), encoder.names.indices.toArray)
    if (source.reading.rawColumns > 0)
      source
        .rows(Part.Test)
        .foreach(all => all.batch.samples(encoder, places, places.length, watches = true).watch.foreach(watch.add))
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
      val deciding = new Deciding(spark, sources, selection.notices, holdout, indexer, byMLlib, config, start)
      val decisions = start.saved.getOrElse(deciding.decisions)
      train.keepTogether(decisions.copiesBy)
      val (labels, inAll, withheld) = (deciding.trainingLabels, deciding.inAll, deciding.withheld)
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
      val rows = Counts.summed(labels.iterator.map { case (label, count) => classes.code(label) -> count })
      val weights = classWeights(classes.codes.map(rows.getOrElse(_, 0L)), reading, decisions, config)
      new CachedSplits(spark, sources, encoder, classes, weights, Some(decisions), decisions.notices, config, withheld)
    }
  }

  /** Another input may lack raw columns, as long as the encoder then leaves them out. */
  private def narrowed(reading: Reading, table: Table): Reading = {
    val present = reading.columns.filter(name => reading.isHostFeature(name) || table.index.find(name).isDefined)
    if (reading.rawColumns == 0 || present.isEmpty) reading else reading.copy(columns = present)
  }

  private def classWeights(rows: Seq[Long], reading: Reading, decisions: Decisions, config: Config): Array[Float] = {
    val exponent = Some(0.0)
      .filter(_ => reading.findsAnomalies)
      .orElse(config.dataSource.classWeightExponent)
      .orElse(reading.weight.map(_ => 0.0))
      .orElse(Some(1.0).filter(_ => config.encoder.preset == Config.Preset.Notebook))
      .orElse(decisions.conventions.classWeightExponent)
    exponent.fold(Classes.rareWeights(rows))(Classes.weights(rows, _))
  }
}
