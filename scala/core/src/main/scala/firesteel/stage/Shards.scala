package firesteel.stage

import java.util.SplittableRandom
import java.util.zip.CRC32

import scala.collection.mutable.{ArrayBuffer, HashSet}

import firesteel.Storage
import firesteel.model.Sample
import firesteel.prepare.Prepared
import org.apache.hadoop.fs.Path
import org.apache.spark.Partitioner
import org.apache.spark.rdd.RDD

/** @param file its place among the files of its shard
  * @param decodedBytes what its rows take in a rank's memory
  */
private[firesteel] final case class Block(
    file: Int,
    offset: Long,
    bytes: Int,
    decodedBytes: Int,
    rows: Int,
    checksum: Long
)

/** One rank's part of one split: files of blocks, end to end.
  *
  * @param weighted labels that have a row of a weight above 0: two at least, if there are two
  */
private[firesteel] final case class Shard(
    files: Vector[String],
    blocks: Vector[Block],
    longestRow: Int,
    fingerprint: Long,
    weighted: Set[Int]
) {
  def rows: Long = blocks.map(_.rows.toLong).sum

  def ++(next: Shard): Shard = Shard(
    files ++ next.files,
    blocks ++ next.blocks.map(block => block.copy(file = block.file + files.size)),
    longestRow.max(next.longestRow),
    fingerprint + next.fingerprint,
    weighted ++ next.weighted
  )
}

/** @param bySplit for training, validation and test: a shard for each rank */
private[firesteel] final case class Shards(bySplit: Vector[Vector[Shard]]) {
  def ranks: Int = bySplit.head.size
  def rows(split: Int): Long = bySplit(split).map(_.rows).sum
  def of(rank: Int): Vector[Shard] = bySplit.map(_(rank))

  /** The same blocks, dealt out to another number of ranks. No row moves. */
  def dealtTo(others: Int): Shards =
    if (others == ranks) this
    else
      Shards(bySplit.map(_.reduce(_ ++ _)).map { whole =>
        Vector.tabulate(others) { rank =>
          val blocks = (rank until whole.blocks.size by others).map(whole.blocks).toVector
          whole.copy(blocks = blocks, fingerprint = if (rank == 0) whole.fingerprint else 0L)
        }
      })

  /** Of the rows that training depends on. */
  def fingerprint: String = bySplit.take(2).map(_.map(_.fingerprint).sum.toHexString).mkString("-")
}

/** The one shuffle.
  *
  * Each input partition gives its rows to the ranks in turn, so shards are nearly equal. Rows travel in *chunks*,
  * since a record for each row would make the shuffle the slowest part of a job. A rank's chunks arrive in a random
  * order, so every block holds rows from all over the input, however that was sorted.
  *
  * Under a local master, [[LocalSort]] takes the place of Spark's shuffle, and gives the same files.
  *
  * Overlapping windows go to the ranks a whole chunk at a time, within which each step is stored once.
  */
