package firesteel.app

import java.nio.file.{Path, Paths}

import firesteel.Json
import org.scalatest.funsuite.AnyFunSuite

/** Files that copy the habits of real ones, in which a column or a repeated row could give a score that means nothing. */
class MeaningSuite extends AnyFunSuite with Commands {
  private def file(name: String) = Paths.get("scala/app/src/test/cases/meaning").resolve(name).toAbsolutePath

  private final class Run(val folder: Path) {
    val log: String = text(folder.resolve(listed(folder).filter(_.endsWith(".log")).head))
    val features: Seq[String] =
      Json.items(Json.parse(text(folder.resolve("data_report.json"))).get("columns")).collect {
        case column if !column.get("use").asText.startsWith("left out") => column.get("name").asText
      }
    def figure(name: String): Double = report(folder).get("model_info").required(name).asDouble
    def tells(words: String): Boolean = log.contains(words) && text(folder.resolve("report.html")).contains(words)
  }

  private def trained(name: String, more: String*) =
    new Run(train(s"data_source.train_path=${file(name)}", "training.model_type=mlp", "training.epochs=30", more))

  private def prepared(path: Any) = {
    val folder = scratch().resolve("run")
    run("prepare", "--output_dir", folder, s"data_source.train_path=$path")
    new Run(folder)
  }

  for (
    (name, features) <- Seq(
      "small-with-label-copy.csv" -> Seq("packets", "bytes"),
      "seconds-since-start.csv" -> Seq("Length", "TTL"),
      "clock-among-zeros.csv" -> Seq("packets", "bytes"),
      "large-ids.csv" -> Seq("a", "b")
    )
  ) test(s"$name loses its leak, and scores as noise does") {
    val run = trained(name)
    assert(run.features == features && run.tells("Left out") && run.figure("test_accuracy") < 0.7)
  }

  test("what a sensor wrote is kept though it gives the class, and the log and the page say so") {
    val run = trained("zeek-state-gives-class.log")
    assert(Seq("conn_state", "history").forall(name => run.tells(s"The column $name decides the class alone")))
    assert(run.figure("test_accuracy") > 0.95 && run.tells("explains nearly all of the score"))
  }

  test("a rank that is mostly the largest integer is no time") {
    val run = trained("int-max-means-none.csv")
    assert(run.features.contains("domain_rank") && run.figure("detection_rate") > 0.9)
  }

  test("leaks are left out or warned of, and what only looks like one stays") {
    val run = trained("leaks-and-lookalikes.csv.gz", "training.epochs=3")
    assert(run.features == Seq("a", "throughput_bps", "signature_id"))
    assert(run.tells("The column signature_id tells the class by whether it has a value"))
    assert(run.tells("The column signature_id explains nearly all") && run.tells("The order of the rows could explain"))
  }

  for (name <- Seq("nfdump-geo.txt", "nfdump-ipv6.txt")) test(s"$name loses its addresses") {
    val run = prepared(file(name))
    assert(run.log.contains("holds network addresses") && !run.features.exists(_.contains("Addr")))
  }

  test("the score on test rows without a copy in training is given, and a split can keep copies together") {
    val (usual, apart) = (trained("repeated-rows.csv"), trained("repeated-rows.csv", "data_source.split=distinct"))
    assert(usual.figure("test_share_with_copy") == 1 && usual.tells("100.0% of the test rows also occur in training"))
    assert(usual.tells("data_source.split=distinct"))
    assert(apart.figure("test_share_with_copy") == 0 && apart.figure("test_accuracy_without_copies") < 0.9)
  }

  test("rows that differ only in what is left out are copies") {
    val lines = text(file("repeated-rows.csv")).split("\n").toSeq
    val numbered = s"id,${lines.head}" +: lines.indices.tail.map(row => s"$row,${lines(row)}")
    val run =
      trained(write("rows.csv", numbered.mkString("\n")).toString, "data_source.split=distinct", "training.epochs=1")
    assert(run.figure("test_share_with_copy") == 0 && !run.features.contains("id"))
  }

  test("a column that stands twice is used once, so a file that has it once is scored") {
    val (model, scored) =
      (trained("repeated-column/train.csv", "training.epochs=1").folder, scratch().resolve("scored.csv"))
    run("predict", "--model", model, "--input", file("repeated-column/score.csv"), "--output", scored)
    assert(text(scored).split("\n").length == 41)
    val said =
      refusal("predict", "--model", model, "--input", file("large-ids.csv"), "--output", scratch().resolve("a.csv"))
    assert(said.contains("has no column") && !said.contains("firesteel_"))
  }

  test("Zeek's labelled days lose their second label, and keep the sensor's columns with a warning") {
    val run = prepared(realData("timed/zeek-days"))
    assert(run.log.contains("Left out detailedlabel, because it restates the label"))
    assert(
      Seq("local_orig", "local_resp").forall(name => run.features.contains(name) && run.log.contains(s"column $name "))
    )
  }
}
