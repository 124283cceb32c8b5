package firesteel.read

import java.io.{EOFException, IOException}

import scala.reflect.ClassTag
import scala.util.Try

import firesteel.FiresteelException
import firesteel.bridge.{ReadNative, Records}
import org.apache.hadoop.conf.Configuration
import org.apache.spark.rdd.RDD
import org.apache.spark.util.SerializableConfiguration
import org.apache.spark.{InterruptibleIterator, Partition, SparkContext, TaskContext}

/** The records of `file` that start in the bytes `from until until`. */
private[firesteel] final case class Piece(file: InputFile, from: Long, until: Long) {
  def length: Long = math.min(until, file.length) - from
}

private[firesteel] object Piece {
  def whole(file: InputFile): Piece = Piece(file, 0, Long.MaxValue)
}

private[firesteel] object Pieces {

  /** Fixed, so that partitions do not depend on the cluster. */
  val Bytes: Long = 32L << 20

  /** Names the accumulator that shows how far a task has read. */
  val RowsRead: String = "rows read"

  /** What opening a file costs, in bytes read. */
  private val OpenCost = 256L << 10

  def cut(file: InputFile, splittable: => Boolean, bytes: Long): Seq[Piece] =
    if (file.length <= bytes || !splittable) Seq(Piece.whole(file))
    else (0L until file.length by bytes).map(from => Piece(file, from, from + bytes))

  /** Reads pieces in order, small ones together in one task. A read error fails the task and names the file. */
  def read[T: ClassTag](context: SparkContext, pieces: Seq[Piece], bytes: Long)(
      open: (Piece, Configuration) => Iterator[T] with AutoCloseable
  ): RDD[T] = {
    val starts = pieces.scanLeft(0L)(_ + _.length + OpenCost)
    val tasks = pieces.zip(starts).groupBy(_._2 / bytes).toVector.sortBy(_._1).map(_._2.map(_._1).toVector)
    new PieceRDD(context, tasks, open)
  }

  /** For `read`, where a piece has been read already. */
  def closed[T](items: Iterator[T]): Iterator[T] with AutoCloseable = new Iterator[T] with AutoCloseable {
    def hasNext: Boolean = items.hasNext
    def next(): T = items.next()
    def close(): Unit = ()
  }

  def guarded[T](file: InputFile)(read: => T): T =
    try read
    catch {
      case error: IOException =>
        val cause = if (error.isInstanceOf[EOFException]) "it ends too early" else FiresteelException.describe(error)
        throw new FiresteelException(s"cannot read ${file.shown} ($cause). If it is damaged, copy it again", error)
    }
}

private final case class PiecePartition(index: Int, pieces: Vector[Piece]) extends Partition

private final class PieceRDD[T: ClassTag](
    context: SparkContext,
    @transient private val tasks: Vector[Vector[Piece]],
    open: (Piece, Configuration) => Iterator[T] with AutoCloseable
) extends RDD[T](context, Nil) {
  private val hadoop = sparkContext.broadcast(new SerializableConfiguration(sparkContext.hadoopConfiguration))

  private val rowsRead = sparkContext.longAccumulator(Pieces.RowsRead)

  protected def getPartitions: Array[Partition] = Array.tabulate(tasks.size)(i => PiecePartition(i, tasks(i)))

  override protected def getPreferredLocations(partition: Partition): Seq[String] = {
    val piece = partition.asInstanceOf[PiecePartition].pieces.head
    val fs = piece.file.path.getFileSystem(sparkContext.hadoopConfiguration)
    // Locality is not worth a failure.
    val blocks = Try(if (fs.getScheme == "file") null else fs.getFileBlockLocations(piece.file.path, piece.from, 1))
    blocks.toOption.flatMap(Option(_)).toSeq.flatMap(_.toSeq).flatMap(_.getHosts.toSeq)
  }

  def compute(partition: Partition, task: TaskContext): Iterator[T] = {
    var reader: Option[AutoCloseable] = None
    task.addTaskCompletionListener[Unit](_ => reader.foreach(_.close()))
    val records = partition.asInstanceOf[PiecePartition].pieces.iterator.flatMap { piece =>
      reader.foreach(_.close())
      val opened = Pieces.guarded(piece.file)(open(piece, hadoop.value.value))
      reader = Some(opened)
      opened
    }
    new InterruptibleIterator(task, records) {
      override def next(): T = {
        val item = super.next()
        rowsRead.add(item match {
          case batch: Records => ReadNative().count(batch.handle).toLong
          case _ => 1L
        })
        item
      }
    }
  }
}
