package firesteel.read

import java.nio.file.{Files, Paths}

import firesteel.prepare.DataFixtures
import org.apache.spark.sql.functions.col
import org.scalatest.funsuite.AnyFunSuite

/** Each input copies a habit of real files, with invented values. */
class ReadingCasesSuite extends AnyFunSuite with DataFixtures {
  private def path(name: String) = Paths.get(getClass.getResource(s"/cases/$name").toURI).toString
  private def open(path: String, settings: (String, Any)*) = Readers.table(spark, path, config(settings: _*))
  private def values(table: Table, column: String) = table.frame.select(column).collect().toSeq.map(_.get(0))
  private def count(name: String, settings: (String, Any)*) = load(path(name), settings: _*).rows.flatten.size

  test("compression is read as the usual commands and Hadoop write it, and a cut file fails") {
    for (name <- Seq("hadoop-whole.csv.lz4", "cli-frame.csv.lz4", "pzstd.csv.zst", "array.json.xz"))
      assert(count(name) == 240, name)
    assert(refusal(count("hadoop-cut.csv.lz4")).contains("hadoop-cut.csv.lz4 (it ends too early)"))
  }

  test("objects that share a line, and a firewall's pairs, are rows") {
    assert(count("glued.jsonl") == 300 && count("key-value.log", "label_column" -> "action") == 160)
  }

  test("a first row that ends in the fallback's label is no header") {
    val fallback = "fallback" -> Map("label_column" -> "Attack")
    assert(refusal(count("first-row-says-attack.csv", fallback)).contains("data_source.column_names"))
  }

  test("names come from a table of columns") {
    val loaded = load(path("names-in-a-table/rows.csv"), "column_names" -> path("names-in-a-table/names.csv"))
    assert(loaded.names == Seq("port", "packets", "bytes"))
  }

  test("folders such as label=benign give a column, to CSV and to JSON") {
    assert(count("partitioned-csv") == 240)
    val folder = scratch()
    Seq("a", "b").foreach(day => file(s"day=$day/rows.json", text(Seq("""{"flow": {"n": 1}}""")), folder))
    for (table <- Seq(open(folder.toString), open(s"$folder/*/*.json").flat))
      assert(values(table, "day") == Seq("a", "b"))
  }

  test("the class may be the name of a file or of its folder, also for Parquet") {
    assert(refusal(count("label-is-file-name")).contains("data_source.label_from"))
    val byFile = load(path("label-is-file-name"), "label_from" -> "file")
    assert(byFile.rows.flatten.size == 240 && byFile.classes.sorted == Seq("benign", "dos", "scan"))
    val (texts, typed) = (scratch(), scratch())
    for (name <- byFile.classes) {
      val rows = file(s"$name/a.csv", Files.readAllBytes(Paths.get(path(s"label-is-file-name/$name.csv"))), texts)
      spark.read.option("header", true).csv(rows).write.parquet(typed.resolve(name).toString)
    }
    for (folder <- Seq(texts.toString, s"$typed/*"))
      assert(load(folder, "label_from" -> "folder").rows.map(_.toSet) == byFile.rows.map(_.toSet))
    assert(open(csv(flows(3)), "label_from" -> "file").notices.exists(_.contains("label_from has no effect")))
  }

  test("a field that only some of Zeek's logs have is missing in the others, in either order") {
    val swapped = scratch()
    for ((from, to) <- Seq(1 -> 2, 2 -> 1))
      file(s"http.$to.log", Files.readAllBytes(Paths.get(path(s"zeek-two-versions/http.$from.log"))), swapped)
    for (table <- Seq(path("zeek-two-versions"), swapped.toString).map(open(_))) {
      val origins = values(table, "origin")
      assert(2 * origins.count(_ == null) >= origins.size && origins.contains("http://example.org"))
      assert(table.notices.exists(_.contains("lack origin")))
    }
  }

  test("Suricata's list of VLANs is one column among the sensor's others") {
    val table = open(path("suricata-vlan.json")).flat
    assert(table.schema.filterNot(Types.declares(_, Types.Sensor)).map(_.name) == Seq("label"))
    assert(Seq("vlan", "flow.bytes_toserver").forall(load(path("suricata-vlan.json")).names.contains))
  }

  test("a short row keeps its cells, and names may differ in letter case alone") {
    val rows = open(csv(Seq("a,Note,note", "1,x,y", "2,z"))).frame.collect().toSeq.map(_.toSeq)
    assert(rows == Seq(Seq("1", "x", "y", null), Seq("2", "z", null, "too few fields: 2,z")))
  }

  test("workbooks may lack the references of cells, and count days from 1904") {
    assert(open(path("no-cell-refs.xlsx")).frame.where(col(Table.Malformed).isNull).count() == 240)
    assert(open(path("date1904.xlsx")).frame.head().getString(0).startsWith("2026-01-05"))
  }

  test("a Parquet file that lacks columns of the first is named, unless schemas are to be merged") {
    assert(refusal(open(path("parquet-renamed"))).matches(".*/parquet-renamed/\\S+ has no column .*mergeSchema=true"))
    assert(open(path("parquet-renamed"), "options" -> Map("mergeSchema" -> "true")).schema.size > 6)
  }

  test("Parquet files come in the order of their names, and each has its own unit of time") {
    assert(values(open(path("parquet-order")).inOrder, "n").map(_.toString.toInt) == (0 until 400))
    val table = open(path("mixed-units")).inOrder
    val times = values(table, table.schema.find(_.dataType.typeName.startsWith("timestamp")).get.name)
    assert(times.size > 1 && times.forall(_.toString.startsWith("2026-01-05")))
  }
}
