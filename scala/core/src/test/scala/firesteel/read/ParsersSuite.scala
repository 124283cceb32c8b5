package firesteel.read

import java.io.ByteArrayOutputStream
import java.nio.charset.StandardCharsets.UTF_8
import java.nio.file.Paths
import java.time.LocalDateTime
import java.util.zip.{CRC32, GZIPOutputStream, ZipEntry, ZipOutputStream}

import scala.util.Random

import firesteel.Cleanup
import firesteel.model.Encoder
import firesteel.prepare.{DataFixtures, Loaded}
import org.apache.spark.ml.linalg.Vectors
import org.scalatest.funsuite.AnyFunSuite

class ParsersSuite extends AnyFunSuite with DataFixtures {
  private def sample(name: String) = Paths.get(getClass.getResource(s"/samples/$name").toURI).toString
  private def open(path: String, expected: Expected = Expected()) = Readers.table(spark, path, config(), expected)
  private def files(path: String) = Inputs(path, spark.sparkContext.hadoopConfiguration).files

  /** Each row's values, or its fault. */
  private def rows(table: Table): Seq[Seq[Any]] = table.frame.collect().toSeq.map { row =>
    Option(row.getString(row.length - 1)).fold(row.toSeq.toList.init)(marker => List(marker.takeWhile(_ != ':')))
  }

  private def inPieces(format: String, content: String, size: Long): Table = {
    val options = TextOptions.of(config(), spark.sparkContext.hadoopConfiguration).updated("format" -> format)
    TextTable(spark, "rows", files(file("rows", content.getBytes(UTF_8))), options, size)
  }

  private def zip(entries: (String, Array[Byte])*): Array[Byte] = {
    val packed = new ByteArrayOutputStream
    Cleanup.using(new ZipOutputStream(packed)) { out =>
      for ((name, bytes) <- entries) {
        out.putNextEntry(new ZipEntry(name))
        out.write(bytes)
      }
    }
    packed.toByteArray
  }

  private def gzip(bytes: Array[Byte]): Array[Byte] = {
    val packed = new ByteArrayOutputStream
    Cleanup.using(new GZIPOutputStream(packed))(_.write(bytes))
    packed.toByteArray
  }

  test("Zeek's types, unset and empty fields, sets and escapes are read as its JSON has them") {
    val log = open(sample("zeek.log"))
    val expected = Seq(
      Seq("1704067200.500000", "53", "\"café\tx\\y", "true", "a.example,b,c", "1.0;234.0", "benign"),
      Seq("1704067201.500000", null, null, "false", "(empty)", null, "attack")
    )
    assert(rows(log) == expected && Types.declares(log.schema("ts"), Types.Time))
    val json = Seq(
      """{"ts":1.7e9,"uid":"C1","id.orig_p":53,"answers":["a.example","b,c"],"TTLs":[1.0,234.0]}""",
      """{"ts":1.7e9,"uid":"C2","answers":[]}"""
    )
    assert(rows(open(file("dns.log", text(json))).flat).map(_.drop(3)) == expected.map(_.slice(4, 6)))
  }

  test("pieces of any size give each row once, and a key that only the last piece has") {
    val random = new Random(3)
    val expected = Seq.tabulate(60)(row => Seq(row.toString, "x" * (1 + random.nextInt(9))))
    val content =
      "title\nn,label\r\n" + expected.map(_.mkString(",") + Seq("\n", "\r\n", "\r")(random.nextInt(3))).mkString
    for (size <- Seq(7L, 61L)) assert(rows(inPieces(Formats.Csv, content, size)) == expected)
    val json = inPieces(Formats.Json, (1 to 400).map(n => s"""{"n":$n}\n""").mkString + """{"n":0.5,"m":true}""", 1000)
    assert(rows(json.flat) == (1 to 400).map(n => Seq[Any](n.toDouble, null)) :+ Seq[Any](0.5, true))
    assert(json.records(Seq(0)).getNumPartitions > 3)
  }

  test("rotated Zeek logs are one table, whose kinds must not mix") {
    val (folder, log) = (scratch(), java.nio.file.Files.readAllBytes(Paths.get(sample("zeek.log"))))
    file("dns.00:00:00-01:00:00.log.gz", gzip(log), folder)
    file("dns.01:00:00-02:00:00.log", log ++ log, folder)
    assert(rows(open(folder.toString)).size == 6)
    file("conn.00:00:00-01:00:00.log", new String(log, UTF_8).replace("\tdns", "\tconn").getBytes(UTF_8), folder)
    assert(refusal(open(folder.toString)).contains("mixes logs of conn, dns") && rows(open(s"$folder/dns.*")).size == 6)
    val changed = file("all.log", log ++ new String(log, UTF_8).replace("\tAA\t", "\tRA\t").getBytes(UTF_8))
    assert(refusal(load(changed)).contains("changes its #fields"))
  }

