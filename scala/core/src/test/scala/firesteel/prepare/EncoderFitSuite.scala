package firesteel.prepare

import scala.util.Random

import firesteel.model.{Classes, Encoder}
import firesteel.read.Readers
import firesteel.split.InputOrder
import firesteel.{Cleanup, Json}
import org.apache.spark.sql.DataFrame
import org.scalatest.funsuite.AnyFunSuite

class EncoderFitSuite extends AnyFunSuite with DataFixtures {
  private def typed(path: String): DataFrame = spark.read.option("header", true).option("inferSchema", true).csv(path)
  private def bag[T](items: Seq[T]): Map[T, Int] =
    items.groupBy(identity).map { case (item, same) => item -> same.size }

  test("each class is split 70/15/15, and the seed decides how") {
    val path = csv(flows(2000))
    val loaded = load(path)
    for (label <- loaded.classes.indices) {
      val sizes = loaded.rows.map(_.count(_.label == label))
      sizes.zip(Seq(0.7, 0.15, 0.15)).foreach { case (size, share) =>
        assert(math.abs(size - share * sizes.sum) <= 1.5)
      }
    }
    assert(load(path).test == loaded.test)
    assert(load(path, "training.seed" -> 7).test != loaded.test)
  }

  test("the split and the encoder do not depend on partitioning, even where rows repeat") {
    val frame = typed(csv(flows(500) ++ Seq.fill(300)("1,2,tcp,80,DoS")))
    val outcomes =
      Seq(frame, frame.repartition(7)).map(rows => outcome(Preparation.fromFrames(rows, None, config())))
    assert(outcomes(0).encoderJson == outcomes(1).encoderJson)
    assert(bag(outcomes(0).validation) == bag(outcomes(1).validation))
    assert(math.abs(outcomes(0).validation.count(_.values.head.contains(1f)) - 45) <= 1)
  }

  test("an encoder that is fitted on a sample does not depend on the order of rows either") {
    val random = new Random(2)
    val width = 2000
    val rows = Seq.tabulate(4400)(row => Array.fill(width)(random.nextInt(10)).mkString("", ",", s",${row % 2}"))
    val header = (1 to width).map(column => s"c$column").mkString("", ",", ",label")
    val small = csv(header +: rows.take(4))
    val fitted = Seq(rows, rows.reverse).map { order =>
      val prepared = Preparation.fromFiles(
        spark,
        config("train_path" -> csv(header +: order), "val_path" -> small, "test_path" -> small)
      )
      try prepared.encoder.json
      finally prepared.close()
    }
    assert(fitted.distinct.size == 1)
  }

  test("a large input is split 70/15/15 by the places of its rows, in any partitioning, and counted without a pass") {
    val size = InputOrder.FromRows + 1013
    def held(partitions: Int, seed: Int) = {
      val frame = spark.range(0, size, 1, partitions).selectExpr("id % 1000 as x", "if(id % 20 = 2, 'a', 'b') as label")
      val settings = config("training.seed" -> seed, "encoder.thresholds" -> 0)
      Cleanup.using(Preparation.fromFrames(frame, None, settings, withTest = true)) { data =>
        val counted = Json.items(data.report().get("classes")).map(_.get("test").asLong)
        val test = data.test.get.map(sample => (sample.label, sample.values.head)).collect().toSeq
        assert(counted == Seq(0, 1).map(label => test.count(_._1 == label).toLong))
        assert(math.abs(counted.head - 0.15 * 0.95 * size) < 4 && math.abs(counted.last - 0.15 * 0.05 * size) < 4)
        assert(test.map(_._2).distinct.size == 1000)
        test
      }
    }
    val usual = held(2, 1)
    assert(held(5, 1).sameElements(usual) && !held(2, 2).sameElements(usual))
  }

  test("letter case parts categories where it carries meaning, and not where exports differ in style") {
    def categories(name: String, spellings: Seq[String], settings: (String, Any)*) = {
      val rows = (0 until 240).map(row => s"${spellings(row % spellings.size)},${row % 11},c${row % 7 % 2}")
      load(csv(s"$name,n,label" +: rows), settings: _*).encoder.at(s"/source/categories/$name/values").size
    }
    assert(categories("state", Seq("Sr", "sR", "ShAD", "S")) == 4 && categories("history", Seq("S", "s", "D")) == 3)
    assert(categories("proto", Seq("TCP", "tcp", "Tcp", "IPv6", "ipv6")) == 2)
    assert(categories("kind", Seq("Web Attack", "Web attack", "x")) == 2)
    assert(categories("flag", Seq("S", "s", "D"), "encoder.columns" -> Map("flag" -> Map("match_case" -> true))) == 3)
  }

  test("the encoder sees training rows only") {
    val (train, wild) = (csv(flows(300)), csv(flows(1) ++ Seq.fill(300)("1e12,5,gre,9,DoS")))
    val loaded = load(train, "val_path" -> wild, "test_path" -> wild)
    assert(loaded.encoderJson == load(train, "val_path" -> train, "test_path" -> train).encoderJson)
    assert(loaded.test.last.values(2).contains(-1f))
  }

