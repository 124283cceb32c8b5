package firesteel.prepare

import java.nio.charset.StandardCharsets.UTF_8
import java.nio.file.{Files, Path}

import scala.util.Random

import com.fasterxml.jackson.databind.JsonNode
import firesteel.model.Sample
import firesteel.{Config, FiresteelException, Json, LocalSpark}
import org.apache.spark.rdd.RDD

/** Everything that a preparation gives, in a form that compares by value. */
private[firesteel] final case class Loaded(
    train: Seq[Loaded.Row],
    validation: Seq[Loaded.Row],
    test: Seq[Loaded.Row],
    classes: Seq[String],
    unseen: Seq[String],
    benign: Seq[Int],
    encoderJson: String,
    report: JsonNode
) {
  def encoder: JsonNode = Json.parse(encoderJson)
  def names: Seq[String] = Json.strings(encoder.get("names"))
  def notices: String = Json.strings(report.get("notices")).mkString("\n")
  def rows: Seq[Seq[Loaded.Row]] = Seq(train, validation, test)

  def counts: Map[(String, String), Long] = Json
    .items(report.get("counts"))
    .map { count =>
      (count.get("split").asText, count.get("cause").asText) -> count.get("rows").asLong
    }
    .toMap
}

private[firesteel] object Loaded {

  /** A missing value is None, because NaN equals nothing. */
  final case class Row(values: Seq[Option[Float]], indices: Option[Seq[Int]], label: Int, weight: Float)

  def row(sample: Sample): Row = Row(
    sample.values.toSeq.map(Some(_).filterNot(_.isNaN)),
    Option(sample.indices).map(_.toSeq),
    sample.label,
    sample.weight
  )
}

private[firesteel] trait DataFixtures extends LocalSpark {
  def config(settings: (String, Any)*): Config = Config.resolve(
    "",
    settings.map { case (key, value) => Config.setting(if (key.contains('.')) key else s"data_source.$key", value) }
  )

  def file(name: String, bytes: Array[Byte], folder: Path = scratch()): String = {
    Files.createDirectories(folder.resolve(name).getParent)
    Files.write(folder.resolve(name), bytes).toString
  }

  def text(lines: Seq[String]): Array[Byte] = lines.mkString("", "\n", "\n").getBytes(UTF_8)

  def csv(lines: Seq[String]): String = file("rows.csv", text(lines))

  def outcome(prepared: Prepared): Loaded =
    try {
      def all(samples: RDD[Sample]) = samples.collect().toSeq.map(Loaded.row)
      Loaded(
        all(prepared.train),
        all(prepared.validation),
        prepared.test.toSeq.flatMap(all),
        prepared.classes,
        prepared.unseenClasses,
        prepared.benign,
        prepared.encoder.json,
        prepared.report()
      )
    } finally prepared.close()

  def load(path: String, settings: (String, Any)*): Loaded =
    outcome(Preparation.fromFiles(spark, config(("train_path" -> path) +: settings: _*)))

  def refusal(body: => Any): String = intercept[FiresteelException](body).getMessage

  /** A header and rows whose columns say a little about the label. */
  def flows(rows: Int, seed: Long = 1): Seq[String] = {
    val random = new Random(seed)
    def pick(choices: String*) = choices(random.nextInt(choices.size))
    "bytes,rate,proto,port,label" +: Seq.fill(rows) {
      val rate = s"${random.nextInt(2000)}.${10 + random.nextInt(90)}"
      val label = pick("Benign", "Benign", "Benign", "DoS", "DoS", "Déni")
      s"${random.nextInt(90000)},$rate,${pick("tcp", "udp", "icmp")},${pick("80", "443", "53")},$label"
    }
  }
}
