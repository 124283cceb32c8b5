package firesteel.split

import java.util.Arrays

import firesteel.{Concat, FiresteelException}
import firesteel.model.Features
import firesteel.read.{Cells, Dates, Names}
import org.apache.spark.HashPartitioner
import org.apache.spark.rdd.RDD

/** Puts the rows of each class in a seeded order that depends on their content alone, so that splits and samples are
  * the same for any partitioning.
  *
  * A row's *key* is its *group* (a class, or a share of a large one) above a hash of its cells. Its *position* is its place
  * among the sorted keys of its group. Equal rows get neighbouring positions, and it does not matter which gets which. Only
  * keys and positions are shuffled: 20 bytes a row.
  */
private[firesteel] object RowOrder {
  private val HashBits = 43
  private val GroupRows = 1 << 20

  /** Keys from one partition, with the offset of each row in it. */
  private final case class Keys(partition: Int, rows: Array[Int], keys: Array[Long])
  private final case class Placed(rows: Array[Int], positions: Array[Int])

  /** Each batch with the positions of its rows. */
  def apply(
      batches: RDD[Batch],
      reading: Reading,
      labels: scala.collection.Map[String, Long],
      seed: Long
  ): RDD[(Batch, Array[Int])] = {
    val sizes = labels.toSeq.groupBy(label => Names.fold(label._1)).toSeq.sortBy(_._1).map { case (name, spellings) =>
      name -> (spellings.map(_._2).sum / GroupRows + 1).toInt
    }
    val groups =
      sizes.zip(sizes.scanLeft(0)(_ + _._2)).map { case ((name, count), first) => name -> ((first, count)) }.toMap
    val sorters = (labels.values.sum / GroupRows + 1).toInt
    val columns = reading.columns.filter(_ => reading.features == Features.Columns).map(Names.key(_).hashCode).toArray
    val isRaw = reading.rawColumns > 0
    val positions = batches
      .mapPartitionsWithIndex((partition, some) => keys(partition, some, groups, sorters, columns, isRaw, seed))
      .groupByKey(new HashPartitioner(sorters))
      .flatMap { case (_, received) => place(received.toVector.sortBy(_.partition)) }
      .partitionBy(new HashPartitioner(batches.getNumPartitions))
    batches.zipPartitions(positions)((some, received) => attach(some, received.map(_._2).toVector))
  }

  /** The finaliser of SplitMix64. */
  def mix(value: Long): Long = {
    val a = (value ^ (value >>> 30)) * 0xbf58476d1ce4e5b9L
    val b = (a ^ (a >>> 27)) * 0x94d049bb133111ebL
    b ^ (b >>> 31)
  }

  private def keys(
      partition: Int,
      batches: Iterator[Batch],
      groups: Map[String, (Int, Int)],
      sorters: Int,
      columns: Array[Int],
      isRaw: Boolean,
      seed: Long
  ): Iterator[(Int, Keys)] = {
    val rows = Array.fill(sorters)(new Ints)
    val keys = Array.fill(sorters)(new scala.collection.mutable.ArrayBuilder.ofLong)
    var offset = 0
    for (batch <- batches) {
      val classes = batch.labelNames.map(name => groups.getOrElse(Names.fold(name), (0, 1)))
      val words = batch.words.map(word =>
        if (columns.length > 0 && Dates.isDate(word)) 0 else (if (isRaw) LetterCase.lower(word) else word).hashCode
      )
      for (row <- 0 until batch.rows) {
        val (first, count) = classes(batch.labels(row))
        val content = hash(batch, row, words, columns, seed)
        val group = first + ((content & Int.MaxValue) % count).toInt
        rows(group % sorters) += offset
        keys(group % sorters) += (group.toLong << HashBits | content >>> (64 - HashBits))
        offset += 1
      }
    }
    Iterator.tabulate(sorters)(sorter => sorter -> Keys(partition, rows(sorter).toArray, keys(sorter).result()))
  }

  /** A sum over the cells, so that the order of raw columns does not matter; nor does the spelling of a date. */
  private def hash(batch: Batch, row: Int, words: Array[Int], columns: Array[Int], seed: Long): Long = {
    val (first, salt) = (batch.offsets(row), mix(seed))
    var sum = salt + batch.weights(row) + (if (batch.targets.length > 0) mix(salt + batch.targets(row)) else 0L)
    var at = first
    while (at < batch.offsets(row + 1)) {
      val cell = batch.cells(at)
      val place =
        if (columns.length > 0) columns(at - first) else if (batch.indices.length > 0) batch.indices(at) else at - first
      sum += mix(salt + (place.toLong << 32) + (if (Cells.isWord(cell)) words(cell - Cells.Word) else cell))
      at += 1
    }
    mix(sum)
  }

  private def place(received: Vector[Keys]): Seq[(Int, Placed)] = {
    val sorted = Concat(received.map(_.keys))
    Arrays.sort(sorted)
    // For the first of equal keys, how many of them have their position.
    val taken = new Array[Int](sorted.length)
    received.map { from =>
      val positions = new Array[Int](from.keys.length)
      positions.indices.foreach { index =>
        val key = from.keys(index)
        val first = lowerBound(sorted, key)
        positions(index) = first + taken(first) - lowerBound(sorted, key >>> HashBits << HashBits)
        taken(first) += 1
      }
      from.partition -> Placed(from.rows, positions)
    }
  }

  private def lowerBound(sorted: Array[Long], key: Long): Int = {
    var low = 0
    var high = sorted.length
    while (low < high) {
      val middle = (low + high) >>> 1
      if (sorted(middle) < key) low = middle + 1 else high = middle
    }
    low
  }

  private def attach(batches: Iterator[Batch], received: Vector[Placed]): Iterator[(Batch, Array[Int])] = {
    val positions = new Array[Int](received.map(_.rows.length).sum)
    for (some <- received) some.rows.indices.foreach(index => positions(some.rows(index)) = some.positions(index))
    var offset = 0
    batches.map { batch =>
      offset += batch.rows
      if (offset > positions.length) throw FiresteelException("the input changed while it was read: use a copy of it")
      (batch, Arrays.copyOfRange(positions, offset - batch.rows, offset))
    }
  }
}
