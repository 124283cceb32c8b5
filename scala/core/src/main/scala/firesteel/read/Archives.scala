package firesteel.read

import java.io.{FilterInputStream, IOException, InputStream}
import java.nio.ByteBuffer
import java.nio.channels.{NonWritableChannelException, SeekableByteChannel}
import java.util.zip.{CRC32, Inflater, InflaterInputStream, ZipEntry}

import scala.collection.JavaConverters._

import firesteel.{Cleanup, FiresteelException}
import org.apache.commons.compress.archivers.zip.{ZipArchiveEntry, ZipFile}
import org.apache.hadoop.conf.Configuration
import org.apache.hadoop.fs.{FSDataInputStream, GlobPattern}

/** Finds the tables inside zip archives and workbooks. `flows.zip/train.csv` and `book.xlsx/March` name one of several. */
private[firesteel] object Archives {
  private val Usual = Set(ZipEntry.STORED, ZipEntry.DEFLATED)
  private val Inside = """(?is)(.*?\.(?:zip|xlsx|xlsm))/(.+)""".r
  private val NoTable =
    """(?i)(?:.*/)?(?:[._~].*|readme.*|licen[cs]e.*|index|.*\.(?:md|pdf|html?|docx?|names|png|jpe?g|py|ipynb))|__MACOSX/.*""".r

  /** What a path names, with each archive replaced by the tables in it. */
  def inputs(location: String, hadoop: Configuration): Inputs = {
    val (outer, wanted) = location match {
      case Inside(archive, name) if Inputs.find(archive, hadoop).exists(i => i.files.map(_.path) == i.roots) =>
        (archive, Some(name))
      case _ => (location, None)
    }
    val found = Inputs(outer, hadoop)
    found.copy(files =
      found.files.flatMap(file => if (isZip(file, hadoop)) within(file, wanted, hadoop) else Seq(file))
    )
  }

  /** Fails at its end unless the bytes are those that the archive's directory describes. */
  def member(file: InputFile, member: InputFile.Member, hadoop: Configuration): InputStream =
    new FilterInputStream(if (Usual(member.method)) unpacked(file, member, hadoop) else rare(file, member, hadoop)) {
      private val crc = new CRC32
      private var size = 0L

      override def read(): Int = {
        val one = new Array[Byte](1)
        if (read(one, 0, 1) < 0) -1 else one(0) & 0xff
      }

      override def read(into: Array[Byte], from: Int, most: Int): Int = {
        val isWhole = member.method == ZipEntry.STORED && size == member.size
        val room = if (member.method == ZipEntry.STORED) (member.size - size).min(most.toLong).toInt else most
        val count = if (isWhole) -1 else super.read(into, from, room)
        crc.update(into, from, count.max(0))
        size += count.max(0)
        if (size > member.size || count < 0 && crc.getValue != member.checksum)
          throw new IOException("its checksum is wrong")
        count
      }
    }

  private def unpacked(file: InputFile, member: InputFile.Member, hadoop: Configuration): InputStream = {
    val in = file.open(hadoop)
    Cleanup.onFailure(in)(in.seek(member.offset))
    if (member.method == ZipEntry.STORED) in
    else
      new InflaterInputStream(in, new Inflater(true), 1 << 15) {
        override def close(): Unit = Cleanup.after(inf.end())(super.close())
      }
  }

  private def rare(file: InputFile, member: InputFile.Member, hadoop: Configuration): InputStream = {
    val zip = open(file, hadoop)
    Cleanup.onFailure(zip) {
      val entry = Option(zip.getEntry(member.name)).filter(zip.canReadEntryData).getOrElse {
        throw FiresteelException(s"${file.shown} is encrypted, or compressed in a rare way. Unpack it first")
      }
      new FilterInputStream(zip.getInputStream(entry)) { override def close(): Unit = zip.close() }
    }
  }

  private def isZip(file: InputFile, hadoop: Configuration): Boolean =
    Set("zip", "xlsx", "xlsm")(file.extension) ||
      Formats.byName(file.name).isEmpty && !Formats.isCompressed(file.name) && file.signature(
        hadoop
      ) == "PK\u0003\u0004"

  private def within(file: InputFile, wanted: Option[String], hadoop: Configuration): Seq[InputFile] =
    Pieces.guarded(file)(Cleanup.using(open(file, hadoop))(tables(file, _, wanted, hadoop)))

  private def tables(file: InputFile, zip: ZipFile, wanted: Option[String], hadoop: Configuration): Seq[InputFile] = {
    val entries = checked(file, zip)
    if (entries.exists(_.getName == "xl/workbook.xml")) Seq(Workbook.sheet(file, wanted, hadoop))
    else {
      val names = entries.filterNot(_.isDirectory).map(_.getName).sorted
      val tables = names.filterNot(NoTable.pattern.matcher(_).matches)
      def matching(glob: GlobPattern) = tables.filter(name => Seq(name, name.split('/').last).exists(glob.matches))
      val chosen =
        wanted.fold(tables)(name => if (names.contains(name)) Vector(name) else matching(new GlobPattern(name)))
      if (chosen.isEmpty)
        throw FiresteelException(s"${file.shown} holds no ${wanted.getOrElse("table")}; it has ${Names.some(names)}")
      if (chosen.size > 1 && wanted.isEmpty)
        throw FiresteelException(
          s"${file.shown} holds ${Names.some(chosen)}. Name one, as in ${file.name}/${chosen.head}, or several with a glob"
        )
      chosen.find(name => Set("zip", "xlsx", "xlsm", "tar", "7z", "rar")(Formats.extension(name))).foreach { name =>
        throw FiresteelException(
          s"${file.shown} holds $name, and an archive within an archive is not read. Unpack it first"
        )
      }
      chosen.map(entries.reverse.map(entry => entry.getName -> entry).toMap).map { entry =>
        // Opening an entry finds where its bytes begin.
        if (zip.canReadEntryData(entry) && Usual(entry.getMethod)) zip.getInputStream(entry).close()
        val method = if (entry.getDataOffset < 0 || !zip.canReadEntryData(entry)) -1 else entry.getMethod
        val member = InputFile.Member(entry.getName, entry.getDataOffset, method, entry.getSize, entry.getCrc)
        file.copy(part = Some(member))
      }
    }
  }

  /** The directory alone tells whether an archive is past a limit. */
  private def checked(file: InputFile, zip: ZipFile): Vector[ZipArchiveEntry] = {
    val entries = zip.getEntries.asScala.take(Limits.ArchiveEntries + 1).toVector
    if (entries.size > Limits.ArchiveEntries)
      throw FiresteelException(
        s"${file.shown} has more than ${Limits.ArchiveEntries} entries, which is the limit. Unpack it first"
      )
    val unpacked = entries.map(_.getSize.toDouble).sum
    if (unpacked > Limits.SmallArchiveBytes && unpacked > file.length.toDouble * Limits.Expansion)
      throw FiresteelException(
        s"${file.shown} unpacks to more than ${Limits.Expansion} times its size, which is the limit. If you trust it, unpack it first"
      )
    entries
  }

  private def open(file: InputFile, hadoop: Configuration): ZipFile = {
    val stream = file.open(hadoop)
    Cleanup.onFailure(stream)(new ZipFile(new StreamChannel(stream, file.length), file.name, "UTF-8", true, true))
  }

  private final class StreamChannel(in: FSDataInputStream, val size: Long) extends SeekableByteChannel {
    private var at = 0L
    var isOpen: Boolean = true

    def read(into: ByteBuffer): Int =
      if (at >= size) -1
      else {
        val bytes = new Array[Byte](math.min(into.remaining.toLong, size - at).toInt)
        if (in.getPos != at) in.seek(at)
        in.readFully(bytes)
        into.put(bytes)
        at += bytes.length
        bytes.length
      }

    def position(): Long = at

    def position(place: Long): SeekableByteChannel = {
      if (place < 0) throw new IOException("its directory points outside it")
      at = place
      this
    }

    def write(from: ByteBuffer): Int = throw new NonWritableChannelException
    def truncate(length: Long): SeekableByteChannel = throw new NonWritableChannelException

    def close(): Unit = {
      isOpen = false
      in.close()
    }
  }
}
