package firesteel.read

import java.net.URI
import java.nio.charset.StandardCharsets.UTF_8
import java.nio.file.{Files, Paths}

import firesteel.FiresteelException

/** The fuzz target of each parser of text that we wrote. Any bytes must give rows, counted faults or our own exception.
  * `./run.sh fuzz` runs these under Jazzer, and `ParsersSuite` runs them on seeded mutations.
  */
object Fuzz {
  private val file = InputFile(new URI("file:/fuzz"), 0)

  private def sample(name: String) = Files.readAllBytes(Paths.get(getClass.getResource(s"/samples/$name").toURI))

  /** By target: a sound input, and the parser. */
  val targets: Map[String, (Array[Byte], Array[Byte] => Unit)] = Map(
    "zeek" -> (sample("zeek.log") -> headed(ZeekLog) _),
    "nfdump" -> (sample("nfdump-extended.txt") -> headed(NfdumpTable) _),
    "arff" -> (sample("weka.arff") -> headed(ArffFile) _),
    "libsvm" -> ("+1 qid:3 1:0.5 3:-2e3 # a\n-1\n0 2:7\n".getBytes(UTF_8) -> libsvm _),
    "csv" -> (sample("nfdump-csv.txt") -> csv _)
  )

  private lazy val chosen = sys.env("FIRESTEEL_FUZZ_TARGET")

  def fuzzerTestOneInput(bytes: Array[Byte]): Unit = run(chosen, bytes)

  /** Writes the chosen target's sound input to the file `args(0)`. */
  def main(args: Array[String]): Unit = { val _ = Files.write(Paths.get(args(0)), targets(chosen)._1) }

  def run(target: String, bytes: Array[Byte]): Unit =
    try targets(target)._2(bytes)
    catch { case _: FiresteelException => }

  private def lines(bytes: Array[Byte]) = Lines.of(bytes, 0, file)

  private def headed(format: HeadedFormat)(bytes: Array[Byte]): Unit = format.header(lines(bytes)).foreach { header =>
    drain(header.cursor(lines(bytes), header.names.indices.toArray), header.names.size)
  }

  private def libsvm(bytes: Array[Byte]): Unit = {
    val _ = LibsvmTable.begins(lines(bytes).texts.toVector)
    drain(new LibsvmCursor(lines(bytes), Array(LibsvmTable.Label, 1, 3), 0), 3)
  }

  private def csv(bytes: Array[Byte]): Unit = Dialect.of(lines(bytes), TextOptions()).foreach { dialect =>
    drain(new CsvCursor(lines(bytes), dialect, TextOptions(), dialect.names.indices.toArray), dialect.names.size)
  }

  private def drain(cursor: LineCursor, columns: Int): Unit =
    for (row <- cursor if row.fault == null; column <- 0 until columns) row.value(column)
}
