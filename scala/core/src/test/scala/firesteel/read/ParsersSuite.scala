package firesteel.read

import java.io.ByteArrayOutputStream
import java.nio.charset.StandardCharsets.UTF_8
import java.nio.file.Paths
import java.time.LocalDateTime
import java.util.zip.{GZIPOutputStream, ZipEntry, ZipOutputStream}

import scala.util.{Random, Try}

import firesteel.bridge.Record
import firesteel.Cleanup
import firesteel.prepare.{DataFixtures, Encoder, Loaded}
import org.apache.spark.ml.linalg.Vectors
import org.scalatest.funsuite.AnyFunSuite

class ParsersSuite extends AnyFunSuite with DataFixtures {
  private def sample(name: String) = Paths.get(getClass.getResource(s"/samples/$name").toURI).toString
  private def open(path: String, expected: Expected = Expected()) = Readers.table(spark, path, config(), expected)
  private def files(path: String) = Inputs(path, spark.sparkContext.hadoopConfiguration).files

  /** Each row's values, or its fault. */
  private def rows(table: Table): Seq[Seq[Any]] = {
    val columns = table.schema.indices
    table
      .records(columns)
      .flatMap(_.rows)
      .map[Seq[Any]](row => if (row.fault == null) columns.map(row.value) else Seq(row.fault))
      .collect()
      .toSeq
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

  private def words(random: Random, rows: Int): Seq[Seq[String]] = {
    val pieces = Seq("a", "é", "\"", "'", ",", "\t", " x", "\\", "%", "{", "}", "#", "語", "\n", "-")
    Seq.fill(rows)(Seq.fill(3)("v" + Seq.fill(random.nextInt(8))(pieces(random.nextInt(pieces.size))).mkString))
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

  test("any text comes back from a Zeek log and from ARFF, in pieces of any size") {
    val expected = words(new Random(1), 200)
    def escaped(value: String) = value.replace("\\", "\\\\")
    val zeek = Seq("#separator \\x09", "#fields\ta\tb\tc") ++
      expected.map(_.map(escaped(_).replace("\t", "\\x09").replace("\n", "\\x0a")).mkString("\t")) :+ "#close\tnow"
    val quoted = expected.map(_.map(value => s"'${escaped(value).replace("'", "\\'").replace("\n", "\\n")}'"))
    val arff = Seq("a", "b", "c").map(name => s"@attribute $name string") ++ Seq("@data") ++ quoted.zipWithIndex.map {
      case (row, at) if at % 2 == 0 => row.mkString(", ")
      case (row, _) => row.zipWithIndex.map { case (value, index) => s"$index $value" }.mkString("{", ",", "}")
    }
    for ((format, lines) <- Seq(ZeekLog -> zeek, ArffFile -> arff); size <- Seq(Pieces.Bytes, 701L))
      assert(rows(new HeadedTable(spark, "rows", files(file("rows", text(lines))), None, format, size)) == expected)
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

  test("ARFF has dense and sparse rows, comments and declared types") {
    val table = open(sample("weka.arff"))
    assert(table.schema.fieldNames.toSeq == Seq("bytes in", "proto", "note", "seen", "class"))
    assert(
      rows(table) == Seq(
        Seq("1.5", "udp", "it's 5%", "2024-01-01 10:00", "attack"),
        Seq(Record.Comment),
        Seq(null, "tcp, plain", null, null, "normal"),
        Seq("7", "tcp, plain", "x y", null, "attack"),
        Seq("0", "tcp, plain", null, null, "normal"),
        Seq("3", "udp", "z", null, "normal"),
        Seq(Record.TooFew),
        Seq("invalid sparse row")
      )
    )
    assert(table.usualLabel.contains("class") && table.notices.exists(_.contains("instance weights")))
  }

  // The samples are what nfdump 1.7.1 printed for five made-up flows.
  test("nfdump's tables give the numbers of its CSV, and no summary is a row") {
    def numbers(layout: String, names: String*) = {
      val table = open(sample(s"nfdump-$layout.txt"))
      val (flows, summary) = rows(table).span(_.size > 1)
      assert(flows.size == 5 && summary.nonEmpty && summary.forall(_ == Seq(Record.Summary)))
      flows.map(row =>
        names.map(name =>
          Some(s"${row(table.index(name, ""))}".trim)
            .map(text => Cells.parse(text).orElse(Numbers.scaled(text)).get.toFloat)
            .get
        )
      )
    }
    val exact = numbers("csv", "td", "sp", "dp", "ipkt", "ibyt")
    assert(exact(3) == Seq(4000f, 22f, 51000f, 2.5e6f, 3.2e9f))
    assert(numbers("extended", "Duration", "Src Pt", "Dst Pt", "Packets", "Bytes") == exact)
    assert(numbers("biline", "Duration", "Src Pt", "Dst Pt", "In Pkt", "In Byte") == exact)
  }

  test("any flow comes back from nfdump's table") {
    val random = new Random(2)
    val expected = Seq.fill(300) {
      val address = Seq("192.0.2.7", "2001:db8::1", "2001:db..e0:fed5")(random.nextInt(3))
      val bytes = if (random.nextBoolean()) s"${random.nextInt(999)}.5 ${"MGT" (random.nextInt(3))}" else "12"
      Seq("2024-01-01 10:00:00.000", s"${random.nextInt(99)}.250", address, s"${random.nextInt(65536)}", bytes, "x")
    }
    val lines = expected.map { row =>
      s"${row.head} ${row(1)}${" " * (1 + random.nextInt(9))}${row(2)}${if (row(2).contains(':')) "." else ":"}${row(3)} ->\t${row(4)} x"
    }
    assert(rows(open(file("flows", text("Date flow start  Durat Src IP Addr:Port  Bytes Label" +: lines)))) == expected)
  }

  test("LIBSVM gives columns for few features and a vector for many, and other files follow training") {
    val random = new Random(3)
    val dense = Seq.fill(100)(Seq.fill(6)(if (random.nextBoolean()) 0.0 else random.nextGaussian()))
    val lines =
      dense.map(row => ("+1" +: row.zipWithIndex.collect { case (x, at) if x != 0 => s"${at + 1}:$x" }).mkString(" "))
    val table = new LibsvmTable(spark, "rows", files(file("rows", text(lines))), None, Expected(), 500)
    assert(rows(table) == dense.map("+1" +: _.map(_.toString)))
    val (wide, narrow) =
      (file("wide.txt", text(Seq("1 2:1 5000:3", "0 1:1"))), file("narrow", text(Seq("1 2:4", "0 1:1", "0 2:x"))))
    assert(rows(open(wide)).head == Seq[Any]("1", Vectors.sparse(5000, Seq(1 -> 1.0, 4999 -> 3.0))))
    assert(rows(new LibsvmTable(spark, "", files(narrow), None, Expected())).last == Seq("invalid index:value pair"))
    val short = file("short", text(Seq("1 2:4", "0 1:1")))
    assert(load(wide, "test_path" -> short).test.head.indices.contains(Seq(1)))
    assert(rows(open(short, Expected(Seq("feature_7")))).head == Seq("1", "0.0", "4.0", "0.0"))
  }

  test("no mutation of a sound file gets anything but rows, faults or a message from a parser") {
    val alphabet = "\t\n ,:.#{}'\"\\%@-0159xMd?".getBytes(UTF_8) :+ 0xe9.toByte
    for ((target, (sound, _)) <- Fuzz.targets; seed <- 1 to 1500) {
      val random = new Random(seed)
      val mutated = (0 to random.nextInt(6)).foldLeft(sound) { (bytes, _) =>
        val inserted = Seq.fill(random.nextInt(3))(alphabet(random.nextInt(alphabet.length)))
        bytes.patch(random.nextInt(bytes.length + 1), inserted, random.nextInt(if (seed % 9 == 0) 200 else 4))
      }
      Try(Fuzz.run(target, mutated)).failed.foreach(fail(s"$target fails with the seed $seed", _))
    }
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