  test("LIBSVM gives a vector for many features, and other files follow training") {
    val (wide, short) =
      (file("wide.txt", text(Seq("1 2:1 5000:3", "0 1:1"))), file("short", text(Seq("1 2:4", "0 1:1"))))
    assert(rows(open(wide)).head == Seq[Any]("1", Vectors.sparse(5000, Seq(1 -> 1.0, 4999 -> 3.0))))
    assert(load(wide, "test_path" -> short).test.head.indices.contains(Seq(1)))
    assert(rows(open(short, Expected(Seq("feature_7")))).head == Seq("1", "0.0", "4.0", "0.0"))
  }

  test("a code page that only the JVM knows is read, and so is JSON with options of Spark's") {
    def read(path: String, options: (String, String)*) =
      rows(Readers.table(spark, path, config("options" -> options.toMap)))
    assert(read(file("a.csv", "a,b\nKöln,1\n".getBytes("IBM850")), "encoding" -> "cp850") == Seq(Seq("Köln", "1")))
    assert(read(file("a.json", text(Seq("{a: 1}"))), "allowUnquotedFieldNames" -> "true") == Seq(Seq(1L)))
    assert(refusal(read(csv(flows(3)), "nullValue" -> "x")).contains("data_source.missing_values"))
  }

  test("columns may be set off by runs of spaces, but sentences are not columns") {
    val clean = flows(60)
    val spaced = ("# " + clean.head.replace(",", " ")) +: clean.tail.zipWithIndex.map { case (line, at) =>
      " " * (at % 3) + line.replace(",", " " * (1 + at % 4)) + " " * (at % 2)
    }
    assert(load(file("rows.dat", text(spaced))).rows == load(csv(clean)).rows)
    assert(open(csv("text" +: Seq.tabulate(30)(n => s"item $n"))).schema.size == 1)
  }

  test("nested keys become columns, also one that first appears late, and a file may lack some") {
    val lines = (1 to 2000).map { n =>
      val rest =
        if (n > 1500) s""""dns": {"rcode": ${n % 5}, "flags": ["qr", "rd"]}""" else s""""flow": {"bytes": ${n % 91}}"""
      s"""{"label": "c${n % 2}", "port": ${n % 7}, $rest, "answers": [{"ttl": 1}]}"""
    }
    val (all, early) = (file("eve.json", text(lines)), file("eve.json", text(lines.take(9))))
    val loaded = load(all, "test_path" -> early)
    assert(loaded.names == Seq("port", "flow.bytes", "dns.flags", "dns.rcode"))
    assert(loaded.notices.contains("Left out answers") && loaded.notices.contains("has dns.flags, dns.rcode"))
    val encoder = Encoder.fromJson(loaded.encoderJson)
    val frame = open(early, encoder.expected).frame
    assert(
      encoder.packer(frame.schema)(frame.collect().iterator).toVector.map(Loaded.row(_).values) == loaded.test.map(
        _.values
      )
    )
  }

  test("JSON that nests too deep, or has too many keys, is refused") {
    assert(refusal(load(file("a.json", text(Seq("""{"a":""" * 5000))))).contains("more than 32 levels"))
    val keys = Seq.tabulate(300)(row => Seq.tabulate(20)(key => s""""k$row-$key": 1""").mkString("{", ",", "}"))
    assert(refusal(load(file("a.json", text(keys)))).contains("more than 4096 different keys"))
  }

  test("Parquet's nanoseconds, times of day, half floats and UUIDs are read, also in structs and lists") {
    val folder = scratch().resolve("a [b] 100%")
    file("day=3/part.parquet", java.nio.file.Files.readAllBytes(Paths.get(sample("arrow-types.parquet"))), folder)
    val frame = open(folder.toString).frame
    val read = frame.selectExpr(
      "unix_micros(seen)",
      "unix_seconds(clock)",
      "half",
      "unix_micros(flow.start)",
      "flow.rate",
      "vector",
      "id",
      "day"
    )
    assert(
      read.collect().toSeq.map(_.toSeq) == Seq(
        Seq[Any](1700000000123456L, 3600L, -1.5f, 1700000000123456L, 65504f, Seq(1f, 2f), "0" * 31 + "1", 3),
        Seq[Any](null, null, math.pow(2, -24).toFloat, 1700000000123456L, 0.25f, Seq(3f, 4f), null, 3)
      )
    )
  }

