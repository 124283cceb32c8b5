package firesteel.monitor

import java.nio.file.Files

import scala.collection.mutable
import scala.util.Random

import firesteel.ml.NeuralClassifier
import firesteel.{Config, LocalSpark}
import org.apache.spark.sql.DataFrame
import org.apache.spark.sql.functions.{col, struct, to_json}
import org.scalatest.funsuite.AnyFunSuite

class FlowScorerSuite extends AnyFunSuite with LocalSpark {
  private val random = new Random(1)

  /** A flow is an attack if the one before it from its host was large. */
  private def flows(mostTtl: Int): DataFrame = {
    val sizes = Vector.fill(60, 100)(random.nextInt(1000))
    val rows = for (at <- 0 until 100; host <- 0 until 60) yield {
      val label = if (at > 0 && sizes(host)(at - 1) > 700) "attack" else "benign"
      (60L * at + host, s"h$host", at, sizes(host)(at), random.nextInt(mostTtl), label)
    }
    spark.createDataFrame(rows).toDF("offset", "host", "at", "bytes", "ttl", "label")
  }

  test("a window model scores a restarted stream as it does a batch, says why, and notices drift") {
    val (folder, inbox, checkpoint) = (scratch(), scratch(), scratch())
    val settings = Seq(
      "data_source.window={key: host, order_by: at, length: 3}",
      "training.epochs=12",
      "model_params.gru={hidden_size: 16, num_layers: 1}"
    )
    val model =
      new NeuralClassifier().setSettings(settings: _*).setOutputDir(folder.toString).fit(flows(64).drop("offset"))
    val scorer = FlowScorer.of(spark, Config.resolve("", Seq(s"monitor.model=$folder"))).get
    val input = flows(mostTtl = 16)
    val records = input.select(col("offset"), to_json(struct(input.columns.map(col).toSeq: _*)).as("json")).collect()
    val verdicts = mutable.Map.empty[Long, String]
    for ((some, number) <- records.grouped(3100).zipWithIndex) {
      val lines = some.map(row => s"flows\t${row.getLong(0)}\t${row.getString(1)}") :+ s"nginx\t${-1 - number}\tline"
      Files.write(inbox.resolve(s"$number.tsv"), lines.mkString("\n").getBytes("UTF-8"))
      val stream = spark.readStream
        .schema("topic string, offset long, value string")
        .options(Map("sep" -> "\t", "quote" -> ""))
        .csv(inbox.toString)
        .selectExpr("topic", "0 as partition", "offset", "0L as millis", "binary('') as key", "binary(value) as value")
      val keep: (DataFrame, Long) => Unit = (batch, _) => verdicts ++= FlowScorerSuite.verdicts(scorer, batch): Unit
      val query = scorer
        .withWindows(stream)
        .writeStream
        .option("checkpointLocation", checkpoint.toString)
        .foreachBatch(keep)
        .start()
      try while (!verdicts.contains(-1L - number)) assert(!query.awaitTermination(100))
      finally query.stop()
    }
    val expected = model
      .transform(input)
      .select("offset", "prediction")
      .collect()
      .map(row => row.getLong(0) -> model.classNames(row.getDouble(1).toInt))
    assert(
      verdicts
        .filter(_._1 >= 0)
        .map { case (offset, verdict) => offset -> verdict.takeWhile(_ != 0) }
        .toMap == expected.toMap
    )
    val alarms = verdicts.values.filter(_.startsWith("attack"))
    assert(alarms.size > 1000 && alarms.count(_.drop(7).startsWith("bytes")) > 0.9 * alarms.size && verdicts(-1) == "")
    assert(scorer.driftNotice().exists(notice => notice.contains("ttl (") && !notice.contains("bytes")))
  }
}

private object FlowScorerSuite {
  def verdicts(scorer: FlowScorer, batch: DataFrame): Seq[(Long, String)] =
    scorer
      .inOrder(batch)
      .rdd
      .mapPartitions(rows => scorer.score(rows.map(KafkaRecord.of)))
      .map(one => one.offset -> one.verdict)
      .collect()
      .toSeq
}
