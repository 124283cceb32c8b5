package firesteel

import java.io.OutputStream
import java.net.{SocketTimeoutException, URI}
import java.nio.file.{Path => File}
import java.util.concurrent.atomic.AtomicInteger

import org.apache.hadoop.conf.Configuration
import org.apache.hadoop.fs._
import org.apache.hadoop.fs.permission.FsPermission
import org.apache.hadoop.util.Progressable

/** The local disk as a remote store: it renames over nothing, and some calls time out, before or after they act. */
class FlakyFileSystem extends FilterFileSystem(new FlakyFileSystem.Disk) {
  import FlakyFileSystem._

  override def getScheme: String = "flaky"
  override def getFileStatus(path: Path): FileStatus = call(fs.getFileStatus(path))
  override def listStatus(path: Path): Array[FileStatus] = call(fs.listStatus(path))
  override def delete(path: Path, recursive: Boolean): Boolean = call(fs.delete(path, recursive))
  override def rename(from: Path, to: Path): Boolean = call(!fs.exists(to) && fs.rename(from, to))

  override def open(path: Path, buffer: Int): FSDataInputStream = {
    val in = call(fs.open(path, buffer))
    new FSDataInputStream(new FSInputStream {
      def getPos: Long = in.getPos
      def seek(at: Long): Unit = call(in.seek(at))
      def seekToNewSource(at: Long): Boolean = false
      def read(): Int = call(in.read())
      override def read(into: Array[Byte], from: Int, most: Int): Int = call(in.read(into, from, most))
      override def available(): Int = in.available()
      override def close(): Unit = call(in.close())
    })
  }

  override def create(
      path: Path,
      permission: FsPermission,
      overwrite: Boolean,
      buffer: Int,
      copies: Short,
      block: Long,
      progress: Progressable
  ): FSDataOutputStream = {
    call(())
    // As on S3, the check for a file and its making are two steps.
    if (!overwrite && fs.exists(path)) throw new FileAlreadyExistsException(path.toString)
    afterCall()
    val out = fs.create(path, true)
    val flaky = new OutputStream {
      def write(byte: Int): Unit = call(out.write(byte))
      override def write(bytes: Array[Byte], from: Int, length: Int): Unit = call(out.write(bytes, from, length))
      override def flush(): Unit = call(out.flush())
      override def close(): Unit = call(out.close())
    }
    new FSDataOutputStream(flaky, null)
  }
}

object FlakyFileSystem {
  private val random = new scala.util.Random(1)
  @volatile private var share = 0.0
  @volatile private var afterCall: () => Unit = () => ()
  private val failures = new AtomicInteger()

  class Disk extends RawLocalFileSystem {
    override def getUri: URI = URI.create("flaky:///")
    override def setPermission(path: Path, permission: FsPermission): Unit = ()
  }

  def path(file: File, hadoop: Configuration): Path = {
    hadoop.set("fs.flaky.impl", classOf[FlakyFileSystem].getName)
    new Path(s"flaky://$file")
  }

  /** Returns how many calls failed. */
  def failing(share: Double, afterCall: () => Unit = () => ())(body: => Any): Int = {
    failures.set(0)
    this.share = share
    this.afterCall = afterCall
    Cleanup.after(body) {
      this.share = 0
      this.afterCall = () => ()
    }
    failures.get()
  }

  private def call[T](act: => T): T = {
    def mayFail(): Unit = if (random.nextDouble() < share / 2) {
      failures.incrementAndGet()
      throw new SocketTimeoutException("timed out")
    }
    mayFail()
    val result = act
    afterCall()
    mayFail()
    result
  }
}