private[firesteel] object Shards {
  private val ChunkBytes = 8 << 10
  private val MostChunkBytes = 4 << 20
  private val Splits = Vector("train", "validation", "test")

  /** A chunk's key has its shard in the top bits, and random bits below. */
  private val ShardShift = 48

  /** A large shard is several files, so that several cores write it, and each task can sort its chunks in memory. */
  private val FileValues = 8L << 20
  private val MostFiles = 64

  /** A shard's files take its keys in ascending runs. */
  private final class ByFile(shards: Int, files: Int) extends Partitioner {
    val numPartitions: Int = shards * files
    def getPartition(key: Any): Int = ((key.asInstanceOf[Long] >>> (ShardShift - 16)) * files >>> 16).toInt
  }

  def stage(data: Prepared, ranks: Int, seed: Long, folder: Path, storage: Storage): Shards = {
    val step = if (data.overlap > 1) data.encoder.columns else 0
    // A chunk's first window is stored whole, so there are eight windows for each of its steps.
    val chunkBytes = (32L * step * data.overlap * data.overlap).min(MostChunkBytes.toLong).toInt.max(ChunkBytes)
    val chunks = data.bySplit.map(distribute(_, ranks, seed, step, chunkBytes))
    val (sparse, location) = (data.encoder.sparse, folder.toString)
    val files = (data.values / ranks / FileValues).toInt.max(1).min(MostFiles)
    val (sc, byFile) = (chunks.head.sparkContext, new ByFile(Splits.size * ranks, files))
    val writeFile = (partition: Int, sorted: Iterator[Array[Byte]]) => {
      val (shard, number) = (partition / files, if (partition % files == 0) "" else s".${partition % files}")
      val file = new Path(location, s"${Splits(shard / ranks)}-${shard % ranks}$number.arrows")
      write(sorted, new BlockWriter(sparse, step > 0), file, storage)
    }
    def written(sorted: RDD[Array[Byte]]) =
      sorted.mapPartitionsWithIndex((file, some) => Iterator(writeFile(file, some))).collect()
    val whole = sc.union(chunks)
    val all =
      if (LocalSort.suits(whole, folder, data.values)) LocalSort(whole, byFile, folder, storage)(written)
      else written(whole.repartitionAndSortWithinPartitions(byFile).values)
    Shards(all.toVector.grouped(files).map(_.reduce(_ ++ _)).toVector.grouped(ranks).toVector)
  }

  /** SplitMix64's finaliser. */
  def mix(value: Long): Long = {
    val first = (value ^ (value >>> 30)) * 0xbf58476d1ce4e5b9L
    val second = (first ^ (first >>> 27)) * 0x94d049bb133111ebL
    second ^ (second >>> 31)
  }

  def checksum(bytes: Array[Byte], length: Int): Long = {
    val crc = new CRC32()
    crc.update(bytes, 0, length)
    crc.getValue
  }

  private def distribute(
      input: RDD[(Int, Iterator[Sample])],
      ranks: Int,
      seed: Long,
      step: Int,
      chunkBytes: Int
  ): RDD[(Long, Array[Byte])] =
    input.mapPartitionsWithIndex { (partition, runs) =>
      val chunkers = Splits.indices.map(new Chunker(_, ranks, mix(mix(seed) + partition), step, chunkBytes))
      runs.flatMap { case (split, samples) => chunkers(split).chunks(samples) } ++ chunkers.iterator.flatMap(_.rest)
    }

  /** Gathers one input partition's rows of one split into chunks, each with its key. */
  private final class Chunker(split: Int, ranks: Int, seed: Long, step: Int, chunkBytes: Int) {
    private val random = new SplittableRandom(seed)
    private lazy val pending = Array.fill(ranks)(new Rows(step))
    private var rank = 0
    private var assigned = 0L

    def chunks(samples: Iterator[Sample]): Iterator[(Long, Array[Byte])] =
      Iterator.continually(fill(samples)).takeWhile(identity).map(_ => chunk(rank))

    def rest: Iterator[(Long, Array[Byte])] = Iterator.range(0, ranks).filter(pending(_).size > 0).map(chunk)

    /** Takes samples until the chunk of `rank` is full; false if they end first. */
    private def fill(samples: Iterator[Sample]): Boolean = {
      var isFull = false
      while (!isFull && samples.hasNext) {
        // Each round starts at a random rank, or rows that repeat with the period of the ranks would all go to one.
        if (step == 0 || pending(rank).size == 0) {
          rank = if (assigned % ranks == 0) random.nextInt(ranks) else (rank + 1) % ranks
          assigned += 1
        }
        pending(rank).add(samples.next())
        isFull = pending(rank).bytes >= chunkBytes
      }
      isFull
    }

    private def chunk(of: Int) =
      ((split * ranks + of).toLong << ShardShift | random.nextLong() >>> (64 - ShardShift), pending(of).takeChunk())
  }

  private def write(chunks: Iterator[Array[Byte]], writer: BlockWriter, file: Path, storage: Storage): Shard =
    if (!chunks.hasNext) Shard(Vector.empty, Vector.empty, 0, 0L, Set.empty)
    else
      storage.writeSpooled(file) { out =>
        val (rows, blocks, weighted) = (new Rows, ArrayBuffer.empty[Block], HashSet.empty[Int])
        var (offset, longest, fingerprint) = (0L, 0, 0L)
        while (chunks.hasNext) {
          rows.clear()
          while (chunks.hasNext && rows.bytes < BlockWriter.Bytes) rows.addChunk(chunks.next())
          val stream = writer.write(rows)
          out.write(stream)
          blocks += Block(
            0,
            offset,
            stream.length,
            stream.length.max(rows.bytes),
            rows.size,
            checksum(stream, stream.length)
          )
          offset += stream.length
          longest = longest.max(rows.longest)
          fingerprint += rows.fingerprint
          rows.addWeighted(weighted)
        }
        Shard(Vector(file.toString), blocks.toVector, longest, fingerprint, weighted.toSet)
      }
}
