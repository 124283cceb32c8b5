package firesteel.prepare

import com.fasterxml.jackson.databind.JsonNode
import firesteel.bridge.Record
import firesteel.fit.Alone
import firesteel.model.{Classes, Encoder}
import firesteel.read.Names
import firesteel.split.{Part, Source}
import firesteel.{Counts, FiresteelException, Json}

/** What became of every row and every column. Making one refuses inputs that do not fit the encoder. */
private[prepare] final class Account(
    sources: Seq[Source],
    encoder: Encoder,
    classes: Classes,
    weights: Array[Float],
    leftOut: Seq[(String, String)],
    earlier: Seq[String],
    alone: Seq[Alone],
    withheld: Set[String]
) {
  private val isRaw = sources.head.reading.rawColumns > 0
  private val trains = sources.head.part == Part.Train

  private val findsAnomalies = sources.head.reading.findsAnomalies

  /** -1 for a class that is too small, and -2 for one that serves only for the test. */
  private def code(part: Int, label: String) = if (part != Part.Test && withheld(label)) -2 else classes.code(label)

  /** Rows by split and class. */
  private val rows = Counts.summed(sources.iterator.flatMap(_.counts).map { case ((part, label), count) =>
    (part, code(part, label)) -> count
  })

  /** Rows of a split that `source` gives to the model. */
  def used(source: Source, part: Int): Long =
    source.counts.iterator.collect { case ((`part`, label), count) if code(part, label) >= 0 => count }.sum

  /** For each of the encoder's raw columns, its place in the batches of `source`. */
  def places(source: Source): Array[Int] =
    if (!isRaw) Array.empty
    else {
      val _ = source.table.index.all(encoder.names.filterNot(source.reading.isHostFeature), Encoder.MissingFeature)
      val place = source.reading.columns.zipWithIndex.toMap
      encoder.names.map(place).toArray
    }

  private val notices: Seq[String] = {
    sources.find(source => used(source, source.part) == 0).foreach { source =>
      throw FiresteelException(
        if (findsAnomalies)
          s"${source.table.name} has no benign row: name the harmless class in data_source.benign_label"
        else s"every row of ${source.table.name} is of a class below data_source.min_class_size: lower it"
      )
    }
    sources.flatMap(_.table.notices) ++ earlier ++ sources.flatMap(ofRows) ++ sources.flatMap(
      ofValues
    ) ++ ofSplits ++ ofClasses
  }

  def json: JsonNode = {
    def count(part: Int, cause: String, rows: Long) =
      Json.obj("split" -> Part.Names(part), "cause" -> cause, "rows" -> rows)
    val counts = Part.Names.indices.flatMap { part =>
      val faults = sources.filter(_.part == part).flatMap(_.tally.faults.toSeq.sorted)
      val all = ("used" -> total(part)) +: faults :+ ("class below min_class_size" -> rows.getOrElse((part, -1), 0L)) :+
        ("of a class that does not train" -> rows.getOrElse((part, -2), 0L))
      all.collect { case (cause, size) if size > 0 => count(part, cause, size) }
    }
    val samples = for {
      source <- sources
      (cause, lines) <- source.tally.samples.toSeq.sortBy(_._1) if cause != Record.Blank
      line <- lines
    } yield Json.obj("split" -> Part.Names(source.part), "cause" -> cause, "row" -> line)
    val perClass = classes.all.zipWithIndex.map { case (name, code) =>
      val sizes = Part.Names.zipWithIndex.map { case (split, part) => split -> rows.getOrElse((part, code), 0L) }
      Json.obj(Seq[(String, Any)]("name" -> name, "weight" -> weights.lift(code)) ++ sizes: _*)
    }
    val uses = encoder.names.zipWithIndex.map { case (name, column) =>
      name -> (if (!isRaw) encoder.features.kind else if (encoder.isNumber(column)) "number" else "category")
    }
    val columns = (uses ++ leftOut.map { case (name, reason) => name -> s"left out: it $reason" }).map {
      case (name, use) => Json.obj("name" -> name, "use" -> use)
    }
    Json.obj(
      "counts" -> counts,
      "notices" -> notices,
      "samples" -> samples,
      "classes" -> perClass,
      "columns" -> columns,
      "alone" -> alone,
      "random_test_split" -> sources.head.drawsTestAtRandom
    )
  }

  private def total(part: Int): Long = sources.map(used(_, part)).sum

  private def ofRows(source: Source): Option[String] = {
    val causes = source.tally.faults.toSeq.sorted.filter(_._1 != Record.Blank)
    val list = causes.map { case (cause, count) => s"${Names.count(count, "row")} ($cause)" }
    Some(s"${source.table.name}: left out ${list.mkString(", ")}.").filter(_ => causes.nonEmpty)
  }

  private def ofValues(source: Source): Seq[String] = {
    val tally = source.tally
    val stray = places(source).toSeq.zipWithIndex.collect {
      case (place, column)
          if encoder.isNumber(column) && tally.words(place) > 0 && !encoder.cells.isTruth(tally.firstWords(place)) =>
        val found = s"${Names.count(tally.words(place), "value")} like '${tally.firstWords(place)}'"
        // Words that training never met in this column mean that the file is read wrongly.
        val isNew = source.part != Part.Train && trains && sources.head.tally.words(places(sources.head)(column)) == 0
        if (tally.words(place) * 2 > tally.usable && isNew)
          throw FiresteelException(
            s"the column ${encoder.names(column)} holds numbers in training, but ${source.table.name} has $found. " +
              "Mend the file, or list such words in data_source.missing_values"
          )
        s"${encoder.names(column)} ($found)"
    }
    val words = s"${source.table.name}: text in numeric columns was read as missing: ${Names.some(stray, width = 200)}."
    val wild = s"${source.table.name}: ${Names.count(tally.notFinite, "value")} that are null, NaN or beyond 32-bit " +
      "floats were read as 0."
    Seq(words).filter(_ => stray.nonEmpty) ++ Seq(wild).filter(_ => tally.notFinite > 0)
  }

  private def ofSplits: Seq[String] = {
    val held = Seq(Part.Validation, Part.Test).filter(part => trains && used(sources.head, part) > 0)
    val list = held.map(part => s"${Names.count(total(part), "row")} for ${Part.Names(part)}").mkString(" and ")
    val tooFew = "There are too few rows to hold any out, so the training rows also serve for validation."
    Seq(s"Held out $list.").filter(_ => held.nonEmpty) ++ Seq(tooFew).filter(_ => trains && total(Part.Validation) == 0)
  }

  private def ofClasses: Seq[String] = {
    val labels = Counts.summed(sources.iterator.flatMap(_.tally.labels))
    val merged = Classes.spellings(labels).filter(_.size > 1).sortBy(_.head).map { same =>
      s"The labels ${Names.some(same.map(label => s"'$label'"))} are read as one class."
    }
    val small = classes.leftOut.map(label =>
      Classes.index(label).filter(_ => classes.indexed).flatMap(classes.names.lift).getOrElse(label)
    )
    val unseenRows = rows.collect { case ((_, code), count) if code >= classes.names.size => count }.sum
    merged ++
      Seq(s"Left out the classes below data_source.min_class_size: ${Names.some(small)}.").filter(_ =>
        small.nonEmpty
      ) ++
      Seq(
        s"Training has no rows of ${Names.some(classes.unseen)}; their ${Names.count(unseenRows, "row")} count as errors."
      )
        .filter(_ => classes.unseen.nonEmpty && !findsAnomalies) ++
      Seq(
        s"Only benign rows train. Those of ${Names.some(withheld.toSeq.sorted)} count as attacks; if some are harmless, name them in data_source.benign_label."
      ).filter(_ => findsAnomalies && withheld.nonEmpty)
  }
}
