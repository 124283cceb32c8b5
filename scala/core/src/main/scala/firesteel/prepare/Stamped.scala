package firesteel.prepare

import firesteel.Cleanup
import firesteel.bridge.{Context, ScoreNative}
import firesteel.model.{Samples, StoredModel}
import firesteel.split.{Batch, Part, Slice}
import org.apache.spark.rdd.RDD
import org.apache.spark.storage.StorageLevel

/** The test rows with their times and sources, which wait on disk until there is a model to count alarms with.
  *
  * @param spans for each split, its first time and its last; and last the same for the benign test rows
  * @param benignRows in the test, and in all the input that those were drawn from if that was at random
  */
private[firesteel] final class Stamped private (
    parts: RDD[Stamped.Rows],
    spans: Map[Int, (Double, Double)],
    benignRows: (Long, Long)
) extends AutoCloseable {
  import Stamped._

  def timeline(model: StoredModel): Context.Timeline = {
    val (first, last) = spans(Part.Test)
    val bin = BinSeconds.find(_ * MostBins >= last - first).getOrElse((last - first) / MostBins)
    val shared = parts.context.broadcast(model)
    val counts = Cleanup.after {
      parts
        .flatMap(alarms(shared.value, _, bin))
        .reduceByKey((a, b) => (a._1 + b._1, a._2 + b._2), parts.context.defaultParallelism)
        .mapPartitions { all =>
          val (bins, hosts) = all.toVector.partition(_._1.isLeft)
          (bins ++ hosts.sortBy(one => (-one._2._1, one._1.fold(_ => "", identity))).take(MostHosts)).iterator
        }
        .collect()
        .toVector
    }(shared.destroy())
    val bins = counts.collect { case (Left(at), (all, wrong)) => (at * bin, all, wrong) }.sortBy(_._1)
    val hosts = counts.collect { case (Right(host), (all, wrong)) if host.nonEmpty => (host, all, wrong) }
    val days = spans.get(Benign).map { case (from, until) => (until - from) / 86400 }.filter(_ > 0)
    Context.Timeline(
      Part.Names.indices.flatMap(part => spans.get(part).map { case (from, until) => (Part.Names(part), from, until) }),
      bin,
      bins,
      hosts.sortBy(host => (-host._2, host._1)).take(MostHosts),
      days.map(bins.map(_._3).sum.toDouble * benignRows._2 / benignRows._1 / _)
    )
  }

  def close(): Unit = if (!parts.context.isStopped) { val _ = parts.unpersist(blocking = false) }
}

private[firesteel] object Stamped {
  private val Benign = Part.Names.size
  private val BinSeconds = Seq(1.0, 10, 60, 300, 900, 3600, 4 * 3600, 86400)
  private val MostBins = 150
  private val MostHosts = 15

  /** An earlier number, before 1973, counts from a capture's start or is no time at all. */
  private val LeastTime = 1e8

  /** Of one batch: its spans, and its test rows. */
  final case class Rows(
      spans: Seq[(Int, (Double, Double))],
      samples: Array[Byte],
      times: Array[Double],
      hosts: Array[String],
      isBenign: Array[Boolean]
  )

  /** @param codes gives the class of a label, or -1 */
  private[prepare] def rows(
      slices: Seq[(Int, Slice)],
      pack: Batch => Samples,
      codes: String => Int,
      benign: Set[Int]
  ): Rows = {
    val batch = slices.head._2.batch
    val classes = batch.labelNames.map(codes)
    val times = if (batch.stamps.times.exists(_ > LeastTime) || batch.keys.isEmpty) batch.stamps.times else batch.keys
    def timed(part: Int) = slices(part)._2.rows.filter(row =>
      row < times.length && times(row) > LeastTime && times(row) < 1e11 && classes(batch.labels(row)) >= 0
    )
    val test = timed(Part.Test)
    val isBenign = test.map(row => benign(classes(batch.labels(row))))
    val groups =
      Seq(timed(Part.Train), timed(Part.Validation), test, test.indices.filter(isBenign(_)).map(test(_)).toArray)
    val spans = groups.map(_.map(times(_))).zipWithIndex.collect {
      case (own, at) if own.length > 0 => at -> ((own.min, own.max))
    }
    val samples = if (test.isEmpty) Array.emptyByteArray else pack(batch).some(test)
    Rows(spans, samples, test.map(times(_)), test.map(row => batch.stamps.hostNames(batch.stamps.hosts(row))), isBenign)
  }

  /** Nothing if no test row has a time. */
  private[prepare] def apply(parts: RDD[Rows], benignRows: (Long, Long)): Option[Stamped] = {
    val spans = parts.persist(StorageLevel.DISK_ONLY).flatMap(_.spans).collect().groupBy(_._1).map { case (part, all) =>
      part -> ((all.map(_._2._1).min, all.map(_._2._2).max))
    }
    val stamped = new Stamped(parts, spans, benignRows)
    if (!spans.contains(Part.Test)) stamped.close()
    Some(stamped).filter(_ => spans.contains(Part.Test))
  }

  /** Each alarm counts for its bin and for its source, with 1 beside it if it is false. */
  private def alarms(model: StoredModel, rows: Rows, bin: Double): Seq[(Either[Long, String], (Long, Long))] = {
    val flags = if (rows.times.isEmpty) Array.emptyByteArray else model.using(ScoreNative().alarms(_, rows.samples))
    flags.indices.filter(flags(_) == 1).flatMap { row =>
      val keys = Seq[Either[Long, String]](Left((rows.times(row) / bin).toLong), Right(rows.hosts(row)))
      keys.map(_ -> ((1L, if (rows.isBenign(row)) 1L else 0L)))
    }
  }
}
