package firesteel

import java.io.{BufferedOutputStream, ByteArrayOutputStream, FileNotFoundException, IOException, OutputStream}
import java.nio.charset.StandardCharsets.UTF_8
import java.nio.file.{Files, Paths, StandardOpenOption}
import java.util.UUID

import org.apache.hadoop.conf.Configuration
import org.apache.hadoop.fs.{FSDataInputStream, FSError, FileStatus, FileSystem, LocalFileSystem, Options, Path}
import org.apache.hadoop.hdfs.DistributedFileSystem
import org.apache.hadoop.io.IOUtils
import org.apache.spark.util.SerializableConfiguration

import scala.util.Random
import scala.util.control.NonFatal

/** Files on any Hadoop file system, with [[Retries]]. A file that is written here appears whole or not at all.
  *
  * Only HDFS and local disks can rename over a file. Elsewhere the old file is set aside under a hidden name until the
  * new one is in place, and stands in for it meanwhile.
  */
private[firesteel] final class Storage(hadoop: Configuration) extends Serializable {
  private val conf = new SerializableConfiguration(hadoop)

  /** For what is not worth a long wait. */
  @transient lazy val briefly: Storage = {
    val impatient = new Configuration(conf.value)
    impatient.setLong(Retries.SecondsKey, Retries.Brief.toSeconds)
    new Storage(impatient)
  }

  def fileSystem(path: Path): FileSystem =
    try
      path.getFileSystem(conf.value) match {
        // The checksummed one would strew .crc files among the results.
        case local: LocalFileSystem => local.getRawFileSystem
        case other => other
      }
    catch {
      case NonFatal(error) =>
        val remedy =
          if (path.toUri.getScheme == "alluxio") "Set ALLUXIO_CLIENT_JAR, and check the master's address"
          else "Check its scheme and host, and HADOOP_CONF_DIR"
        throw FiresteelException(s"cannot reach $path (${FiresteelException.describe(error)}). $remedy", error)
    }

  /** With scheme and authority, so that it means the same on every machine. */
  def qualified(location: String): Path = {
    if (location.trim.isEmpty) throw FiresteelException("a path is empty: name a file or a folder")
    val path = new Path(location)
    fileSystem(path).makeQualified(path)
  }

  def exists(path: Path): Boolean = status(path).isDefined

  def isFolder(path: Path): Boolean = status(path).exists(_.isDirectory)

  def status(path: Path): Option[FileStatus] = places(path).map(statusAt).collectFirst { case Some(found) => found }

  /** Sorted by name; empty if the folder is missing. */
  def list(folder: Path): Seq[Path] =
    try
      retried(folder)(_.listStatus(folder))
        .map(entry => Storage.stoodFor(entry.getPath))
        .distinct
        .sortBy(_.getName)
        .toVector
    catch { case _: FileNotFoundException => Nil }

  def delete(path: Path): Unit = places(path).drop(if (renamesOver(path)) 0 else 1).foreach(remove)

  def open(path: Path): FSDataInputStream = {
    def from(places: List[Path]): FSDataInputStream =
      try ResumingInput(places.head, conf.value)(fileSystem(path).open(places.head))
      catch { case _: FileNotFoundException if places.tail.nonEmpty => from(places.tail) }
    from(places(path).toList)
  }

  /** Begins again if the file is replaced meanwhile. */
  def read(path: Path, tries: Int = Storage.Tries): Array[Byte] =
    try {
      val bytes = new ByteArrayOutputStream()
      IOUtils.copyBytes(open(path), bytes, 1 << 16, true)
      bytes.toByteArray
    } catch {
      case _: ChangedFile if tries > 1 => read(path, tries - 1)
      case e: FileNotFoundException => throw FiresteelException(s"$path is not a file: check the path", e)
    }

  def readText(path: Path): String = new String(read(path), UTF_8)

  def write(path: Path, bytes: Array[Byte]): Unit = writeRepeatably(path)(_.write(bytes))

  def writeText(path: Path, text: String): Unit = write(path, text.getBytes(UTF_8))

  /** For contents that can be made only once, and that fit on a local disk, where they wait until they are written. */
  def writeSpooled[T](path: Path)(body: OutputStream => T): T =
    if (path.toUri.getScheme == "file") writeWith(path)(body)
    else {
      val spool = Files.createTempFile("firesteel", Storage.Partial)
      Cleanup.after {
        val result = Storage.writing(new Path(spool.toUri)) {
          Cleanup.using(new BufferedOutputStream(Files.newOutputStream(spool), 1 << 16))(body)
        }
        writeRepeatably(path)(Files.copy(spool, _))
        result
      }(Files.delete(spool))
    }

  /** `body` runs again if the file system fails. */
  def writeRepeatably[T](path: Path)(body: OutputStream => T): T = Storage.writing(path) {
    val (partial, result) = Retries(path, conf.value)(fill(path)(body))
    discardOnFailure(partial)(replace(partial, path))
    result
  }

  /** `body` runs once, so a failure while it writes is final. */
  def writeWith[T](path: Path)(body: OutputStream => T): T = Storage.writing(path) {
    val (partial, result) = fill(path)(body)
    discardOnFailure(partial)(replace(partial, path))
    result
  }

  /** Moves a file or a folder to a name that is free. */
  def rename(from: Path, to: Path): Unit = move(from, to)(_.rename(from, to))

  /** Creates a file that only one caller can. False if another has created it. */
  def claim(path: Path, text: String): Boolean =
    if (renamesOver(path)) claimByCreating(path, text) else claimByListing(path, text, Storage.Tries)

  /** An object store lets two callers create one file. So each leaves a bid, and goes on only if it then sees no other:
    * of two bids, at least the later one's owner sees both.
    */
  private def claimByListing(path: Path, text: String, tries: Int): Boolean = {
    val bid = new Path(path.getParent, s".${UUID.randomUUID()}${Storage.Bid}")
    val won = Cleanup.after {
      retried(bid)(_.create(bid, true).close())
      val isAlone = list(path.getParent).map(_.getName).filter(_.endsWith(Storage.Bid)) == Seq(bid.getName)
      val isFree = !exists(path)
      if (isFree && isAlone) writeText(path, text)
      Some(isFree).filter(_ => isAlone || !isFree)
    }(remove(bid))
    won.getOrElse(tries > 1 && {
      Thread.sleep(Random.nextInt(50 << (Storage.Tries - tries)).toLong)
      claimByListing(path, text, tries - 1)
    })
  }

  private def claimByCreating(path: Path, text: String): Boolean = {
    var created = false
    Retries(path, conf.value) {
      try {
        if (created) writeText(path, text)
        else
          Cleanup.using(create(path)) { out =>
            created = true
            out.write(text.getBytes(UTF_8))
          }
        true
      } catch { case _: IOException if !created && exists(path) => false }
    }
  }

  /** A new file. On HDFS and local disks it is visible at once, and of two callers one gets an IOException. */
  def create(path: Path): OutputStream =
    if (path.toUri.getScheme != "file") fileSystem(path).create(path, false)
    else {
      // Hadoop would start a chmod process for each file and folder.
      val file = Paths.get(path.toUri.getPath)
      if (!Files.isDirectory(file.getParent)) Files.createDirectories(file.getParent)
      new BufferedOutputStream(Files.newOutputStream(file, StandardOpenOption.CREATE_NEW), 1 << 16)
    }

  private def retried[T](path: Path)(call: FileSystem => T): T = {
    val files = fileSystem(path)
    Retries(path, conf.value)(call(files))
  }

  private def renamesOver(path: Path): Boolean =
    path.toUri.getScheme == "file" || fileSystem(path).isInstanceOf[DistributedFileSystem]

  /** Where to look for a file, in turn. A writer may put it back in its place between two looks. */
  private def places(path: Path): Iterator[Path] =
    if (renamesOver(path) || path.isRoot) Iterator(path) else Iterator(path, Storage.aside(path), path)

  private def statusAt(path: Path): Option[FileStatus] =
    try Some(retried(path)(_.getFileStatus(path)))
    catch { case _: FileNotFoundException => None }

  private def remove(path: Path): Unit =
    if (statusAt(path).isDefined && !retried(path)(_.delete(path, true)) && statusAt(path).isDefined)
      throw new IOException(s"cannot delete $path")

  /** Writes a hidden file beside `path`. */
  private def fill[T](path: Path)(body: OutputStream => T): (Path, T) = {
    val partial = new Path(path.getParent, s".${UUID.randomUUID()}${Storage.Partial}")
    discardOnFailure(partial) {
      val out = if (path.toUri.getScheme == "file") create(partial) else retried(path)(_.create(partial, true))
      (partial, Cleanup.using(out)(body))
    }
  }

  private def discardOnFailure[T](partial: Path)(body: => T): T =
    try body
    catch {
      case error: Throwable =>
        Cleanup.quietly(error)(briefly.remove(partial))
        throw error
    }

  private def replace(partial: Path, path: Path): Unit = fileSystem(path) match {
    case hdfs: DistributedFileSystem =>
      move(partial, path) { _ =>
        hdfs.rename(partial, path, Options.Rename.OVERWRITE)
        true
      }
    case _ if renamesOver(path) => rename(partial, path)
    case _ =>
      val aside = Storage.aside(path)
      if (statusAt(path).isDefined) {
        remove(aside)
        rename(path, aside)
      }
      rename(partial, path)
      remove(aside)
  }

  /** A call that failed may have been carried out all the same. */
  private def move(from: Path, to: Path)(call: FileSystem => Boolean): Unit = {
    val moved =
      try retried(to)(call)
      catch { case _: FileNotFoundException => false }
    if (!moved && (statusAt(from).isDefined || statusAt(to).isEmpty)) throw new IOException(s"cannot rename $from")
  }
}

private[firesteel] object Storage {

  /** Ends the name of a file that is still being written, or whose writer was killed. */
  val Partial: String = ".partial"

  private val Bid = ".bid"
  private val Tries = 8

  private val Aside = """\.(.+)\.replaced""".r
  private def aside(path: Path): Path = new Path(path.getParent, new Path(null, null, s"./.${path.getName}.replaced"))
  private def stoodFor(path: Path): Path = path.getName match {
    case Aside(name) => new Path(path.getParent, name)
    case _ => path
  }

  private def writing[T](path: Path)(body: => T): T =
    try body
    catch { case error @ (_: IOException | _: FSError) => throw unwritable(path, error) }

  def unwritable(path: Path, error: Throwable): FiresteelException = {
    val remedy = if (Retries.mayPass(error)) "Check its storage" else "Check the free space and the permissions"
    FiresteelException(s"cannot write ${show(path)} (${FiresteelException.describe(error)}). $remedy", error)
  }

  /** A local path as users would type it. */
  def show(path: Path): String = if (path.toUri.getScheme == "file") path.toUri.getPath else path.toString
}
