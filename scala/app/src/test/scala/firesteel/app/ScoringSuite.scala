package firesteel.app

import java.nio.file.{Files, Path}

import scala.util.Random

import firesteel.Json
import org.apache.spark.sql.DataFrame
import org.apache.spark.sql.functions.{col, expr}
import org.scalatest.funsuite.AnyFunSuite

/** `predict` on Spark, by each of its ways: text that Rust reads, rows of Spark's, and Parquet as the output. */
class ScoringSuite extends AnyFunSuite with Commands {
  private val random = new Random(4)
  private val rows = Vector.fill(600)(random.nextInt(1000)).map { size =>
    s"$size,${random.nextInt(9)},${if (size + random.nextInt(200) > 800) "scan" else "benign"}"
  }

  private def csv(header: String, some: Seq[String]) = write("rows.csv", (header +: some).mkString("", "\n", "\n"))
  private val input = csv("bytes,prediction,label", rows)
  private lazy val model = train(s"data_source.train_path=$input", "training.model_type=mlp", "training.epochs=8")

  private def typed: DataFrame =
    spark.read.options(Map("header" -> "true", "inferSchema" -> "true")).csv(input.toString)

  private def parquet(frame: DataFrame): Path = {
    val folder = scratch().resolve("rows.parquet")
    frame.coalesce(1).write.parquet(folder.toString)
    folder
  }

  private def predict(from: Path, name: String, more: String*): (Path, String) = {
    val file = scratch().resolve(name)
    (file, output("predict", "--model", model, "--input", from, "--output", file, more))
  }

  private def lines(file: Path) = text(file).split('\n').toVector

  test("every way gives the same answers and a score, and renames a feature that is called prediction") {
    val (file, said) = predict(input, "out.csv")
    val all = lines(file)
    assert(all.head == "bytes,input_prediction,label,prediction,probability,score" && said.contains("input_prediction"))
    for (Array(_, _, _, answer, probability, score) <- all.tail.map(_.split(',')))
      assert((score.toDouble - (if (answer == "benign") 1 - probability.toDouble else probability.toDouble)).abs < 1e-9)
    val stored = parquet(typed)
    assert(lines(predict(stored, "out.csv")._1) == all)
    val objects = lines(predict(stored, "out.jsonl")._1).map(Json.fields _ compose Json.parse)
    assert(objects.head.map(_._1).mkString(",") == all.head && objects.head.head._2.isInt)
    assert(objects.map(_.map(_._2.asText).mkString(",")) == all.tail)
    val table = spark.read.parquet(predict(input, "out.parquet")._1.toString)
    assert((table.columns.mkString(",") +: table.collect().map(_.mkString(",")).toVector) == all)
  }

  test("--alerts-only writes the alarms alone, by every way") {
    val alarms = lines(predict(input, "out.csv")._1).tail.filter(_.split(',')(3) == "scan")
    assert(alarms.size > 50 && alarms.size < 400)
    for (from <- Seq(input, parquet(typed))) assert(lines(predict(from, "out.csv", "--alerts-only")._1).tail == alarms)
    val (folder, said) = predict(input, "out.parquet", "--alerts-only")
    assert(
      spark.read.parquet(folder.toString).count() == alarms.size && said.contains(s"600 rows, ${alarms.size} alarms")
    )
  }

  test("a short row keeps its cells, and names that differ by case are both written") {
    val messy = csv("bytes,prediction,label,Note,note", rows.take(20).map(_ + ",a,b") :+ "7,3")
    val (file, said) = predict(messy, "out.csv", "data_source.max_malformed_share=0.1")
    assert(lines(file).head.contains(",Note,note,") && lines(file).last == "7,3,,,,,," && said.contains("1 of 21 rows"))
    val (folder, told) = predict(messy, "out.parquet", "data_source.max_malformed_share=0.1")
    val schema = "bytes string, prediction string"
    assert(
      spark.read.schema(schema).parquet(folder.toString).collect().last.toSeq == Seq("7", null) && told.contains("7,3")
    )
    val refused = scratch().resolve("out.csv")
    assert(refusal("predict", "--model", model, "--input", messy, "--output", refused).contains("max_malformed_share"))
    assert(listed(refused.getParent).isEmpty)
  }

  test("typed values are written as Spark spells them, and text is no formula") {
    val more = Seq("date'2026-01-05'", "binary('hi')", "-1.50", "named_struct('a', 1)", "double('-inf')", "'=1+1'")
    val frame =
      typed.limit(1).select(col("*") +: more.zipWithIndex.map { case (value, at) => expr(value).as(s"c$at") }: _*)
    assert(
      lines(predict(parquet(frame), "out.csv")._1)(1)
        .contains(""",2026-01-05,aGk=,-1.50,"{""a"":1}",-Infinity,'=1+1,""")
    )
  }

  test("an output that cannot be written gets one message") {
    val file = Files.createFile(scratch().resolve("file")).resolve("out.csv")
    assert(refusal("predict", "--model", model, "--input", input, "--output", file).matches("cannot write .*out.csv.*"))
  }
}
