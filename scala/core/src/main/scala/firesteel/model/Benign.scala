package firesteel.model

import firesteel.read.Names
import firesteel.{Config, FiresteelException}

/** Which classes are no attack. */
private[firesteel] object Benign {
  val Usual: Seq[String] = Seq("benign", "normal")

  /** The classes that `data_source.benign_label` names, or else the one that is usually meant.
    *
    * @param unseen
    *   classes that training lacks, which count from `classes.size`
    * @param leftOut
    *   classes that are too small to be used, which the setting may name all the same
    */
  def apply(config: Config, classes: Seq[String], unseen: Seq[String] = Nil, leftOut: Seq[String] = Nil): Seq[Int] =
    config.dataSource.benignLabel match {
      case _ if classes.isEmpty => Nil
      case None => byName(classes).orElse(negative(classes)).toSeq
      case Some(written) =>
        def refuse(name: String, why: String) =
          FiresteelException(s"data_source.benign_label is $name, which $why ${Names.some(classes, 30)}")
        val all = classes ++ unseen
        for (name <- written.flatMap(parts(_, all ++ leftOut)) if matching(Seq(name), all ++ leftOut).isEmpty)
          throw refuse(name, "is not among")
        val novel = Unknown.among(classes).filter(_ => config.training.novelty)
        val found = matching(written, all).filterNot(novel.contains)
        if (!found.exists(_ < classes.size)) throw refuse(Names.some(written), "is not among")
        if (classes.indices.forall(found.contains)) throw refuse(Names.some(written), "leaves no attack among")
        found
    }

  /** Ascending. */
  def matching(written: Seq[String], classes: Seq[String]): Seq[Int] = {
    val keys = classes.map(Classes.key)
    val found = written.flatMap(parts(_, classes)).flatMap { name =>
      if (keys.contains(Classes.key(name))) Seq(keys.indexOf(Classes.key(name)))
      else keys.indices.filter(at => name.contains('*') && fits(keys(at), Names.fold(name).split("\\*", -1)))
    }
    found.distinct.sorted
  }

  def notice(config: Config, classes: Seq[String], benign: Seq[Int]): Option[String] =
    if (classes.isEmpty) None
    else if (config.dataSource.benignLabel.isDefined)
      Some(s"The classes ${Names.some(benign.collect(classes), 30)} count as benign.").filter(_ => benign.size > 1)
    else if (benign.isEmpty)
      Some(
        "No benign class was found, so there are no rates of detection and of false alarms. If some classes are " +
          "harmless, name them in data_source.benign_label, which takes a list, and * for any text."
      )
    else if (byName(classes).isEmpty)
      Some(
        s"The class ${classes(benign.head)} is taken as benign. If it is the attack, name the other in data_source.benign_label."
      )
    else {
      val alike = classes.indices.filter(at => !benign.contains(at) && Harmless.findFirstIn(classes(at)).isDefined)
      Some(
        s"Only ${classes(benign.head)} counts as benign, so a row of ${Names.some(alike.map(classes))} counts as an " +
          "attack. If that is wrong, list all harmless classes in data_source.benign_label."
      ).filter(_ => alike.nonEmpty)
    }

  private val Harmless = "(?i)(?<![a-z])(?:benign|normal|background|legitimate)".r

  /** A command line writes a list with commas, but a class's own name may have them too. */
  private def parts(name: String, classes: Seq[String]): Seq[String] =
    if (classes.map(Classes.key).contains(Classes.key(name))) Seq(name)
    else Some(name.split(',').toSeq.map(_.trim).filter(_.nonEmpty)).filter(_.nonEmpty).getOrElse(Seq(name))

  /** @param pieces of a pattern, between its stars */
  private def fits(text: String, pieces: Array[String]): Boolean = text.startsWith(pieces.head) && {
    val end = pieces.tail.init.foldLeft(Option(pieces.head.length)) { (from, piece) =>
      from.map(text.indexOf(piece, _)).filter(_ >= 0).map(_ + piece.length)
    }
    end.exists(text.drop(_).endsWith(pieces.last))
  }

  private def byName(classes: Seq[String]): Option[Int] = Usual.map(classes.map(Classes.key).indexOf(_)).find(_ >= 0)

  /** The first of two classes that are 0 and 1, or false and true. */
  private def negative(classes: Seq[String]): Option[Int] = {
    val keys = classes.map(Classes.key)
    val own = keys.toSet -- Unknown.Names
    Seq(Seq("0", "1"), Seq("false", "true")).find(_.toSet == own).map(pair => keys.indexOf(pair.head))
  }
}
