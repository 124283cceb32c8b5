package firesteel.prepare

import firesteel.model.Encoder
import org.apache.spark.ml.feature.StringIndexerModel
import org.apache.spark.ml.linalg.{Vector => MLVector, Vectors}
import org.apache.spark.sql.DataFrame
import org.apache.spark.sql.functions.col
import org.scalatest.funsuite.AnyFunSuite

class VectorsSuite extends AnyFunSuite with DataFixtures {
  private def frame(rows: Seq[(MLVector, Double)]): DataFrame = spark.createDataFrame(rows).toDF("features", "label")
  private def of(rows: DataFrame): Loaded = outcome(Preparation.fromFrames(rows, None, config()))
  private def both(rows: DataFrame): Loaded = outcome(Preparation.fromFrames(rows, Some(rows), config()))
  private val dozen = Seq.tabulate(12)(row => (Vectors.dense(row.toDouble, 1), row % 2 * 2.0))

  test("the prepared layout is used as it is") {
    val rows = Seq.tabulate(3000) { row =>
      val dense = Vectors.dense(row.toDouble, 0, -0.5 * (row % 2))
      (if (row % 3 == 0) dense.toSparse else dense, row % 2 * 2.0, 0.5 + row % 4)
    }
    val folder = scratch()
    val written = spark.createDataFrame(rows).toDF("scaled_features", "label", "weight")
    written.write.option("parquet.block.size", 4096).parquet(s"$folder/train_df.parquet")
    written.limit(5).write.parquet(s"$folder/val_df.parquet")
    val arrays = spark.createDataFrame(
      Seq((Seq(Some(1.0), None, Some(3.0)), 1), (null, 1), (Seq(Some(4.0), Some(5.0), Some(6.0)), 0))
    )
    arrays.toDF("scaled_features", "label").coalesce(1).write.parquet(s"$folder/test_df.parquet")
    new StringIndexerModel(Array("Benign", "Bot", "DoS")).write.save(s"$folder/label_indexer")

    val loaded = load(s"$folder/train_df.parquet", "max_malformed_share" -> 0.5)
    assert(loaded.classes == Seq("Benign", "Bot", "DoS"))
    val expected =
      rows.map(row => Loaded.Row(row._1.toArray.toSeq.map(x => Some(x.toFloat)), None, row._2.toInt, row._3.toFloat))
    assert(loaded.train == expected)
    assert(loaded.validation == expected.take(5).map(_.copy(weight = 1)))
    assert(loaded.test.map(_.values.flatten) == Seq(Seq(1f, 0f, 3f), Seq(4f, 5f, 6f)))
    assert(loaded.counts(("test", "no features")) == 1)
    assert(loaded.notices.contains("read as 0"))
  }

  test("a dozen rows with empty partitions give indices as classes, validation rows and no test") {
    val loaded = of(frame(dozen.take(5)).union(frame(dozen.drop(5)).repartition(9)))
    assert(loaded.classes == Seq("0", "1", "2"))
    assert(loaded.rows.map(_.size) == Seq(10, 2, 0))
    assert(
      loaded.rows.flatten.map(row => (row.values.head.get.toDouble, row.label.toDouble)).sorted == dozen.map(r =>
        (r._1(0), r._2)
      )
    )
  }

  test("with too few rows to hold out, the training rows validate") {
    val loaded = of(frame(dozen).limit(3))
    assert(loaded.validation.map(_.values) == loaded.train.map(_.values))
    assert(loaded.notices.contains("too few rows"))
  }

  test("wide sparse vectors stay sparse, in training and in prediction") {
    val rows = frame(Seq((Vectors.sparse(5000, Seq(7 -> 1.0, 4999 -> 2.0)), 0), (Vectors.sparse(5000, Nil).toDense, 1)))
    val loaded = both(rows)
    assert(
      loaded.train.map(row => (row.indices.get, row.values.flatten)) == Seq((Seq(7, 4999), Seq(1f, 2f)), (Nil, Nil))
    )
    val pack = Encoder.fromJson(loaded.encoderJson).packer(rows.schema)
    assert(pack(rows.collect().iterator).map(Loaded.row(_).indices).toVector == loaded.train.map(_.indices))
  }

  test("wide full vectors are dense") {
    val values = Array.tabulate(3000)(_ % 3.0)
    val loaded = both(frame(Seq((Vectors.dense(values), 0), (Vectors.dense(values).toSparse, 1))))
    assert(loaded.train.forall(row => row.indices.isEmpty && row.values.flatten == values.toSeq.map(_.toFloat)))
  }

  test("ragged sequences keep their steps") {
    val rows = Seq((Seq(Seq(1f, 2f)), "a"), (Seq(Seq(3f, 4f), Seq(5f, 6f), Seq(7f, 8f)), "b"))
    val loaded = both(spark.createDataFrame(rows).toDF("steps", "label"))
    assert(loaded.encoder.get("columns").asInt == 2)
    assert(loaded.train.map(_.values.flatten) == rows.map(_._1.flatten))
  }

  test("vectors of several sizes, and labels that are no indices, are refused") {
    assert(refusal(of(frame(dozen :+ ((Vectors.dense(1.0), 0.0))))).contains("vectors of 2 and of 1 values"))
    assert(refusal(of(frame(dozen).withColumn("label", col("label") - 1))).contains("label -1, which is no index"))
    assert(refusal(of(frame(dozen).limit(0))).contains("has no rows"))
  }
}
