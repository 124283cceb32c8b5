package firesteel.stage

import java.io.RandomAccessFile

import scala.collection.mutable

import firesteel.{Cleanup, Storage}
import org.apache.hadoop.fs.Path
import org.apache.spark.rdd.RDD
import org.apache.spark.{Partitioner, TaskContext}

/** Sorts chunks on one machine, in a fraction of the time of a shuffle: they are written as they come, only their
  * places are sorted, and they are read back from those.
  */
private[stage] object LocalSort {

  /** Each task that reads has them all open. */
  private val MostSpills = 256

  private final case class Place(key: Long, spill: Int, offset: Long, bytes: Int)

  /** Scattered reads are quick from the page cache, which is taken to hold twice the heap. */
  def suits(chunks: RDD[_], folder: Path, values: Long): Boolean =
    chunks.sparkContext.isLocal && folder.toUri.getScheme == "file" && chunks.getNumPartitions <= MostSpills &&
      values > 0 && 4 * values < 2 * Runtime.getRuntime.maxMemory

  /** @param use gets the chunks, partitioned and in the order of their keys, for as long as it runs */
  def apply[T](chunks: RDD[(Long, Array[Byte])], partitioner: Partitioner, folder: Path, storage: Storage)(
      use: RDD[Array[Byte]] => T
  ): T = {
    val spills = new Path(folder, "spills")
    val location = spills.toString
    Cleanup.after {
      val written = chunks.mapPartitionsWithIndex((spill, some) => Iterator(write(some, location, spill, storage)))
      val places = written.collect().iterator.zipWithIndex.flatMap { case ((keys, sizes), spill) =>
        val offsets = sizes.scanLeft(0L)(_ + _)
        keys.indices.map(at => Place(keys(at), spill, offsets(at), sizes(at)))
      }
      val grouped = places.toVector.groupBy(place => partitioner.getPartition(place.key))
      val packed = Vector.tabulate(partitioner.numPartitions)(grouped.getOrElse(_, Vector.empty).sortBy(_.key)).map {
        some => (some.map(_.spill).toArray, some.map(_.offset).toArray, some.map(_.bytes).toArray)
      }
      use(chunks.sparkContext.parallelize(packed, packed.size).flatMap { case (numbers, offsets, sizes) =>
        val files = mutable.Map.empty[Int, RandomAccessFile]
        TaskContext.get().addTaskCompletionListener[Unit](_ => files.values.foreach(_.close()))
        numbers.indices.iterator.map { at =>
          val number = numbers(at)
          val file = files.getOrElseUpdate(number, new RandomAccessFile(path(location, number).toUri.getPath, "r"))
          val chunk = new Array[Byte](sizes(at))
          file.seek(offsets(at))
          file.readFully(chunk)
          chunk
        }
      })
    }(storage.delete(spills))
  }

  private def path(location: String, spill: Int) = new Path(location, spill.toString)

  /** Gives the keys and the sizes. */
  private def write(chunks: Iterator[(Long, Array[Byte])], location: String, spill: Int, storage: Storage) =
    storage.writeWith(path(location, spill)) { out =>
      val (keys, sizes) = (Array.newBuilder[Long], Array.newBuilder[Int])
      chunks.foreach { case (key, chunk) =>
        out.write(chunk)
        keys += key
        sizes += chunk.length
      }
      (keys.result(), sizes.result())
    }
}
