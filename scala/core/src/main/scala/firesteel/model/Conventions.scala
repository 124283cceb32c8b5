package firesteel.model

import firesteel.read.Cells

/** How a release read, split and fitted rows. Checkpoints without `preparation.json` resume only if all of that is done as
  * it was then, and the weights of such a run fit no other encoder. A change to one of these steps adds a field here.
  *
  * @param rules those of rust/cells for values
  * @param flattens whether each leaf of a nested value is a column
  * @param keepsCase whether categories can differ in letter case alone
  * @param keepsWholes whether whole numbers stay exact past 2^24
  * @param weighsEvidence whether leaks are found by evidence, and not by a list of shapes
  * @param stopsAtBlanks whether many rows without a label stop the run
  * @param classWeightExponent without one, only rare classes are weighted
  * @param splitsByPlace whether a large input is split by its rows' places, and not by their content
  * @param packsShards whether a shard can be several files, and windows share their steps
  * @param storesReference whether the encoder has a summary of the training rows
  */
private[firesteel] final case class Conventions(
    rules: Int,
    flattens: Boolean = true,
    keepsCase: Boolean = true,
    keepsWholes: Boolean = true,
    weighsEvidence: Boolean = true,
    stopsAtBlanks: Boolean = true,
    classWeightExponent: Option[Double] = None,
    splitsByPlace: Boolean = true,
    packsShards: Boolean = true,
    storesReference: Boolean = true
)

private[firesteel] object Conventions {
  val Current: Conventions = Conventions(Cells.Version)

  val First: Conventions = Conventions(
    rules = 1,
    flattens = false,
    keepsCase = false,
    keepsWholes = false,
    weighsEvidence = false,
    stopsAtBlanks = false,
    classWeightExponent = Some(0.25),
    splitsByPlace = false,
    packsShards = false,
    storesReference = false
  )

  /** Stored files tell only whether they are of the first release. */
  def of(isFirst: Boolean): Conventions = if (isFirst) First else Current
}
