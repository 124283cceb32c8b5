package firesteel.split

import firesteel.bridge.{Record, Records}
import firesteel.model.{Encoder, Features, Hosts, Windows}
import firesteel.read.{Names, Table}
import firesteel.{Config, Counts, FiresteelException}
import org.apache.spark.rdd.{RDD, UnionRDD}
import org.apache.spark.sql.types.StructField
import org.apache.spark.storage.StorageLevel

/** One input, read once and cached.
  *
  * @param part
  *   the split of its rows, but for those held out
  */
private[firesteel] final class Source(
    val table: Table,
    val part: Int,
    val reading: Reading,
    holdout: Holdout,
    config: Config
) extends AutoCloseable {
  private val seed = config.training.seed

  private val batches: RDD[Batch] = {
    val hasWindows = reading.features == Features.Window
    val source = if (hasWindows) WindowSplit(table, reading, holdout, config) else table
    val label =
      if (reading.findsAnomalies) source.index.find(reading.label)
      else Some(source.index(reading.label, "Set data_source.label_column or data_source.label_from"))
    val weight = reading.weight.map(source.index(_, "Check data_source.weight_column"))
    val names = if (hasWindows) Vector(WindowSplit.Split, Windows.Steps) else reading.columns
    val own = names.filterNot(reading.isHostFeature)
    val features = own.zip(source.index.all(own, Encoder.MissingFeature)).toMap
    val key = reading.splitKey.toSeq.flatMap(key => source.index.all(key.columns, "Check data_source.split_by"))
    def present(columns: Hosts.Columns) = columns.names.flatMap(source.index.find)
    val stamp = reading.stamp.filter(columns => present(columns).size == columns.names.size)
    val ofHosts = reading.hosts.toVector.flatMap(hosts => present(hosts.columns)).distinct
    // A column can have several uses, and a reader takes each column once.
    val wanted = (ofHosts ++ label ++ weight ++ own.map(features) ++ key ++ stamp.toSeq.flatMap(present)).distinct
    val (place, header) = (wanted.zipWithIndex.toMap, wanted.map(Names.distinct(source.schema.fieldNames.toSeq)))
    val placed = names.map(name => features.get(name).fold(Records.Added + Hosts.features.indexOf(name))(place))
    val places = Reading.Places(
      label.map(place),
      weight.map(place),
      placed,
      key.map(place),
      stamp.map(_.places(header, table.name))
    )
    val records = reading.hosts.fold(source.records(wanted)) { hosts =>
      val reader = hosts.reader(header, table.name)
      source.records(wanted).zipPartitions(hosts.features(source.records(ofHosts), reader)) { (some, blocks) =>
        Records.closing(some.map(reader.joiner(blocks)))
      }
    }
    reading.batches(records, places).setName(table.name)
  }

  private var counted: Tally = _

  /** Defined for a large input. */
  private var inputOrder: Option[InputOrder] = None

  private lazy val ordered: RDD[(Batch, Array[Int])] =
    inputOrder.fold(RowOrder(batches, reading, tally.labels, seed))(order =>
      batches.mapPartitionsWithIndex(order.attach)
    )

  private lazy val cuts =
    reading.splitKey.map(
      _.cuts(batches, tally.usable - onlyTested.toSeq.map(tally.labels).sum, onlyTested, holdout, table.name)
    )

  private var onlyTested = Set.empty[String]

  /** From now on, all rows of these labels are test rows, if any are held out. Call it before the rows are counted. */
  def testAllOf(labels: Set[String]): Unit = if (holdout.test) onlyTested = labels.filter(tally.labels.contains)

  /** Nothing for a host feature. */
  def field(column: String): Option[StructField] =
    table.index.find(column).filterNot(_ => reading.isHostFeature(column)).map(table.schema(_))

  /** Whether a row's position picks its split. */
  private def splitsAtRandom = !holdout.isEmpty && reading.features != Features.Window && reading.splitKey.isEmpty &&
    copiesBy.isEmpty

  def drawsTestAtRandom: Boolean = holdout.test && splitsAtRandom

  private var copiesBy: Seq[String] = Nil
  private var knownCounts: Option[Map[(Int, String), Long]] = None

  /** From now on, rows that agree in these columns, if there are any, go to one split. */
  def keepTogether(columns: Seq[String]): Unit = if (columns != copiesBy) {
    copiesBy = columns
    knownCounts = None
  }

  /** Valid after [[Source.read]]. */
  def tally: Tally = counted

  /** Usable rows by split and by label as written. */
  def counts: Map[(Int, String), Long] = {
    knownCounts = knownCounts.orElse(Some(count()))
    knownCounts.get
  }

  private def count(): Map[(Int, String), Long] =
    if (holdout.isEmpty) tally.labels.map { case (label, rows) => (part, label) -> rows }.toMap
    else if (inputOrder.isDefined && splitsAtRandom && onlyTested.isEmpty) {
      val all =
        for ((label, rows) <- tally.labels.toSeq; part <- Part.Names.indices)
          yield (part, label) -> inputOrder.get.count(rows, holdout, part)
      all.filter(_._2 > 0).toMap
    } else {
      val counts = withParts(withPositions = false).mapPartitions { some =>
        val all = some.flatMap { case (batch, parts, _) =>
          val rows = Array.ofDim[Long](Part.Names.size, batch.labelNames.length)
          parts.indices.foreach(row => rows(parts(row))(batch.labels(row)) += 1)
          for (part <- rows.indices; (name, label) <- batch.labelNames.zipWithIndex)
            yield (part, name) -> rows(part)(label)
        }
        Counts.summed(all).iterator
      }
      Counts.summed(counts.collect().iterator).filter(_._2 > 0)
    }

  def rows(wanted: Int): RDD[Slice] = bySplit(Seq(wanted)).map(_.head._2)

  /** For each batch, its rows of each of these splits. */
  def bySplit(wanted: Seq[Int]): RDD[Seq[(Int, Slice)]] = withParts(withPositions = false).map {
    case (batch, parts, _) =>
      wanted.map(part => part -> Slice(batch, Ints.where(batch.rows)(parts(_) == part)))
  }

  /** A random share of each label's training rows. */
  def sample(shares: Map[String, Double]): RDD[Slice] = {
    val salt = RowOrder.mix(seed + 1)
    withParts(withPositions = shares.values.exists(share => share > 0 && share < 1)).map {
      case (batch, parts, positions) =>
        val share = batch.labelNames.map(shares.getOrElse(_, 0.0))
        def draw(row: Int) =
          if (positions.isEmpty) 0.0 else (RowOrder.mix(salt + positions(row)) >>> 11).toDouble / (1L << 53)
        Slice(batch, Ints.where(batch.rows)(row => parts(row) == Part.Train && draw(row) < share(batch.labels(row))))
    }
  }

  def close(): Unit = if (!batches.context.isStopped) { val _ = batches.unpersist(blocking = false) }

  /** Each batch with the split of each row, and with the positions if these are wanted or needed. */
  private def withParts(withPositions: Boolean): RDD[(Batch, Array[Int], Array[Int])] = {
    val (whole, held, (validation, test)) = (part, holdout, cuts.getOrElse((0.0, 0.0)))
    val copies = Some(copiesBy).filter(_.nonEmpty).map(new Copies(reading, _, seed))
    val (needsPositions, tested) = (withPositions || splitsAtRandom, onlyTested)
    (if (needsPositions) ordered else batches.map((_, Array.emptyIntArray))).map { case (batch, positions) =>
      val (parts, isTested) = (new Array[Int](batch.rows), batch.labelNames.map(tested))
      val places = if (copies.isDefined) copies.get.positions(batch) else positions
      parts.indices.foreach { row =>
        parts(row) =
          if (held.isEmpty) whole
          else if (isTested(batch.labels(row))) Part.Test
          else if (batch.parts.length > 0) batch.parts(row)
          else if (batch.keys.length == 0) held.partAt(places(row))
          else if (batch.keys(row) >= test) Part.Test
          else if (batch.keys(row) >= validation) Part.Validation
          else Part.Train
      }
      (batch, parts, positions)
    }
  }

  private def check(): Unit = {
    val lost = tally.faults.filter { case (cause, _) => !Record.Harmless(cause) }
    val malformed = lost.toSeq.filter(_._1 != Record.Unlabelled).sortBy(-_._2)
    val (bad, all) = (malformed.map(_._2).sum, tally.usable + lost.values.sum)
    if (bad > config.dataSource.maxMalformedShare * all) {
      val causes = malformed.map { case (cause, rows) => s"$cause: $rows" }.mkString("; ")
      throw FiresteelException(
        s"${table.name} has ${Names.count(bad, "malformed row")} among $all ($causes), such as: " +
          s"${tally.samples(malformed.head._1).head.take(200)}\nMend them, or raise data_source.max_malformed_share"
      )
    }
    if (all == 0) throw FiresteelException(s"${table.name} has no rows. Check the path, and what wrote it")
    if (tally.usable == 0)
      throw FiresteelException(
        s"${table.name} has no usable row with a value in ${reading.label}. Check data_source.label_column"
      )
  }
}

private[firesteel] object Source {

  /** Reads, caches, counts and checks all of `sources` in one job. */
  def read(sources: Seq[Source]): Unit = {
    val tallies = sources.zipWithIndex.map { case (source, index) =>
      val columns = source.reading.rawColumns
      source.batches.persist(StorageLevel.MEMORY_AND_DISK).mapPartitions { batches =>
        Iterator(index -> batches.foldLeft(new Tally(columns))(_ add _.tally))
      }
    }
    val all = new UnionRDD(tallies.head.context, tallies).collect()
    for ((source, index) <- sources.zipWithIndex) {
      val own = all.toVector.collect { case (`index`, tally) => tally }
      source.counted = own.foldLeft(new Tally(source.reading.rawColumns))(_ add _)
      if (source.tally.usable > InputOrder.FromRows && source.reading.conventions.splitsByPlace) {
        val before =
          own.scanLeft(Map.empty[String, Long])((sums, tally) => Counts.summed(sums.iterator ++ tally.labels))
        source.inputOrder = Some(new InputOrder(before, source.seed))
      }
      source.check()
    }
  }
}
