package firesteel.model

import com.fasterxml.jackson.databind.JsonNode
import firesteel.bridge.{HostsNative, Records, Wire}
import firesteel.read.{Table, TimeReader}
import firesteel.{Concat, Config, Json}
import org.apache.spark.rdd.RDD
import org.apache.spark.{Partitioner, TaskContext}

/** How a model's host features are made, as rust/cells/src/hosts stores it.
  *
  * On Spark the flows are shuffled by time and not by host, so a busy host costs a task no more than other rows do. Each
  * range of time is swept by one task, after the hour before it. The features are shuffled back to a second reading.
  */
private[firesteel] final case class Hosts(
    version: Int,
    horizonsSeconds: Seq[Int],
    memorySeconds: Int,
    columns: Hosts.Columns,
    timeFormat: Option[String]
) {
  import Hosts._

  /** For records with these columns. */
  def reader(header: Seq[String], owner: String): Reader = {
    val places = columns.places(header, owner)
    val times = timeFormat.map(_ => new TimeReader(timeFormat, "data_source.time_format"))
    new Reader(places.toString, times.map(_ -> places.at("/time/0").asInt))
  }

  /** Pairs of a block of these records and a part of its features, in the partitions of the records and sorted. */
  def features(records: RDD[Records], reader: Reader): RDD[(Long, Array[Byte])] = {
    val (partitions, ranges) = (records.getNumPartitions.max(1), new Ranges(Facts.lead))
    val slices = records.mapPartitionsWithIndex { (partition, batches) =>
      var first = 0L
      batches.flatMap { some =>
        val packed = HostsNative().slices(reader.places, some.handle, reader.seconds(some), partition, first)
        first += some.length
        keyed(packed).flatMap { case (slice, flows) => ranges.keys(slice).map(_ -> flows) }
      }
    }
    val tasks = partitions.max(records.context.defaultParallelism)
    slices
      .repartitionAndSortWithinPartitions(
        new By(tasks, { case key: Long => Math.floorMod(ranges.of(key), tasks.toLong).toInt })
      )
      .mapPartitions(swept(_, ranges))
      .repartitionAndSortWithinPartitions(
        new By(records.getNumPartitions, { case block: Long => (block >>> 32).toInt })
      )
  }
}

private[firesteel] object Hosts {

  /** The columns of each role. */
  final case class Columns(
      time: Seq[String],
      source: Seq[String],
      destination: Seq[String] = Nil,
      port: Seq[String] = Nil,
      sourcePort: Seq[String] = Nil,
      bytes: Seq[String] = Nil,
      replies: Seq[String] = Nil
  ) {

    /** Those that say when and who, which no model may learn from. */
    def ofIdentity: Seq[String] = time ++ source ++ destination
    def names: Seq[String] = (ofIdentity ++ port ++ sourcePort ++ bytes ++ replies).distinct

    /** The same roles by their places among these columns. */
    def places(header: Seq[String], owner: String): JsonNode =
      Json.parse(HostsNative().places(Json.of(this).toString, Json.array(header).toString, owner))
  }

  private final case class Described(features: Seq[String], lead: Long, blockRows: Int)
  private lazy val Facts = Json.as[Described](Json.parse(HostsNative().describe()))

  /** The rows whose features a sweep hands on at a time. */
  private val PackedRows = 1 << 17

  def features: Seq[String] = Facts.features

  /** With the columns that the config names or that have usual names. Unless it enables them, any may be lacking. */
  def of(table: Table, config: Config): Hosts = {
    val header = Json.array(table.schema.fieldNames.toSeq).toString
    val source = Json.obj("hosts" -> config.dataSource.hosts, "time_format" -> config.dataSource.timeFormat)
    Json.as[Hosts](Json.parse(HostsNative().define(source.toString, header, table.name)))
  }

  /** Reads the flows of records. */
  final class Reader private[Hosts] (val places: String, times: Option[(TimeReader, Int)]) extends Serializable {
    def seconds(records: Records): Array[Double] = times.map { case (reader, place) =>
      reader.of(records, place)
    }.orNull

    /** Gives a partition's batches their features, of which `blocks` are its part. It closes each batch that it gets. */
    def joiner(blocks: Iterator[(Long, Array[Byte])]): Records => Records = {
      val (waiting, rows) = (blocks.buffered, Facts.blockRows)
      var (first, held) = (0L, Vector.empty[(Long, Array[Byte])])
      some => {
        val end = first + some.length
        held = held.filter(part => (part._1.toInt + 1L) * rows > first)
        while (waiting.hasNext && waiting.head._1.toInt.toLong * rows < end) held :+= waiting.next()
        val joined = HostsNative().join(places, some.handle, seconds(some), Concat(held.map(_._2)), first)
        first = end
        new Records(joined, some.width)
      }
    }
  }

  /** Ranges of slices, each after the `lead` slices before it. A key numbers the slices of one range after another: Spark
    * shuffles a plain number several times quicker than a pair.
    */
  private final class Ranges(lead: Long) extends Serializable {
    private val own = 4 * lead

    /** In its own range, and in the next if it leads to that. */
    def keys(slice: Long): Seq[Long] =
      (Math.floorDiv(slice, own) to Math.floorDiv(slice + lead, own)).map(range => slice + (range + 1) * lead)

    def of(key: Long): Long = Math.floorDiv(key, lead + own)
    def isLead(key: Long): Boolean = Math.floorMod(key, lead + own) < lead
  }

  private final class By(val numPartitions: Int, of: PartialFunction[Any, Int]) extends Partitioner {
    def getPartition(key: Any): Int = of(key)
  }

  private def keyed(bytes: Array[Byte]): Iterator[(Long, Array[Byte])] = {
    val in = new Wire.Reader(bytes)
    Iterator.continually(in).takeWhile(!_.isDone).map(_ => in.long() -> in.blob())
  }

  private def swept(sorted: Iterator[(Long, Array[Byte])], ranges: Ranges): Iterator[(Long, Array[Byte])] = {
    val (waiting, native) = (sorted.buffered, HostsNative())
    var sweep = native.openSweep()
    TaskContext.get().addTaskCompletionListener[Unit](_ => native.closeSweep(sweep))
    Iterator.continually(waiting).takeWhile(_.hasNext).flatMap { _ =>
      val (key, flows) = (waiting.head._1, new java.io.ByteArrayOutputStream)
      while (waiting.hasNext && waiting.head._1 == key) flows.write(waiting.next()._2)
      val rows = native.sweep(sweep, flows.toByteArray, !ranges.isLead(key))
      val isOver = !waiting.hasNext || ranges.of(waiting.head._1) != ranges.of(key)
      val blocks = if (isOver || rows >= PackedRows) native.takeBlocks(sweep) else Array.emptyByteArray
      if (isOver) {
        native.closeSweep(sweep)
        sweep = native.openSweep()
      }
      keyed(blocks)
    }
  }
}
