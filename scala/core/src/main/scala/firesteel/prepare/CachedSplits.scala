package firesteel.prepare

import com.fasterxml.jackson.databind.JsonNode
import firesteel.Config
import firesteel.model.{Classes, Encoder, Features, Sample, Samples, TextFeatures}
import firesteel.read.Cells
import firesteel.split.{Batch, Part, Slice, Source}
import org.apache.spark.rdd.RDD
import org.apache.spark.sql.types.{FloatType, IntegerType, StringType, StructType}
import org.apache.spark.sql.{DataFrame, Row, SparkSession}

/** Cached inputs with the encoder and the classes that turn them into samples.
  *
  * @param weights
  *   of each class in training
  * @param withheld
  *   labels whose rows serve only for the test
  */
private[prepare] final class CachedSplits(
    spark: SparkSession,
    sources: Seq[Source],
    val encoder: Encoder,
    known: Classes,
    weights: Array[Float],
    val decisions: Option[Decisions],
    notices: Seq[String],
    config: Config,
    withheld: Seq[String] = Nil
) extends Prepared {
  private val account = new Account(
    sources,
    encoder,
    known,
    weights,
    decisions.toSeq.flatMap(_.leftOut),
    notices,
    decisions.toSeq.flatMap(_.alone),
    withheld.toSet
  )

  val classes: Seq[String] = known.names
  val unseenClasses: Seq[String] = known.unseen
  val benign: Seq[Int] = known.benign(config)

  lazy val train: RDD[Sample] = samples(Part.Train, Part.Train).getOrElse(spark.sparkContext.emptyRDD)

  lazy val validation: RDD[Sample] = samples(Part.Validation, Part.Validation)
    .orElse(samples(Part.Train, Part.Validation))
    .getOrElse(spark.sparkContext.emptyRDD)

  lazy val test: Option[RDD[Sample]] = samples(Part.Test, Part.Test)

  override def bySplit: Seq[RDD[(Int, Iterator[Sample])]] =
    if (encoder.features == Features.Text || !sources.exists(account.used(_, Part.Validation) > 0)) super.bySplit
    else
      sources.map { source =>
        val (pack, label) = (packer(source), Part.Names.indices.map(labeller))
        source.bySplit(Part.Names.indices.filter(account.used(source, _) > 0)).flatMap { slices =>
          val samples = pack(slices.head._2.batch)
          slices.map { case (part, slice) => part -> label(part)(slice, samples) }
        }
      }

  override def values: Long = if (packsShards) sources.map(_.tally.values).sum else 0

  override def overlap: Int = encoder.window.filter(_ => packsShards).fold(1)(_.length)

  private def packsShards = sources.head.reading.conventions.packsShards

  override def stamped(): Option[Stamped] =
    if (benign.isEmpty || sources.head.reading.stamp.isEmpty || !sources.exists(account.used(_, Part.Test) > 0)) None
    else {
      val (labels, quiet) = (known, benign.toSet)
      val parts = sources.map { source =>
        val pack = packer(source)
        source.bySplit(Part.Names.indices).map(Stamped.rows(_, pack, labels.code, quiet))
      }
      val isSample = sources.head.reading.splitKey.forall(_.times.isEmpty)
      val inTest =
        sources.flatMap(_.counts).collect { case ((Part.Test, label), count) if quiet(known.code(label)) => count }.sum
      val isHeldOut = account.used(sources.head, Part.Test) > 0
      val inInput = sources.head.tally.labels.collect { case (label, count) if quiet(known.code(label)) => count }.sum
      Stamped(spark.sparkContext.union(parts), (inTest, if (isSample && isHeldOut) inInput else inTest))
    }

  def report(): JsonNode = account.json

  def close(): Unit = sources.foreach(_.close())

  private def classesFor(use: Int) = if (use == Part.Test) known else known.copy(leftOut = known.leftOut ++ withheld)
  private def weightsFor(use: Int) = if (use == Part.Train) weights else Array.emptyFloatArray

  /** The rows of `part`, to serve as the split `use`. */
  private def samples(part: Int, use: Int): Option[RDD[Sample]] =
    sources.find(account.used(_, part) > 0).map { source =>
      val slices = source.rows(part)
      if (encoder.features == Features.Text) {
        val vectors = encoder.vectorised(CachedSplits.texts(spark, slices, classesFor(use), weightsFor(use)))
        val rows = vectors.select(CachedSplits.Label, CachedSplits.Weight, TextFeatures.Output)
        val pack = encoder.packer(rows.schema)
        rows.rdd.mapPartitions { some =>
          val (ahead, behind) = some.duplicate
          pack(ahead).zip(behind).map { case (sample, row) =>
            sample.copy(label = row.getInt(0), weight = row.getFloat(1))
          }
        }
      } else {
        val (pack, label) = (packer(source), labeller(use))
        slices.flatMap(slice => label(slice, pack(slice.batch)))
      }
    }

  private def packer(source: Source): Batch => Samples = {
    val (coder, places, width) = (encoder, account.places(source), source.reading.columns.size)
    _.samples(coder, places, width)
  }

  private def labeller(use: Int): (Slice, Samples) => Iterator[Sample] = {
    val (labels, classWeights) = (classesFor(use), weightsFor(use))
    (rows, samples) =>
      new Labelled[Sample](rows, labels, classWeights) {
        protected def make(row: Int, label: Int, weight: Float) = samples(row, label, weight)
      }
  }
}

private[prepare] object CachedSplits {
  private val Label = "firesteel_label"
  private val Weight = "firesteel_weight"

  def texts(spark: SparkSession, slices: RDD[Slice], classes: Classes, classWeights: Array[Float]): DataFrame = {
    val rows = slices.flatMap { some =>
      new Labelled[Row](some, classes, classWeights) {
        protected def make(row: Int, label: Int, weight: Float) =
          Row(some.batch.word(some.batch.cells(row)), label, weight)
      }
    }
    spark.createDataFrame(
      rows,
      new StructType().add(TextFeatures.Input, StringType).add(Label, IntegerType).add(Weight, FloatType)
    )
  }
}

/** The rows of a slice that are not left out, each with its class or its number, and its weight, which is 1 without `classWeights`. */
private abstract class Labelled[T](some: Slice, classes: Classes, classWeights: Array[Float]) extends Iterator[T] {
  private val codes = some.batch.labelNames.map(classes.code)
  private var at = 0

  protected def make(row: Int, label: Int, weight: Float): T

  final def hasNext: Boolean = {
    while (at < some.rows.length && codes(some.batch.labels(some.rows(at))) < 0) at += 1
    at < some.rows.length
  }

  final def next(): T = {
    if (!hasNext) throw new NoSuchElementException
    val row = some.rows(at)
    val label = codes(some.batch.labels(row))
    at += 1
    val weight = if (classWeights.length == 0) 1f else classWeights(label) * Cells.number(some.batch.weights(row))
    make(row, if (some.batch.targets.length > 0) some.batch.targets(row) else label, weight)
  }
}