  test("scaling standardises the logarithm, and bins hold equal shares") {
    val loaded = load(csv(flows(2000)))
    val bytes = loaded.train.map(_.values.head.get.toDouble)
    val scaled = loaded.encoder.get("scaled").get(0)
    val inputs = bytes.map(x => (math.log1p(x) - scaled.get("center").asDouble) * scaled.get("factor").asDouble)
    assert(math.abs(inputs.sum / inputs.size) < 1e-4)
    assert(math.abs(inputs.map(x => x * x).sum / inputs.size - 1) < 1e-2)
    val edges = Json.items(loaded.encoder.get("bins").get(0).get("edges")).map(_.asDouble)
    val sizes = edges.sliding(2).map(pair => bytes.count(x => x > pair.head && x <= pair.last)).toSeq
    assert(sizes.size == 8 && sizes.max - sizes.min <= 3)
  }

  test("addresses, row ids and copies of the label are left out, unless they are to be kept") {
    val lines = flows(400)
    val rows = lines.tail.zipWithIndex.map { case (line, row) =>
      s"${row + 1},10.0.${row % 3}.${row % 50},${if (line.endsWith("Benign")) 0 else 1},2024-02-${1 + row % 9} 10:00,$line"
    }
    val path = csv(s"n,source,is_attack,seen,${lines.head}" +: rows)
    val loaded = load(path)
    assert(loaded.names == Seq("bytes", "rate", "proto", "port"))
    assert(loaded.notices.contains("Left out is_attack, because it restates the label. To keep it, name it in"))
    assert(load(path, "keep_columns" -> Seq("source", "N")).names.take(2) == Seq("n", "source"))
  }

  test("a column can have its own settings") {
    val columns = Map(
      "port" -> Map[String, Any]("type" -> "category", "max_categories" -> 2),
      "rate" -> Map[String, Any]("scaling" -> "none", "bins" -> 0)
    )
    val encoder = load(csv(flows(400)), "encoder.columns" -> columns).encoder
    assert(encoder.at("/source/categories/port/values").size == 2)
    assert(encoder.at("/scaled/1/factor").asDouble == 1 && !encoder.at("/scaled/1/log").asBoolean)
    assert(Json.items(encoder.get("bins")).map(_.get("column").asInt) == Seq(0))
  }

  test("the notebook preset divides by the deviation and weighs classes by inverse frequency") {
    val loaded = load(csv(flows(400)), "encoder.preset" -> "notebook")
    assert(Seq("scaled", "bins", "one_hot", "missing").map(loaded.encoder.get(_).size) == Seq(4, 0, 0, 0))
    for (column <- 0 until 4) {
      val inputs = loaded.train.map(_.values(column).get * loaded.encoder.at(s"/scaled/$column/factor").asDouble)
      val mean = inputs.sum / inputs.size
      assert(math.abs(inputs.map(x => (x - mean) * (x - mean)).sum / (inputs.size - 1) - 1) < 1e-4)
    }
    loaded.train.groupBy(_.label).values.foreach { rows =>
      assert(math.abs(rows.head.weight - loaded.train.size / (3.0 * rows.size)) < 1e-5)
    }
  }

  test("class weights follow the exponent and have a mean of 1") {
    val weights = Classes.weights(Seq(1600, 100, 0), 0.25)
    assert(math.abs(weights(1) / weights(0) - 2) < 1e-6)
    assert(math.abs(1600 * weights(0) + 100 * weights(1) - 1700) < 1e-3)
  }

  test("large whole numbers stay exact as categories, in training and in prediction") {
    val ids = Seq(100000001L, 100000002L, 100000000L, 9007199254740993L, 9007199254740992L)
    val path = csv("id,label" +: Seq.tabulate(200)(row => s"${ids(row % 5)},${if (row % 5 < 2) "a" else "b"}"))
    val loaded = load(path, "test_path" -> path, "encoder.columns" -> Map("id" -> Map("type" -> "category")))
    val known = Json.strings(loaded.encoder.at("/source/categories/id/values"))
    assert(loaded.test.map(row => known(row.values.head.get.toInt).toLong) == Seq.tabulate(200)(row => ids(row % 5)))
    val frame = typed(path)
    val packed = Encoder.fromJson(loaded.encoderJson).packer(frame.schema)(frame.collect().iterator)
    assert(packed.map(Loaded.row(_).values).toVector == loaded.test.map(_.values))
  }

  test("prediction packs strings, typed columns and European files as training did") {
    val lines = flows(200) ++ Seq("5,,UDP ,53,DoS", "7,1.5,gre,9,DoS")
    val path = csv(lines)
    val loaded = load(path, "test_path" -> path, "encoder.columns" -> Map("port" -> Map("type" -> "category")))
    val encoder = Encoder.fromJson(loaded.encoderJson)
    val european = csv(lines.map(_.replace(',', ';').replace('.', ',')))
    for (
      frame <- Seq(Readers.read(spark, european, config()), typed(path).selectExpr("PORT", "proto", "rate", "bytes"))
    ) {
      val pack = encoder.packer(frame.schema)
      assert(
        encoder.frame(frame).rdd.mapPartitions(pack).collect().toSeq.map(Loaded.row(_).values) == loaded.test.map(
          _.values
        )
      )
    }
    assert(
      refusal(encoder.packer(typed(path).drop("rate", "port").schema)).matches(".*no column rate.*also lacks port.*")
    )
  }
}
