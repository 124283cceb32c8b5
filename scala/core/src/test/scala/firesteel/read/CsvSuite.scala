package firesteel.read

import java.nio.charset.StandardCharsets.UTF_8

import scala.util.Random

import firesteel.prepare.DataFixtures
import org.scalatest.funsuite.AnyFunSuite

class CsvSuite extends AnyFunSuite with DataFixtures {
  private def rows(content: String, pieceBytes: Long = Pieces.Bytes): Seq[Seq[Any]] = {
    val files = Inputs(file("rows.csv", content.getBytes(UTF_8)), spark.sparkContext.hadoopConfiguration).files
    val table = new CsvTable(spark, "rows", files, TextOptions(), pieceBytes)
    val columns = table.schema.indices
    table
      .records(columns)
      .flatMap(_.rows)
      .map[Seq[Any]](row => if (row.fault == null) columns.map(row.value) else Seq(row.fault))
      .collect()
      .toSeq
  }

  test("pieces of any size give each row once") {
    val random = new Random(3)
    val expected = Seq.tabulate(60)(row => Seq(row.toString, "x" * (1 + random.nextInt(9))))
    val content =
      "title\nn,label\r\n" + expected.map(_.mkString(",") + Seq("\n", "\r\n", "\r")(random.nextInt(3))).mkString
    for (size <- Seq(7L, 16L, 61L, 250L)) assert(rows(content, size) == expected)
  }

  test("any quoted text comes back as it was, across the reader's buffers") {
    val random = new Random(4)
    val pieces = Seq("a", "é", "\"", ",", "\n", "\r\n", " ", ";", "\\", "語", "😀")
    val expected =
      Seq.fill(4000)(Seq.fill(3)("v" + Seq.fill(random.nextInt(12))(pieces(random.nextInt(pieces.size))).mkString))
    val lines = expected.map(_.map(value => "\"" + value.replace("\"", "\"\"") + "\"").mkString(","))
    val read = rows(("a,b,label" +: lines).mkString("\n"))
    read.zipAll(expected, Nil, Nil).foreach { case (got, want) => assert(got == want) }
  }

  test("quotes after a backslash, as Spark writes them, are understood") {
    assert(rows("a,label\n\"say \\\"hi\\\", then\",x\n") == Seq(Seq("say \"hi\", then", "x")))
  }

  test("a stray quote spoils only its own row") {
    val read = rows("a,label\n1,x\n\"2,y\n3,z\n\"4,w\n5,v\n")
    assert(read == Seq(Seq("1", "x"), Seq("unbalanced quotes"), Seq("3", "z"), Seq("unbalanced quotes"), Seq("5", "v")))
  }

  test("the quick number reader agrees with the JDK's") {
    val random = new Random(5)
    for (_ <- 1 to 20000) {
      val digits = Seq.fill(1 + random.nextInt(18))(random.nextInt(10)).mkString
      val (whole, fraction) = digits.splitAt(random.nextInt(digits.length + 1))
      val number = (if (random.nextBoolean()) "-" else "") + whole + (if (fraction.isEmpty) "" else "." + fraction)
      assert(Numbers.quick(number.getBytes(UTF_8), 0, number.length, '.').toFloat == number.toDouble.toFloat, number)
    }
  }

  test("numbers are read as people write them, and other things are not") {
    val numbers = Seq("1,234.5", "1.234,5", "1 234,5", "1234,5", "$1,234.50", "１２３４.５", "123450%", "+1.2345E3")
    numbers.foreach(number => assert(Numbers.parse(number, Numbers.Point).contains(1234.5), number))
    Seq("192.168.100.149", "1d", "12f", "e5", "-", "1-2", "10:30").foreach { other =>
      assert(Numbers.parse(other, Numbers.Comma).isEmpty, other)
    }
  }

  test("a line or a header past the limits is refused") {
    assert(refusal(load(csv(flows(400) :+ "x" * (Limits.LineBytes + 1)))).contains("more than 16 MiB"))
    assert(refusal(load(csv(Seq.fill(2)((0 to Limits.Columns).mkString(","))))).contains("more than 4096 columns"))
  }
}
