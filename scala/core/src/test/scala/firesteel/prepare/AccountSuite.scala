package firesteel.prepare

import java.sql.DriverManager

import firesteel.model.Encoder
import firesteel.read.Readers
import firesteel.{Config, FiresteelException, Json}
import org.scalatest.funsuite.AnyFunSuite

class AccountSuite extends AnyFunSuite with DataFixtures {
  private val bad = Seq("1,2,tcp", "1,2,tcp,80,DoS,9", "1,2,tcp,80,", "1,2,tcp,80,NaN")

  test("every row is used or counted by cause, with samples") {
    val loaded = load(csv(flows(400) ++ bad))
    assert(
      loaded.rows.map(_.size.toLong) == Seq("train", "validation", "test").map(split => loaded.counts((split, "used")))
    )
    assert(loaded.rows.flatten.size == 400)
    val faults = loaded.counts.collect { case ((_, cause), rows) if cause != "used" => cause -> rows }
    assert(faults == Map("too few fields" -> 1, "too many fields" -> 1, "no label" -> 2))
    assert(Json.items(loaded.report.get("samples")).map(_.get("row").asText).toSet == bad.toSet)
  }

  test("counts do not grow when rows are computed again") {
    val prepared = Preparation.fromFiles(spark, config("train_path" -> csv(flows(400) ++ bad)))
    val (before, rows) = (prepared.report(), prepared.train.count())
    prepared.close()
    assert(prepared.train.count() == rows)
    assert(prepared.report() == before)
  }

  test("too many malformed rows fail the run, unless the share is raised") {
    val path = csv(flows(100) ++ bad)
    assert(refusal(load(path)).contains("2 malformed rows among 104"))
    assert(load(path, "max_malformed_share" -> 0.05).rows.flatten.size == 100)
  }

  test("malformed rows reach prediction marked, in their place") {
    val json = file("rows.jsonl", text(Seq("""{"a": 1}""", """{"a": """, "", """{"a": 3}""")))
    val rows = Readers.read(spark, json, config()).select("a", Readers.Malformed).collect().toSeq.map(_.toSeq)
    assert(rows == Seq(Seq[Any](1L, null), Seq(null, """invalid JSON: {"a":"""), Seq[Any](3L, null)))
    val marks =
      Readers.read(spark, csv(flows(3) ++ bad.take(1)), config()).collect().map(_.getAs[String](Readers.Malformed))
    assert(marks.toSeq == Seq(null, null, null, "too few fields: 1,2,tcp"))
  }

  test("classes that training lacks keep their names and follow the others") {
    val loaded = load(csv(flows(100)), "test_path" -> csv(flows(10) :+ "1,2,tcp,80,Worm"))
    assert(loaded.unseen == Seq("Worm"))
    assert(loaded.test.last.label == loaded.classes.size)
    assert(loaded.benign.map(loaded.classes).contains("Benign"))
  }

  test("a small class is left out everywhere, and evaluation does the same") {
    val (train, test) = (csv(flows(100) :+ "1,2,tcp,80,Worm"), csv(flows(10) :+ "1,2,tcp,80,worm"))
    val loaded = load(train, "test_path" -> test, "min_class_size" -> 2)
    assert(!loaded.classes.contains("Worm") && loaded.unseen.isEmpty)
    assert(loaded.counts(("test", "class below min_class_size")) == 1)
    val evaluated =
      Preparation.forEvaluation(spark, test, config(), Encoder.fromJson(loaded.encoderJson), loaded.classes)
    assert(outcome(evaluated).test == loaded.test)
  }

  test("what cannot work is refused with its cause") {
    val lines = flows(50)
    assert(refusal(load(scratch().resolve("none.csv").toString)).contains("none.csv does not exist"))
    assert(refusal(load(csv(lines), "label_column" -> "lable")).contains("no column lable; it has bytes"))
    assert(refusal(load(csv(lines), "drop_columns" -> "prot")).contains("Did you mean proto?"))
    assert(load(csv(lines), "drop_columns" -> "Dataset").notices.contains("drop_columns names Dataset"))
    assert(refusal(load(csv(lines.filterNot(_.contains(",D"))))).contains("only one class, Benign,"))
    assert(refusal(load(csv(lines.take(1)))).contains("has no rows"))
    assert(refusal(load(file("empty.csv", Array.emptyByteArray))).contains("is empty"))
    assert(refusal(load(csv(flows(3000)), "label_column" -> "bytes")).contains("more than 1000 classes"))
    assert(refusal(load(csv(lines), "benign_label" -> "Safe")).contains("not among"))
    assert(refusal(load(csv(lines), "test_path" -> csv(lines.map(_.split(",", 2)(1))))).contains("no column bytes"))
    assert(refusal(load(file("rows.parquet", text(lines)))).contains("rows.parquet"))
    assert(spark.sparkContext.getPersistentRDDs.values.forall(rdd => !Option(rdd.name).exists(_.endsWith("rows.csv"))))
  }

  test("the shipped config gives an ordinary file the ordinary defaults, and NetFlow files their own") {
    def read(header: String, settings: String*) = {
      val rows = (1 to 60).map(n => s"${n * 7 % 31},a${n % 3},${n % 2},d${n % 5}")
      val shipped = Config.load(Some("config.yaml"), s"data_source.train_path=${csv(header +: rows)}" +: settings)
      val loaded = outcome(Preparation.fromFiles(spark, shipped))
      (loaded.names.mkString(","), loaded.classes.size)
    }
    assert(read("bytes,kind,label,Dataset") == (("bytes,kind,Dataset", 2)))
    assert(read("bytes,attack,label,Dataset") == (("bytes,attack,Dataset", 2)))
    assert(read("bytes,Attack,Label,Dataset") == (("bytes", 3)))
    assert(read("bytes,Attack,Label,Dataset", "data_source.label_column=Attack") == (("bytes", 3)))
  }

  test("catalog tables and ORC give the same rows as CSV") {
    val path = csv(flows(60))
    val frame = spark.read.option("header", true).option("inferSchema", true).csv(path)
    frame.createOrReplaceTempView("account_flows")
    val orc = scratch().resolve("flows").toString
    frame.write.orc(orc)
    assert(load("account_flows", "format" -> "table").rows == load(path).rows)
    assert(load(orc).rows == load(path).rows)
  }

  test("JDBC gives the same rows as CSV") {
    val path = csv(flows(60))
    val frame = spark.read.option("header", true).option("inferSchema", true).csv(path)
    sys.props("derby.stream.error.file") = scratch().resolve("derby.log").toString
    assume(scala.util.Try(DriverManager.getDriver("jdbc:derby:memory:flows")).isSuccess, "skipped: no Derby driver")
    frame.write.jdbc("jdbc:derby:memory:flows;create=true", "flows", new java.util.Properties)
    assert(
      load("flows", "format" -> "jdbc", "options" -> Map("url" -> "jdbc:derby:memory:flows")).rows == load(path).rows
    )
  }

  test("an error from a source shows no password") {
    val options = Map("dbtable" -> "flows", "driver" -> "org.example.hunter3", "pass" -> "hunter3")
    val error = intercept[FiresteelException](load("jdbc:none:flows;password=hunter2", "options" -> options))
    assert(error.getMessage.contains("jdbc:none:flows") && error.getMessage.contains("org.example."))
    assert(!error.getMessage.contains("hunter") && error.getCause == null)
  }
}
