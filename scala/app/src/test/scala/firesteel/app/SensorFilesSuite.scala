package firesteel.app

import java.nio.file.{Path, Paths}

import scala.util.Random

import firesteel.Json
import org.scalatest.funsuite.AnyFunSuite

/** The files under `cases` are made up. Each has 240 rows, and a habit of a real sensor's or research set's files. */
class SensorFilesSuite extends AnyFunSuite with Commands {
  private val cases = Paths.get("scala/app/src/test/cases").toAbsolutePath
  private val Quick =
    Seq("training.model_type=rnn", "training.batch_size=16", "training.epochs=20", "training.learning_rate=0.01")

  private val Zeek = Seq("Left out ts, because it holds times", "Left out uid", "id.orig_h", "orig_bytes: number")

  for (
    (name, facts) <- Seq(
      "zeek-conn.log" -> Zeek,
      "zeek-spaced-labels.log" -> Zeek,
      "suricata-eve.json" -> Seq("flow.bytes_toserver: number", "flow.pkts_toserver: number"),
      "scaled-numbers.csv" -> Seq("bytes: number"),
      "summary-below.csv" -> Seq("3 rows (summary below the rows)"),
      "flows.arff" -> Seq("bytes: number", "proto: category"),
      "flows.libsvm" -> Seq("feature_1: number", "feature_2: left out: it has one value", "feature_3: number"),
      "spaces.txt" -> Seq("bytes: number", "packets: number", "proto: category"),
      "flows.zip" -> Seq("bytes: number"),
      "nanoseconds.parquet" -> Seq("seen: left out: it holds dates"),
      "half-floats.parquet" -> Seq("packets: number"),
      "letter-case.csv" -> Seq("are different categories")
    )
  ) test(s"$name is read rightly") {
    val folder = train(s"data_source.train_path=${cases.resolve(name)}", Quick)
    val data = Json.parse(text(folder.resolve("data_report.json")))
    val uses =
      Json.items(data.get("columns")).map(column => s"${column.get("name").asText}: ${column.get("use").asText}")
    val told = (uses ++ Json.strings(data.get("notices"))).mkString("\n")
    facts.foreach(fact => assert(told.contains(fact)))
    assert(Json.items(data.get("counts")).filter(_.get("cause").asText == "used").map(_.get("rows").asInt).sum == 240)
    assert(report(folder).get("accuracy").asDouble() >= 0.95)
  }

  private val rows = {
    val random = new Random(1)
    Seq.fill(200)((random.nextInt(5000), Seq("tcp", "udp")(random.nextInt(2)), random.nextBoolean())).map {
      case (bytes, proto, local) => (bytes, proto, local, if (bytes > 2500 == local) "benign" else "attack")
    }
  }

  private def saved(name: String, header: String)(line: (Int, String, Boolean, String) => String) =
    write(name, rows.map(line.tupled).mkString(header, "\n", "\n"))

  private lazy val forms = Seq(
    saved("rows.csv", "flow.bytes,proto,local,label\n")((b, p, l, c) => s"$b,$p,$l,$c"),
    saved(
      "conn.log",
      "#separator \\x09\n#fields\tflow.bytes\tproto\tlocal\tlabel\n#types\tcount\tenum\tbool\tstring\n"
    )((b, p, l, c) => s"$b\t$p\t${if (l) "T" else "F"}\t$c"),
    saved(
      "rows.arff",
      "@relation r\n@attribute flow.bytes real\n@attribute proto {tcp,udp}\n@attribute local string\n@attribute label {benign,attack}\n@data\n"
    )((b, p, l, c) => s"$b,$p,$l,$c"),
    saved("eve.json", "")((b, p, l, c) =>
      s"""{"flow": {"bytes": $b}, "proto": "${p.toUpperCase}", "local": $l, "label": "$c"}"""
    )
  )

  private lazy val model = train(s"data_source.train_path=${forms.head}", Quick)

  private def answers(folder: Path, input: Path): Seq[Seq[String]] = {
    val output = scratch().resolve("scored.csv")
    run("predict", "--model", folder, "--input", input, "--output", output)
    text(output).trim.split("\n").toSeq.tail.map(_.split(',').toSeq.takeRight(3))
  }

  test("the same rows as CSV, Zeek, ARFF and nested JSON give the same predictions, in training and in scoring") {
    val expected = answers(model, forms.head)
    assert(expected.size == 200 && expected.map(_.head).distinct.size == 2)
    for (form <- forms.tail) {
      assert(answers(model, form) == expected)
      assert(answers(train(s"data_source.train_path=$form", Quick), form) == expected)
    }
  }

  test("predict and evaluate name the cells that they cannot read and the categories that they never saw") {
    val odd =
      Seq("12 kB,gre,true,benign", "7,gre,true,attack", "1.2 M,TCP,T,attack", "5,sctp,F,benign", "5,udp,true,benign")
    val input = write("odd.csv", odd.mkString("flow.bytes,proto,local,label\n", "\n", "\n"))
    val printed = Seq(
      output("predict", "--model", model, "--input", input, "--output", scratch().resolve("scored.csv")),
      output("evaluate", "--model", model, "--input", input, "--output_dir", scratch().resolve("again"))
    )
    for (said <- printed) {
      assert(said.contains("read as missing: flow.bytes (1 value like '12 kB')."))
      assert(said.contains("share one input: proto (3 values like 'gre', 'sctp')."))
    }
  }
}
