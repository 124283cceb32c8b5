package firesteel.prepare.fit

import firesteel.prepare.{Classes, Reference, Source}
import firesteel.read.{Limits, Names, Types}
import firesteel.{Config, FiresteelException, Json}

/** The columns that a model takes, and those that it does not, each with the reason.
  *
  * @param clock the first column by which the rows could be put in the order of time
  */
private[prepare] final case class EncoderFit(
    used: Vector[ColumnFit],
    leftOut: Vector[(String, String)],
    reference: Reference,
    clock: Option[String],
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

private[prepare] object EncoderFit {
  private val Constant = "has one value in all training rows"

  /** @param labels the training rows of each label */
  def apply(source: Source, classes: Classes, labels: Map[String, Long], benign: Seq[Int], config: Config): EncoderFit = {
    val index = new Names.Index(source.reading.columns, s"among its features, ${source.table.name}")
    val own = config.encoder.columns.map { case (name, settings) => index(name, "Check encoder.columns") -> settings }
    val profiles =
      Profile.all(source, classes, labels, own.flatMap { case (column, set) => set.matchCase.map(column -> _) })
    def declares(column: Int, kind: String) =
      Types.declares(source.table.schema(source.table.index(profiles(column).name, "")), kind)
    val kept = own.keySet ++ index.all(config.dataSource.keepColumns, "Check data_source.keep_columns")
    val settings = profiles.indices.map(column =>
      new ColumnSettings(config.encoder, own.get(column), declares(column, Types.Category))
    )
    val groups = if (source.reading.isRegression) Targets.Bands else classes.names.size
    val isNotebook = settings.head.isNotebook
    val sawAll = profiles.head.rows == labels.filter(label => classes.code(label._1) >= 0).values.sum
    val inputRows = source.tally.usable + source.tally.faults.values.sum

    val suspects = Parallel.map(profiles.zipWithIndex) { case (column, position) =>
      if (column.isConstant) Some(Constant).filter(_ => sawAll && !isNotebook)
      else if (declares(position, Types.Time)) Some(Leaks.Time)
      else if (source.reading.cells.firstRules) Leaks.firstReason(column, position == 0, inputRows, groups)
      else if (declares(position, Types.Index)) Some(Leaks.Id)
      else
        Leaks
          .reason(column, isFirst = position == 0, inputRows, groups)
          .filterNot(_ == Leaks.Rising && source.reading.isSorted)
    }
    val strict = suspects.zipWithIndex.map { case (reason, column) =>
      // Classes never differ by letter case alone, so a column whose values do is a sensor's, and no copy of the label.
      def isFlags = profiles(column).matchCase && profiles(column).twins.nonEmpty
      reason.filterNot(reason =>
        kept(column) || isNotebook && reason == Leaks.Address || reason == Leaks.Label && isFlags
      )
    }
    // Where nothing else is left, a column that gives the label is the task itself.
    val reasons = if (strict.forall(_.isDefined)) strict.map(_.filter(_ != Leaks.Label)) else strict
    val leftOut = profiles.zip(reasons).collect { case (column, Some(reason)) => column.name -> reason }
    val features = profiles.indices.filter(reasons(_).isEmpty)
    val fits = Parallel.map(features)(column => ColumnFit(profiles(column), settings(column)))
    val chosen = config.effective.encoder
    val most = chosen.thresholds.filterNot(_ => isNotebook).getOrElse(0)
    val stepped = withSteps(fits, features.map(profiles), features.map(settings), groups, most)
    val special = chosen.specialValues.filterNot(_ => isNotebook).getOrElse(0)
    val used = withSpecialValues(stepped, features.map(profiles), groups, special)
    check(used, leftOut, source.table.name)

    val risks = Parallel
      .map(features) { column =>
        val name = profiles(column).name
        def alone = s"The column $name decides the class alone. It is kept, but be warned that the score holds only " +
          "while traffic keeps to these values. To learn without it, name it in data_source.drop_columns."
        suspects(column)
          .filter(_ != Constant)
          .map(reason => s"The column $name is kept although it $reason, which can flatter the score.")
          .orElse(Some(alone).filter(_ => Leaks.decides(profiles(column), groups)))
      }
      .flatten
    val reference = Parallel.map(features.zip(used)) { case (column, fit) =>
      ReferenceFit(profiles(column), fit, benign)
    }
    val clock =
      profiles.zip(suspects).collectFirst { case (column, Some(reason)) if Leaks.OfTime(reason) => column.name }
    val mixed = profiles.indices.collect {
      case column if reasons(column).isEmpty && settings(column).kind.isEmpty && isMixed(profiles(column)) =>
        val name = profiles(column).name
        s"The column $name mixes numbers with text such as '${profiles(column).words.map(_._1).min.take(40)}', and is read " +
          s"as categories. To read the text as missing, set encoder.columns.$name.type to number."
    }
    val cases =
      features.zip(fits).collect { case (column, fit) if fit.vocabulary.isDefined => profiles(column) }.flatMap(onCase)
    EncoderFit(used.toVector, leftOut, Reference(reference), clock, notices(leftOut) ++ risks ++ mixed ++ cases)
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
      val found = new Thresholds(numeric.map(profiles(_).byRow).toArray, profiles.head.labels, classes).find(most)
      val steps = found.groupBy(step => numeric(step.column))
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
      SpecialValues.find(numeric.map(profiles(_).byRow), any.labels, classes, most)
    }
    fits.zipWithIndex.map { case (fit, column) =>
      fit.copy(oneHot = (fit.oneHot ++ found.collect { case (at, value) if numeric(at) == column => value }).distinct)
    }
  }

  private def isMixed(column: Profile): Boolean = !column.looksNumeric && column.numberRows * 10 > column.wordRows

  private def notices(leftOut: Seq[(String, String)]): Seq[String] = leftOut.map(_._2).distinct.map { reason =>
    val names = leftOut.filter(_._2 == reason).map(_._1)
    val (subject, them) = if (names.size == 1) ("it", "it") else ("each", "one")
    s"Left out ${Names.some(names)}, because $subject $reason. To keep $them, name it in data_source.keep_columns."
  }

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
