package firesteel.read

import java.io.{FileNotFoundException, IOException}

import firesteel.{Cleanup, FiresteelException, ResumingInput, Retries}
import org.apache.hadoop.conf.Configuration
import org.apache.hadoop.fs.{ChecksumFileSystem, FSDataInputStream, FileStatus, FileSystem, GlobFilter, Path}

/** @param part the table within the file, if that is an archive or a workbook */
private[firesteel] final case class InputFile(uri: java.net.URI, length: Long, part: Option[InputFile.Part] = None) {
  def path: Path = new Path(uri)
  def shown: String = (if (uri.getScheme == "file") uri.getPath else path.toString) + part.fold("")("/" + _.name)

  /** The name that tells the format. */
  def name: String = part match {
    case Some(member: InputFile.Member) => member.name
    case Some(_: InputFile.Sheet) => "sheet.csv"
    case None => path.getName
  }

  def extension: String = Formats.extension(name)
  def isSheet: Boolean = part.exists(_.isInstanceOf[InputFile.Sheet])

  def open(hadoop: Configuration): FSDataInputStream = ResumingInput(path, hadoop)(path.getFileSystem(hadoop) match {
    // Zeek's rotated logs have colons in their names, of which Hadoop cannot make the name of a checksum file.
    case checked: ChecksumFileSystem if path.getName.contains(':') => checked.getRawFileSystem.open(path)
    case other => other.open(path)
  })

  /** The first four bytes. */
  def signature(hadoop: Configuration): String =
    Pieces.guarded(this)(Cleanup.using(open(hadoop))(in => Seq.fill(4)(in.read().toChar).mkString))
}

private[firesteel] object InputFile {
  sealed trait Part extends Serializable { def name: String }

  /** With what the archive's directory says of it, so that reading it needs no second look there.
    *
    * @param offset where its bytes begin
    * @param method of its compression, or -1 if only the library can read it
    */
  final case class Member(name: String, offset: Long, method: Int, size: Long, checksum: Long) extends Part

  /** @param others the sheets that are not read, although they have rows */
  final case class Sheet(name: String, others: Seq[String]) extends Part
}

/** What a path or a glob names.
  *
  * @param roots
  *   the files and folders that match
  * @param files
  *   every file in them but hidden ones, in the order of their names
  */
private[firesteel] final case class Inputs(roots: Seq[Path], files: Vector[InputFile]) {

  /** The folder that was named, or the deepest that holds all matches of a glob. It ends in a slash. */
  def base: String = {
    val start = if (roots.head == files.head.path) roots.head.getParent else roots.head
    val folders = Iterator.iterate[Path](start)(_.getParent).map(_.toUri.getPath.stripSuffix("/") + "/")
    folders.find(folder => files.forall(_.uri.getPath.startsWith(folder))).get
  }

  /** For Spark's readers, which take every path as a glob. */
  def escapedRoots: Seq[String] = roots.map(_.toString.replaceAll("""[\\*?\[\]{}]""", """\\$0"""))
}

private[firesteel] object Inputs {

  /** A name that exists is taken as it is, brackets and all; only otherwise is it a glob. */
  def find(location: String, hadoop: Configuration): Option[Inputs] =
    try {
      val path = pathOf(location)
      val fs = path.getFileSystem(hadoop)
      def retried[T](call: => T) = Retries(fs.makeQualified(path), hadoop)(call)
      def below(entry: FileStatus): Seq[InputFile] =
        if (entry.isDirectory) visible(retried(fs.listStatus(entry.getPath))).flatMap(below)
        else Seq(InputFile(entry.getPath.toUri, entry.getLen))
      val matches =
        try Seq(retried(fs.getFileStatus(path)))
        catch { case _: FileNotFoundException => retried(glob(fs, path)) }
      if (matches.isEmpty) None else Some(Inputs(matches.map(_.getPath), matches.flatMap(below).toVector))
    } catch {
      case error @ (_: IOException | _: IllegalArgumentException) =>
        throw new FiresteelException(s"cannot read $location: ${error.getMessage}. Check the path and its storage")
    }

  def apply(location: String, hadoop: Configuration): Inputs = find(location, hadoop) match {
    case Some(inputs) if inputs.files.nonEmpty => inputs
    case Some(_) => throw new FiresteelException(s"the folder $location holds no data files. Check the path")
    case None =>
      val path = pathOf(location)
      val full = InputFile(path.getFileSystem(hadoop).makeQualified(path).toUri, 0).shown
      throw new FiresteelException(s"$full does not exist. Check the path; for a table, set data_source.format: table")
  }

  /** Hadoop would take what precedes the colon in `conn.10:00:00-11:00:00.log` for a scheme. */
  private def pathOf(location: String): Path =
    if (location.takeWhile(_ != '/').matches(".*:\\d.*")) new Path(null, null, s"./$location") else new Path(location)

  /** Takes the folders literally as far as they exist, so that a glob works below `data [2024]`. */
  private def glob(fs: FileSystem, path: Path): Seq[FileStatus] = {
    val folder = Iterator.iterate(fs.makeQualified(path))(_.getParent).takeWhile(_ != null).find(fs.exists)
    val rest =
      folder.fold("")(literal => fs.makeQualified(path).toString.stripPrefix(literal.toString).stripPrefix("/"))
    val pattern = folder.fold(path) { literal =>
      new Path(Inputs(Seq(literal), Vector.empty).escapedRoots.head.stripSuffix("/") + "/" + rest)
    }
    try visible(Option(fs.globStatus(pattern)).getOrElse(Array.empty[FileStatus]))
    catch {
      // Hadoop's own search fails in a folder where a name has a colon.
      case _: IllegalArgumentException if folder.isDefined =>
        rest.split('/').foldLeft(folder.toSeq.map(fs.getFileStatus)) { (found, part) =>
          found.filter(_.isDirectory).flatMap(parent => visible(fs.listStatus(parent.getPath, new GlobFilter(part))))
        }
    }
  }

  private def visible(entries: Array[FileStatus]): Seq[FileStatus] =
    entries.toSeq.sortBy(_.getPath.toString).filterNot { entry =>
      val name = entry.getPath.getName
      name.startsWith(".") || name.startsWith("~$") || name.startsWith("_") && !name.contains('=')
    }
}
