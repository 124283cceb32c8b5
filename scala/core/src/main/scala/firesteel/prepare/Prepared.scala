package firesteel.prepare

import com.fasterxml.jackson.databind.JsonNode
import org.apache.spark.rdd.RDD

/** One row for the shards. Dense: `values` is `[steps, Encoder.columns]` and `indices` is null. Sparse (one step of a
  * wide vector, under the identity encoder): `indices` ascend.
  *
  * @param label a class's index, or under regression the bits of a `Float`
  */
private[firesteel] final case class Sample(values: Array[Float], indices: Array[Int], label: Int, weight: Float)

/** Labelled rows that have been read, checked and counted. They stay cached until `close`. */
private[firesteel] trait Prepared extends AutoCloseable {
  def train: RDD[Sample]
  def validation: RDD[Sample]
  def test: Option[RDD[Sample]]

  /** The same samples, each with its split, in as few passes as can be. */
  def bySplit: Seq[RDD[(Int, Iterator[Sample])]] = Seq(Some(train), Some(validation), test).zipWithIndex.collect {
    case (Some(samples), split) => samples.mapPartitions(some => Iterator.single(split -> some))
  }

  /** About how many values the samples have, or 0 if a rank's shard is to be one file. */
  def values: Long = 0

  /** The steps of a full window, where each sample begins with the last steps of the one before it; else 1. */
  def overlap: Int = 1
  def encoder: Encoder

  /** Regression has none. */
  def classes: Seq[String]

  /** Classes that only validation or test rows have. Their labels count from `classes.size`. */
  def unseenClasses: Seq[String]

  /** Among `classes` and `unseenClasses`. */
  def benign: Seq[Int]

  /** What checkpoints carry. */
  def decisions: Option[Decisions]

  /** `counts` (`split`, `cause`, `rows`; the cause of kept rows is `used`), `notices`, `samples` of rows that were left
    * out (`split`, `cause`, `row`), `classes` and `columns`.
    */
  def report(): JsonNode
}

/** The class that `training.novelty` adds. */
private[firesteel] object Unknown {

  /** It has the second name where a real class has the first. */
  val Names: Seq[String] = Seq("unknown", "unknown (novel)")

  def among(classes: Seq[String]): Option[Int] = Names.reverse.map(classes.map(Classes.key).indexOf(_)).find(_ >= 0)
}
