package firesteel.prepare

import com.fasterxml.jackson.databind.JsonNode
import firesteel.model.{Encoder, Sample}
import org.apache.spark.rdd.RDD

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

  /** The test rows with their times, where they have some and there are alarms to count. The caller closes them. */
  def stamped(): Option[Stamped] = None

  /** What checkpoints carry. */
  def decisions: Option[Decisions]

  /** `counts` (`split`, `cause`, `rows`; the cause of kept rows is `used`), `notices`, `samples` of rows that were left
    * out (`split`, `cause`, `row`), `classes` and `columns`.
    */
  def report(): JsonNode
}
