package firesteel.fit

import firesteel.bridge.FitNative
import firesteel.model.{Classes, Reference}
import firesteel.read.{Limits, Names, Types}
import firesteel.split.Source
import firesteel.{Config, Counts, FiresteelException, Json}

/** How the columns that pass the screening become a model's inputs. */
private[firesteel] final case class EncoderFit(
    used: Vector[ColumnFit],
    screening: Screening,
    reference: Reference,
    notices: Seq[String]
) {

  /** The fields of the encoder's description in Rust. */
  def description: Seq[(String, Any)] = {
    val columns = used.zipWithIndex
    // A Float is written as the Double of the same value, which every reader turns back into that Float.
    def exact(values: Seq[Float]) = values.map(_.toDouble)
    Seq(
      "columns" -> used.size,
      "names" -> used.map(_.name),
      "scaled" -> (for ((fit, column) <- columns; scaled <- fit.scaled)
        yield Json.obj(
          "column" -> column,
          "log" -> scaled.log,
          "center" -> scaled.center.toDouble,
          "factor" -> scaled.factor.toDouble,
          "limit" -> scaled.limit.toDouble
        )),
      "bins" -> columns.flatMap { case (fit, column) =>
        val ramps = fit.edges +: fit.steps.map(step => Seq(step.below, step.above))
        ramps.filter(_.nonEmpty).map(edges => Json.obj("column" -> column, "edges" -> exact(edges)))
      },
      "one_hot" -> columns.filter(_._1.oneHot.nonEmpty).map { case (fit, column) =>
        Json.obj("column" -> column, "values" -> exact(fit.oneHot))
      },
      "missing" -> columns.filter(_._1.flagsMissing).map(_._2)
    )
  }
}

private[firesteel] object EncoderFit {

  /** @param labels the training rows of each label
    * @param inherited the columns of the model that the run starts from
    */
  def apply(
      source: Source,
      classes: Classes,
      labels: Map[String, Long],
      benign: Seq[Int],
      inherited: Seq[String],
      config: Config
  ): EncoderFit = {
    val index = new Names.Index(source.reading.columns, s"among its features, ${source.table.name}")
    val own = config.encoder.columns.map { case (name, settings) => index(name, "Check encoder.columns") -> settings }
    val profiles =
      Profile.all(source, classes, labels, own.flatMap { case (column, set) => set.matchCase.map(column -> _) })
    val chosen = config.effective.encoder
    def isCategory(column: Int) = source.field(profiles(column).name).exists(Types.declares(_, Types.Category))
    val kept = own.keySet ++ index.all(config.dataSource.keepColumns, "Check data_source.keep_columns")
    val settings = profiles.indices.map(column =>
      new ColumnSettings(chosen, own.get(column), isCategory(column), config.findsAnomalies)
    )
    val groups = if (source.reading.isRegression) Targets.Bands else classes.names.size
    val isNotebook = settings.head.isNotebook
    val sizes = Counts.summed(labels.iterator.map { case (label, rows) => classes.code(label) -> rows })
    val fitting = Some(inherited.flatMap(index.find(_)).toSet).filter(all => all.nonEmpty && all.size == inherited.size)
    val wishes = Screening.Wishes(kept, fitting, isNotebook)
    val screening =
      Screening(source, profiles, classes.names, classes.codes.map(sizes.getOrElse(_, 0L)), benign, wishes)
    val features = screening.features
    val fits = Parallel.map(features)(column => ColumnFit(profiles(column), settings(column)))
    val most = chosen.thresholds.filterNot(_ => isNotebook).getOrElse(0)
    val stepped = withSteps(fits, features.map(profiles), features.map(settings), groups, most)
    val special = chosen.specialValues.filterNot(_ => isNotebook).getOrElse(0)
    val used = withSpecialValues(stepped, features.map(profiles), groups, special)
    check(used, screening.leftOut, source.table.name)

    val reference = Parallel.map(features.zip(used)) { case (column, fit) =>
      ReferenceFit(profiles(column), fit, benign)
    }
    val mixed = features.collect {
      case column if settings(column).kind.isEmpty && isMixed(profiles(column)) =>
        val name = profiles(column).name
        s"The column $name mixes numbers with text such as '${profiles(column).words.map(_._1).min.take(40)}', and is read " +
          s"as categories. To read the text as missing, set encoder.columns.$name.type to number."
    }
    val cases =
      features.zip(fits).collect { case (column, fit) if fit.vocabulary.isDefined => profiles(column) }.flatMap(onCase)
    EncoderFit(used.toVector, screening, Reference(reference), screening.notices ++ mixed ++ cases)
  }

  private def onCase(column: Profile): Option[String] = column.twins.headOption.map { same =>
    val (are, other) =
      if (column.matchCase) ("different categories", "join them")
      else ("one category", "keep them apart")
    s"In ${column.name}, spellings such as ${same.take(2).map(word => s"'${word.take(40)}'").mkString(" and ")} are $are. " +
      s"To $other, set encoder.columns.${column.name}.match_case to ${!column.matchCase}."
  }

  /** A column whose own `bins` is set gets those alone. */
  private def withSteps(
      fits: Seq[ColumnFit],
      profiles: Seq[Profile],
      settings: Seq[ColumnSettings],
      classes: Int,
      most: Int
  ): Seq[ColumnFit] = {
    val numeric = fits.indices.filter(column => fits(column).vocabulary.isEmpty && settings(column).bins.isEmpty)
    if (most == 0 || numeric.isEmpty) fits
    else {
      val found = FitNative().thresholds(numeric.map(profiles(_).cells).toArray, profiles.head.labels, classes, most)
      val steps = found.grouped(3).toVector.groupBy(step => numeric(step(0).toInt)).map { case (column, own) =>
        column -> own.map(step => Threshold(step(1).toFloat, step(2).toFloat))
      }
      fits.zipWithIndex.map { case (fit, column) => fit.copy(steps = steps.getOrElse(column, Nil)) }
    }
  }

  private def withSpecialValues(
      fits: Seq[ColumnFit],
      profiles: Seq[Profile],
      classes: Int,
      most: Int
  ): Seq[ColumnFit] = {
    val numeric = fits.indices.filter(column => most > 0 && fits(column).vocabulary.isEmpty)
    val found = profiles.headOption.toSeq.flatMap { any =>
      val all = FitNative().specialValues(numeric.map(profiles(_).cells).toArray, any.labels, classes, most)
      all.grouped(2).map(one => one(0).toInt -> one(1).toFloat)
    }
    fits.zipWithIndex.map { case (fit, column) =>
      fit.copy(oneHot = (fit.oneHot ++ found.collect { case (at, value) if numeric(at) == column => value }).distinct)
    }
  }

  private def isMixed(column: Profile): Boolean = !column.looksNumeric && column.numberRows * 10 > column.wordRows

  private def check(used: Seq[ColumnFit], leftOut: Seq[(String, String)], input: String): Unit = {
    if (used.isEmpty) {
      val reasons = Names.some(leftOut.map { case (name, reason) => s"$name $reason" })
      throw FiresteelException(
        s"$input has no column to learn from: $reasons. Name one in data_source.keep_columns, or text in text_columns"
      )
    }
    val width = used.map(_.width).sum
    if (width > Limits.Inputs)
      throw FiresteelException(
        s"the encoder would make $width inputs, and the limit is ${Limits.Inputs}. Lower encoder.bins, " +
          "encoder.thresholds, encoder.frequent_values or encoder.max_categories"
      )
  }
}
