package firesteel

import scala.util.Try

import org.apache.hadoop.conf.Configuration
import org.apache.hadoop.fs.{FSDataInputStream, FSInputStream, Path}

private[firesteel] final class ChangedFile(path: Path)
    extends FiresteelException(s"$path changed while it was read: wait until its writer has finished, or use a copy")

/** A file that is opened again, at the same place, when a read fails in a way that may pass. It must then be the same. */
private final class ResumingInput(path: Path, hadoop: Configuration, open: () => FSDataInputStream)
    extends FSInputStream {
  private var stream: Option[FSDataInputStream] = None
  private var position = 0L
  private var first: Option[Any] = None
  attempt(identity)

  def getPos: Long = position
  def seekToNewSource(target: Long): Boolean = false

  def seek(target: Long): Unit = {
    attempt(_.seek(target))
    position = target
  }

  def read(): Int = {
    val byte = new Array[Byte](1)
    if (read(byte, 0, 1) < 0) -1 else byte(0) & 0xff
  }

  override def read(into: Array[Byte], from: Int, most: Int): Int = {
    val count = attempt(_.read(into, from, most))
    position += count.max(0)
    count
  }

  override def read(at: Long, into: Array[Byte], from: Int, most: Int): Int = attempt(_.read(at, into, from, most))

  /** A decompressor asks this to learn whether another member follows. */
  override def available(): Int = attempt(_.available())

  /** Nothing is lost if this fails. */
  override def close(): Unit = {
    stream.foreach(opened => Try(opened.close()))
    stream = None
  }

  /** An object store's times are whole seconds, but it has an ETag, for which older Hadoops have no interface. */
  private def version(): Any = {
    val status = path.getFileSystem(hadoop).getFileStatus(path)
    val tag = status.getClass.getMethods.find(method => method.getName.equalsIgnoreCase("getEtag"))
    (status.getLen, status.getModificationTime, tag.flatMap(method => Try(method.invoke(status)).toOption))
  }

  private def attempt[T](call: FSDataInputStream => T): T = Retries(path, hadoop) {
    try {
      if (stream.isEmpty) {
        if (first.isEmpty) {
          val found = version()
          stream = Some(open())
          first = Some(found)
        } else {
          stream = Some(open())
          if (!first.contains(version())) throw new ChangedFile(path)
        }
        if (position > 0) stream.get.seek(position)
      }
      call(stream.get)
    } catch {
      case error: Exception =>
        close()
        throw error
    }
  }
}

private[firesteel] object ResumingInput {
  def apply(path: Path, hadoop: Configuration)(open: => FSDataInputStream): FSDataInputStream =
    if (path.toUri.getScheme == "file") open else new FSDataInputStream(new ResumingInput(path, hadoop, () => open))
}
