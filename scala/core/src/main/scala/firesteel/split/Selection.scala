package firesteel.split

import firesteel.model.{Classes, Conventions, Encoder, Features, Hosts, Windows}
import firesteel.read.{Limits, Names, Table, Types}
import firesteel.{Config, FiresteelException}

/** What to read of the training input, as its schema and the settings decide. */
private[firesteel] final case class Selection(reading: Reading, notices: Seq[String])

private[firesteel] object Selection {

  /** @param isFile whether a column called `weight` beside vectors is the weight without being named
    * @param base the encoder of the model that the run starts from
    */
  def apply(
      table: Table,
      config: Config,
      isFile: Boolean,
      conventions: Conventions,
      base: Option[Encoder]
  ): Selection = {
    val names = Names.distinct(table.schema.fieldNames.toSeq)
    val source = config.dataSource
    def named(column: Option[String], key: String) = column.map(table.index(_, s"Check data_source.$key"))
    def kind(column: Int) = table.schema(column).dataType
    def refuse(column: Int, rule: String): Nothing =
      throw FiresteelException(
        s"the column ${names(column)} of ${table.name} is ${kind(column).simpleString}, but $rule"
      )

    val fallback = source.fallback.filter { fallback =>
      val ordinary = table.index.find("label").map(names)
      table.index.find(fallback.labelColumn).isDefined && ordinary.forall(fallback.dropColumns.contains)
    }
    val chosen = source.labelColumn
      .orElse(base.flatMap(_.label).filter(table.index.find(_).isDefined))
      .orElse(fallback.map(_.labelColumn))
    val usual = table.usualLabel.filter(_ => chosen.isEmpty && table.index.find("label").isEmpty)
    val labelName = chosen.orElse(usual).getOrElse("label")
    val byPath = if (isFile) ", or data_source.label_from if each file or folder holds one class" else ""
    val label =
      if (config.findsAnomalies && source.labelColumn.isEmpty) table.index.find(labelName)
      else Some(table.index(labelName, s"Set data_source.label_column$byPath"))
    for (column <- label if !Types.isScalar(kind(column)))
      refuse(column, "a label must be a number or text. Check data_source.label_column")
    // A column that is to be dropped need not be there, but a misspelt name must not let a leak in.
    val (listed, absent) = source.dropColumns.partition(table.index.find(_).isDefined)
    val implied = fallback.filter(_ => source.dropColumns.isEmpty).toSeq.flatMap(_.dropColumns)
    val dropped = listed ++ implied.filterNot(source.keepColumns.contains)
    val unwanted = dropped.flatMap(table.index.find).toSet ++ label
    val window = source.window.map(new Windows(_))
    val texts = table.index.all(source.textColumns, "Check data_source.text_columns")
    val vectors = named(source.featuresColumn, "features_column").orElse {
      Encoder
        .vectorColumn(table.schema, table.index)
        .filter(column => !unwanted(column) && window.isEmpty && texts.isEmpty)
    }
    val weight =
      named(source.weightColumn, "weight_column").orElse(
        table.index.find("weight").filter(w => isFile && vectors.isDefined && !unwanted(w))
      )
    val found = Hosts.of(table, config)
    val hosts = base.flatMap(_.hosts).orElse(Some(found).filter(_ => source.hosts.enabled))
    val splitKey = SplitKey(table, hosts, config)
    def reading(features: Features, columns: Seq[Int]) =
      Reading(
        features,
        columns.map(names).toVector ++ hosts.toSeq.flatMap(_ => Hosts.features),
        label.fold(labelName)(names),
        config.predictsNumbers,
        weight.map(names),
        source.missingValues,
        conventions,
        splitKey,
        missingLabel = missingLabel(config),
        findsAnomalies = config.findsAnomalies,
        hosts = hosts,
        stamp = stamp(hosts.getOrElse(found), splitKey, features, config)
      )

    def unused(features: String) = Seq(
      "The section encoder" -> (!Seq(Config.resolve(""), Config.resolve("").effective)
        .map(_.encoder.copy(specialValues = None))
        .contains(config.encoder.copy(specialValues = None))),
      "data_source.keep_columns" -> source.keepColumns.nonEmpty
    ).collect { case (setting, true) => s"$setting has no effect, because the features are $features." }

    vectors match {
      case Some(column) if hosts.isDefined => refuse(column, "host features go with raw columns: drop it")
      case Some(column) =>
        if (!Types.holdsVectors(kind(column)))
          refuse(column, "data_source.features_column must hold vectors or arrays of numbers. Unset it for raw columns")
        Selection(reading(Features.Vectors, Seq(column)), unused("vectors"))
      case None if texts.nonEmpty => Selection(reading(Features.Text, texts), unused("text"))
      case None =>
        absent
          .filter(table.index.near(_).exists(!table.index.find(_).exists(unwanted)))
          .foreach(table.index(_, "Check data_source.drop_columns"))
        val kept = source.keepColumns ++ config.encoder.columns.keys
        val ordering = window.toSeq.flatMap(_.columns) ++ splitKey.toSeq.flatMap(_.columns) ++
          hosts.toSeq.flatMap(_.columns.ofIdentity)
        val ofOrder = ordering.flatMap(table.index.find).toSet -- kept.flatMap(table.index.find)
        val candidates = names.indices.filterNot(unwanted ++ weight ++ ofOrder)
        val (columns, nested) = candidates.partition(column => Types.isScalar(kind(column)))
        for (_ <- hosts; name <- Hosts.features.find(columns.map(names).contains))
          throw FiresteelException(
            s"${table.name} has a column $name, as a host feature is called: rename it, or drop it"
          )
        check(
          table.name,
          columns.size + hosts.size,
          nested.filter(column => Types.holdsVectors(kind(column))).map(names),
          window.isDefined
        )
        val notice = s"Left out ${Names.some(nested.map(names))}: only numbers and text can be features."
        val unknown = s"data_source.drop_columns names ${Names.some(absent)}, which ${table.name} does not have."
        Selection(
          reading(if (window.isDefined) Features.Window else Features.Columns, columns),
          Seq(notice).filter(_ => nested.nonEmpty) ++ Seq(unknown).filter(_ => absent.nonEmpty) ++
            hosts.map(_.columns).map(all => s"Host features are made of ${Names.some(all.names)}.") ++
            usual.map(name => s"The label is $name. To choose another column, set data_source.label_column.")
        )
    }
  }

  def missingLabel(config: Config): Option[String] =
    config.dataSource.missingLabel
      .filterNot(_ => config.predictsNumbers)
      .orElse(Classes.OfAnomalies.headOption.filter(_ => config.findsAnomalies))

  /** The time is that of a split by time, if there is one. */
  def stamp(found: Hosts, splitKey: Option[SplitKey], features: Features, config: Config): Option[Hosts.Columns] =
    Some(Hosts.Columns(splitKey.filter(_.times.isDefined).fold(found.columns.time)(_.columns), found.columns.source))
      .filter(_.time.nonEmpty && features == Features.Columns && !config.predictsNumbers)

  private def check(input: String, columns: Int, vectors: Seq[String], hasWindow: Boolean): Unit =
    if (vectors.nonEmpty) {
      val remedy =
        if (hasWindow) "Windows are made of raw columns: drop these" else "Name one in data_source.features_column"
      throw FiresteelException(s"$input has vectors in ${Names.some(vectors)}. $remedy")
    } else if (columns == 0)
      throw FiresteelException(
        s"$input has no feature columns. Check data_source.drop_columns, and the file's separator"
      )
    else if (columns > Limits.Columns)
      throw FiresteelException(
        s"$input has more than ${Limits.Columns} columns, which is the limit. Store them as vectors"
      )
}
