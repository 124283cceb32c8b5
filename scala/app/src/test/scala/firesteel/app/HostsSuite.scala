package firesteel.app

import java.nio.file.Files

import scala.collection.mutable
import scala.util.Random

import firesteel.Json
import firesteel.ml.{Firesteel, NeuralClassificationModel}
import org.apache.spark.sql.DataFrame
import org.apache.spark.sql.functions.col
import org.apache.spark.sql.streaming.Trigger
import org.scalatest.funsuite.AnyFunSuite

class HostsSuite extends AnyFunSuite with Commands {
  import MadeUpNetwork.{Schema, csv}

  private val Settings = Seq("training.model_type=mlp", "data_source.hosts.enabled=true", "training.importance_rows=0")
  private lazy val folder =
    train(s"data_source.train_path=${write("a.csv", csv(new MadeUpNetwork(1, 8).flows))}", Settings)
  private lazy val model = NeuralClassificationModel.load(folder.toString)

  /** Of another network, and long enough for Spark to sweep it in several ranges. No two have one time. */
  private val later = new MadeUpNetwork(2, 5).flows.groupBy(_.ts).values.map(_.head).toVector.sortBy(_.ts)
  private lazy val rows = spark.read.schema(Schema).option("header", "true").csv(write("b.csv", csv(later)).toString)

  private def answers(scored: DataFrame) =
    scored.select("ts", "probability").collect().map(row => row.getDouble(0) -> row.get(1)).toMap

  private lazy val expected = answers(model.transform(rows))

  test("a classifier finds beacons, sweeps and guessing in flows that are all alike") {
    val found = model.evaluateFiles(spark, write("b.csv", csv(later)).toString, scratch().resolve("run").toString)
    val classes = report(java.nio.file.Paths.get(found.resultFolder.stripPrefix("file:")))
    val recalls =
      Seq("beacon", "sweep", "guessing", "benign").map(name => name -> classes.at(s"/$name/recall").asDouble)
    info(recalls.mkString(", "))
    assert(recalls.forall(_._2 >= 0.8) && found.metrics("test_false_alarm_rate") < 0.02)
  }

  test("the file is split by time, the addresses are no inputs, and the report has the dates and the hosts") {
    val names = Json.strings(Json.parse(text(folder.resolve("model/model.json"))).at("/encoder/source/names"))
    assert(names.take(3) == Seq("dst_port", "bytes", "source_flows_10s"))
    assert(text(folder.resolve("train.log")).contains("split by the time in ts"))
    val page = text(folder.resolve("report.html"))
    assert(page.contains("2023-11-15") && page.contains("10.0.0.") && page.contains("false alarms a day"))
    // Forty hosts have a benign flow a minute each.
    val figures = report(folder).get("model_info")
    val expected = figures.get("false_alarm_rate").asDouble * 40 * 1440
    assert(
      figures
        .get("false_alarms_a_day")
        .isNumber && (figures.get("false_alarms_a_day").asDouble - expected).abs <= expected / 10
    )
  }

  test("any order and any partitions give the same answers") {
    assert(expected.size == later.size && expected.values.toSet.size > later.size / 2)
    for (other <- Seq(rows.repartition(7), rows.orderBy(col("bytes")).coalesce(1)))
      assert(answers(model.transform(other)) == expected)
  }

  test("a row's answer depends on no later row and on no label") {
    val early = rows.where(col("ts") < later(5000).ts).drop("label")
    assert(answers(model.transform(early)) == expected.filter(_._1 < later(5000).ts))
  }

  test("a stream that is restarted midway gives the batch's answers") {
    val (inbox, checkpoint, streamed) = (scratch(), scratch(), mutable.Map.empty[Double, Any])
    for ((some, number) <- later.grouped(later.size / 2 + 1).zipWithIndex) {
      Files.write(inbox.resolve(s"$number.csv"), some.map(_.line).mkString("\n").getBytes("UTF-8"))
      val keep: (DataFrame, Long) => Unit = (batch, _) => streamed ++= answers(batch): Unit
      val scored = model.transform(spark.readStream.schema(Schema).csv(inbox.toString)).writeStream
      val query =
        scored.option("checkpointLocation", checkpoint.toString).trigger(Trigger.AvailableNow()).foreachBatch(keep)
      assert(query.start().awaitTermination(300000))
    }
    assert(streamed.toMap == expected)
  }

  test("predict keeps the order of a shuffled file, and a row without a time gets no answer") {
    val shuffled = new Random(1).shuffle(later)
    val (input, file) =
      (write("c.csv", csv(shuffled) + "soon,10.0.0.1,10.1.0.1,80,99,benign\n"), scratch().resolve("out.jsonl"))
    assert(output("predict", "--model", folder, "--input", input, "--output", file).contains("unreadable time"))
    val scored = ScoredRows.of(file)
    assert(scored.init.map(_.get("ts").asDouble) == shuffled.map(_.ts) && scored.last.get("prediction").isNull)
    val byFrame = model.transform(Firesteel.read(spark, input.toString)).select("prediction").collect()
    assert(
      byFrame.init.map(row => model.classNames(row.getDouble(0).toInt)).toSeq == scored.init.map(
        _.get("prediction").asText
      )
    )
  }

  test("a file without addresses is refused, with the setting that names them") {
    val input = write("d.csv", "ts,a,b,label\n1700000000,1,2,x\n1700000001,2,1,y\n")
    assert(
      refusal("train", "--output_dir", scratch(), s"data_source.train_path=$input", Settings).contains(
        "data_source.hosts.source"
      )
    )
  }
}
