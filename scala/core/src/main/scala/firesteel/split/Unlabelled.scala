package firesteel.split

import scala.util.Try

import firesteel.bridge.Record
import firesteel.model.{Benign, Classes}
import firesteel.read.Names
import firesteel.{Config, FiresteelException}

/** Many data sets name only the attacks, and leave the label of a harmless row empty. */
private[firesteel] object Unlabelled {

  /** Fewer are strays, however small the file is. */
  private val LeastRows = 10

  /** Where no class is benign, the rows without a label may be. Many of them stop the run, and a few get this notice. */
  def check(train: Source, config: Config): Option[String] = {
    val (blank, source) = (train.tally.faults.getOrElse(Record.Unlabelled, 0L), config.dataSource)
    val classes = Classes.spellings(train.tally.labels.toMap).map(_.head)
    def areNumbered = classes.size > 1 && classes.forall(name => Try(BigDecimal(name)).isSuccess)
    def hasBenign = source.benignLabel.fold(Benign(config, classes))(Benign.matching(_, classes)).nonEmpty
    if (blank == 0 || train.reading.isRegression || source.missingLabel.isDefined || hasBenign || areNumbered) None
    else {
      val said = s"${train.table.name} has no benign class, and ${Names.count(blank, "row")} without a value in " +
        s"${train.reading.label}. If those are the harmless ones, set data_source.missing_label=benign"
      if (blank >= LeastRows && 4 * blank >= train.tally.usable || classes.size == 1)
        throw FiresteelException(s"$said. To leave them out, set data_source.missing_label=n/a")
      Some(s"$said.")
    }
  }
}
