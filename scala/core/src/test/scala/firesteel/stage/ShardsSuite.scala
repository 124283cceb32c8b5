package firesteel.stage

import java.io.ByteArrayInputStream
import java.nio.file.{Files, Paths}

import firesteel.train.Blobs
import firesteel.{Cleanup, LocalSpark, Storage}
import org.apache.arrow.memory.RootAllocator
import org.apache.arrow.vector.ipc.ArrowStreamReader
import org.apache.hadoop.fs.Path
import org.scalatest.funsuite.AnyFunSuite

import scala.collection.JavaConverters._

class ShardsSuite extends AnyFunSuite with LocalSpark {
  private def stage(rows: Int, ranks: Int, seed: Long) = {
    val sc = spark.sparkContext
    Shards.stage(new Blobs(sc, rows), ranks, seed, new Path(scratch().toUri), new Storage(sc.hadoopConfiguration))
  }

  /** By Arrow's own reader. */
  private def read(shard: Shard): Seq[(Seq[Any], Any, Any)] = shard.blocks.flatMap { block =>
    val file = Files.readAllBytes(Paths.get(new Path(shard.files(block.file)).toUri))
    Cleanup.using(
      new ArrowStreamReader(new ByteArrayInputStream(file, block.offset.toInt, block.bytes), new RootAllocator())
    ) { reader =>
      assert(reader.loadNextBatch())
      def cell(name: String, row: Int): Any = reader.getVectorSchemaRoot.getVector(name).getObject(row)
      (0 until block.rows).map(row =>
        (
          cell("values", row).asInstanceOf[java.util.List[Any]].asScala.toVector,
          cell("label", row),
          cell("weight", row)
        )
      )
    }
  }

  test("every row lands in exactly one shard, and shards are even and mixed") {
    val shards = stage(40000, 3, 1).bySplit.head
    val expected =
      Blobs.samples(40000, 1).map(sample => (sample.values.toVector: Seq[Any], sample.label: Any, sample.weight: Any))
    val found = shards.flatMap(read)
    assert(found.size == 40000 && found.toSet == expected.toSet)
    assert(shards.map(_.rows).max - shards.map(_.rows).min <= 3 && shards.forall(_.blocks.size > 1))
    val places = read(shards.head).take(shards.head.blocks.head.rows).map(expected.zipWithIndex.toMap)
    assert(places.min < 10000 && places.max > 30000)
  }

  test("a large shard is several files, which hold the same rows in the same order") {
    val sc = spark.sparkContext
    val large = new Blobs(sc, 20000) { override def values: Long = 60L << 20 }
    val shards = Shards.stage(large, 2, 1, new Path(scratch().toUri), new Storage(sc.hadoopConfiguration))
    assert(shards.bySplit.head.map(_.files.size) == Seq(3, 3))
    assert(shards.bySplit.flatten.map(read) == stage(20000, 2, 1).bySplit.flatten.map(read))
  }

  test("a local job gets the same shards without a shuffle, and leaves nothing else") {
    val sc = spark.sparkContext
    val small = new Blobs(sc, 20000) { override def values: Long = 100000 }
    val shards = Shards.stage(small, 2, 1, new Path(scratch().toUri), new Storage(sc.hadoopConfiguration))
    def contents(all: Shards) = all.bySplit.flatten.map(_.copy(files = Vector.empty))
    assert(contents(shards) == contents(stage(20000, 2, 1)))
    val files = shards.bySplit.flatten.flatMap(_.files).map(new Path(_))
    assert(new Storage(sc.hadoopConfiguration).list(files.head.getParent).toSet == files.toSet)
  }

  test("blocks that are dealt to fewer ranks keep every row and the fingerprint") {
    val (three, two) = (stage(40000, 3, 1), stage(40000, 3, 1).dealtTo(2))
    for ((before, after) <- three.bySplit.zip(two.bySplit))
      assert(after.size == 2 && after.flatMap(read).sortBy(_.hashCode) == before.flatMap(read).sortBy(_.hashCode))
    assert(two.fingerprint == three.fingerprint && two.bySplit.head.forall(_.rows > 10000))
  }

  test("the fingerprint depends on the rows, and not on the ranks or the seed") {
    assert(stage(500, 1, 1).fingerprint == stage(500, 4, 2).fingerprint)
    assert(stage(500, 1, 1).fingerprint != stage(501, 1, 1).fingerprint)
  }
}
