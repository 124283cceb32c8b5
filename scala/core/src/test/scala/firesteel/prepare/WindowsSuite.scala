package firesteel.prepare

import scala.util.Random

import firesteel.model.{Conventions, Encoder}
import firesteel.read.Readers
import firesteel.stage.Shards
import firesteel.{Cleanup, Storage}
import org.scalatest.funsuite.AnyFunSuite

class WindowsSuite extends AnyFunSuite with DataFixtures {
  private val window = "window" -> Map[String, Any]("key" -> "host", "order_by" -> "time", "length" -> 3)

  /** Shuffled rows whose `x` is 1000 times their host plus their place in time. */
  private def series(sizes: Seq[Int]): Seq[String] = "host,time,label,x" +: new Random(1).shuffle(
    for ((size, host) <- sizes.zipWithIndex; step <- 0 until size)
      yield s"h$host,2024-02-01 ${8 + step / 60}:${step % 60 / 10}${step % 10}:00,${step % 2},${host * 1000 + step}"
  )

  private def steps(row: Loaded.Row): Seq[Int] = row.values.flatten.map(_.toInt)

  test("a window is the last rows of its key in time order, and none spans two splits") {
    val loaded = load(csv(series(200 +: Seq.fill(100)(5))), window, "keep_columns" -> "x")
    assert(loaded.names == Seq("x"))
    assert(loaded.rows.flatten.size == 700 && loaded.rows.forall(_.size > 50))
    for (split <- loaded.rows) {
      val own = split.map(steps(_).last).toSet
      split.map(steps).foreach(window => assert(window == (window.last - 2 to window.last).filter(own)))
    }
    assert(
      loaded.rows.map(_.map(steps(_).last).filter(_ < 1000).sorted) == Seq(0 until 140, 140 until 170, 170 until 200)
    )
  }

  test("prediction and evaluation make the same windows as training, and prediction keeps the order of rows") {
    val lines = series(Seq(30, 20))
    val path = csv(lines)
    val loaded = load(path, window, "test_path" -> path, "keep_columns" -> "x")
    val encoder = Encoder.fromJson(loaded.encoderJson)
    val framed = encoder.frame(Readers.read(spark, path, config()))
    val packed = encoder.packer(framed.schema)(framed.collect().iterator).toVector.map(Loaded.row).map(steps)
    assert(packed.map(_.last) == lines.tail.map(_.split(',').last.toInt))
    assert(packed.toSet == loaded.test.map(steps).toSet)
    assert(outcome(Preparation.forEvaluation(spark, path, config(), encoder, loaded.classes)).test == loaded.test)
  }

  test("windows of 8 stage each row about once, and have the fingerprint of whole windows") {
    val random = new Random(1)
    val rows =
      Seq.tabulate(12000)(row => s"h${row % 40},$row,${row % 3},${Seq.fill(20)(random.nextInt(999)).mkString(",")}")
    val path = csv((1 to 20).map("x" + _).mkString("host,time,label,", ",", "") +: rows)
    def staged(start: Start, setting: (String, Any)) = {
      val (data, storage) = (
        Preparation.fromFiles(spark, config("train_path" -> path, setting), start),
        new Storage(spark.sparkContext.hadoopConfiguration)
      )
      val shards = Cleanup.using(data)(Shards.stage(_, 2, 1, storage.qualified(scratch().toString), storage))
      (shards.bySplit.flatten.flatMap(_.blocks).map(_.bytes.toDouble).sum, shards.fingerprint)
    }
    val eight = "window" -> (window._2 + ("length" -> 8))
    val (shared, whole) = (staged(Start.Fresh, eight), staged(Start(None, Conventions.First), eight))
    val ratio = shared._1 / staged(Start.Fresh, "drop_columns" -> Seq("host", "time"))._1
    info(s"$ratio times the bytes of no windows")
    assert(ratio <= 1.3 && whole._1 > 5 * shared._1)
    assert(shared._2.split('-')(1) == whole._2.split('-')(1))
  }

  test("a date that can be read in two ways needs its format") {
    val path = csv(series(Seq(40)).map(_.replace("2024-02-01", "01/02/2024")))
    assert(refusal(load(path, window)).contains("data_source.window.time_format"))
    assert(load(path, "window" -> (window._2 + ("time_format" -> "d/M/yyyy H:mm:ss"))).rows.flatten.size == 40)
  }
}