  test("a zip gives its one table, or the one that the path names") {
    val (lines, other) = (flows(60), text(flows(30, 2)))
    val clean = load(csv(lines)).rows
    val extras = Seq("README.txt" -> other, "__MACOSX/._a.csv" -> other)
    assert(load(file("download", zip(extras :+ ("data/a.csv.gz" -> gzip(text(lines))): _*))).rows == clean)
    val two = file("two.zip", zip("data/a.csv" -> text(lines), "data/b.csv" -> other))
    assert(refusal(load(two)).contains("as in two.zip/data/a.csv"))
    assert(load(s"$two/a.csv").rows == clean && load(s"$two/*.csv").rows.flatten.size == 90)
  }

  test("thousands of members of an archive, stored or deflated, are read as one table") {
    val packed = new ByteArrayOutputStream
    Cleanup.using(new ZipOutputStream(packed)) { out =>
      for (n <- 1 to 2000) {
        val (entry, bytes, sum) = (new ZipEntry(f"$n%04d.csv"), text(Seq("n,label", s"$n,x")), new CRC32)
        sum.update(bytes)
        entry.setMethod(if (n % 2 == 0) ZipEntry.STORED else ZipEntry.DEFLATED)
        entry.setSize(bytes.length.toLong)
        entry.setCrc(sum.getValue)
        out.putNextEntry(entry)
        out.write(bytes)
      }
    }
    assert(rows(open(file("a.zip", packed.toByteArray) + "/*.csv")).map(_.head) == (1 to 2000).map(_.toString))
  }

  test("an archive that is damaged or past a limit is refused") {
    val sound = zip("a.csv" -> text(flows(60)))
    val checksum = sound.lastIndexOfSlice(Seq[Byte](0x50, 0x4b, 1, 2)) + 16
    assert(refusal(load(file("a.zip", sound.updated(checksum, (sound(checksum) ^ 1).toByte)))).contains("checksum"))
    assert(refusal(load(file("a.zip", sound.dropRight(30)))).contains("cannot read"))
    assert(refusal(load(file("a.zip", zip("b.zip" -> sound)))).contains("within an archive"))
    assert(refusal(load(file("a.zip", zip("a.csv" -> new Array[Byte](65 << 20))))).contains("300 times"))
    val many = (0 to Limits.ArchiveEntries).map(n => s"$n.csv" -> Array.emptyByteArray)
    assert(refusal(load(file("a.zip", zip(many: _*)))).contains("10000 entries"))
  }

  test("a workbook gives the rows of its CSV, and its dates are dates") {
    val (lines, bytes) = (flows(120), new ByteArrayOutputStream)
    val book = new org.dhatim.fastexcel.Workbook(bytes, "test", "1.0")
    val (sheet, second) = (book.newWorksheet("March"), book.newWorksheet("Notes, old"))
    sheet.value(0, 0, "Flows, by day")
    for ((line, row) <- lines.zipWithIndex; (cell, column) <- line.split(',').zipWithIndex)
      if (cell.head.isDigit) sheet.value(row + 2, column, Double.box(cell.toDouble))
      else sheet.value(row + 2, column, cell)
    Seq("seen", "note").zipWithIndex.foreach { case (name, column) => second.value(0, column, name) }
    second.value(1, 0, LocalDateTime.of(2024, 2, 1, 10, 30))
    second.style(1, 0).format("yyyy-mm-dd h:mm").set()
    book.finish()
    val path = file("book.xlsx", bytes.toByteArray)
    assert(load(path).rows == load(csv(lines)).rows && load(path).notices.contains("read the sheet March"))
    assert(rows(open(s"$path/Notes, old")) == Seq(Seq("2024-02-01 10:30", null)))
  }

  test("a large compressed file is read whole, and a cut one is not") {
    val packed = gzip(text(flows(150000)))
    assert(open(file("a.csv.gz", packed)).records(Seq(0)).flatMap(_.rows).count() == 150000)
    assert(refusal(load(file("cut.csv.gz", packed.dropRight(2000)))).contains("cut.csv.gz"))
  }
}
