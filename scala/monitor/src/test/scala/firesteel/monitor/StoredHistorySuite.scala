package firesteel.monitor

import java.nio.file.{Files, Path, Paths}

import scala.collection.JavaConverters._
import scala.collection.mutable

import firesteel.{Config, Json, LocalSpark}
import org.apache.commons.io.FileUtils
import org.apache.spark.sql.execution.streaming.MemoryStream
import org.apache.spark.sql.{DataFrame, Encoders}
import org.scalatest.funsuite.AnyFunSuite

/** The files under `formats` are never made anew. */
class StoredHistorySuite extends AnyFunSuite with LocalSpark {
  private val folder = Paths.get("scala/app/src/test/formats/2/window").toAbsolutePath

  private def rows(name: String) = Files.readAllLines(folder.resolve(name)).asScala.toVector.tail.map(_.split(','))

  /** The classes of these rows. The offset of each is its place in `later.csv`. */
  private def classes(batches: Seq[String], checkpoint: Path): Seq[String] = {
    val scorer = FlowScorer.of(spark, Config.resolve("", Seq(s"monitor.model=$folder"))).get
    val flows = MemoryStream[(Long, String)](Encoders.tuple(Encoders.scalaLong, Encoders.STRING), spark.sqlContext)
    for (name <- batches) flows.addData(rows(name).zipWithIndex.map { case (cells, at) =>
      (at.toLong, Json.obj(Seq("host", "seen", "bytes", "proto").zip(cells.toSeq): _*).toString)
    })
    val records = flows
      .toDF()
      .selectExpr(
        "'flows' as topic",
        "0 as partition",
        "_1 as offset",
        "0L as millis",
        "binary('') as key",
        "binary(_2) as value"
      )
    val verdicts = mutable.Buffer.empty[(Long, String)]
    val keep: (DataFrame, Long) => Unit = (batch, _) =>
      verdicts.synchronized(verdicts ++= FlowScorerSuite.verdicts(scorer, batch)): Unit
    val query =
      scorer
        .withWindows(records)
        .writeStream
        .option("checkpointLocation", checkpoint.toString)
        .foreachBatch(keep)
        .start()
    val deadline = System.nanoTime() + 300e9.toLong
    try
      while (verdicts.synchronized(verdicts.isEmpty))
        assert(!query.awaitTermination(100) && System.nanoTime() < deadline)
    finally query.stop()
    verdicts.toSeq.sorted.map(_._2.takeWhile(_ != 0))
  }

  test("the stream goes on with each key's stored history") {
    // The state was stored after the earlier rows.
    val checkpoint = scratch()
    FileUtils.copyDirectory(folder.resolve("state-of-monitor").toFile, checkpoint.toFile)
    val released = rows("later-scored.csv").map(_(4))
    assert(classes(Seq("earlier.csv", "later.csv"), checkpoint) == released)
    assert(classes(Seq("later.csv"), scratch()) != released, "these rows would not show a lost history")
  }
}
