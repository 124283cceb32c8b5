package firesteel.app

import java.nio.charset.StandardCharsets.UTF_8
import java.nio.file.{Files, Path}

import scala.collection.JavaConverters._
import scala.util.Try

import com.fasterxml.jackson.databind.JsonNode
import com.univocity.parsers.csv.{CsvParser, CsvParserSettings}
import firesteel.Json
import org.scalatest.Assertions

/** Reads what `predict` wrote, as CSV or JSON Lines, with parsers that are not ours. */
object ScoredRows extends Assertions {
  private val Computed = Set("probability", "contribution")

  def of(file: Path): Seq[JsonNode] =
    if (file.toString.endsWith(".jsonl")) Files.readAllLines(file, UTF_8).asScala.toVector.map(Json.parse)
    else {
      val settings = new CsvParserSettings
      settings.trimValues(false)
      val lines = new CsvParser(settings).parseAll(file.toFile, UTF_8).asScala.toVector
      def cell(text: String) = Option(text).map(all => if ("[{".contains(all.take(1))) Json.parse(all) else all)
      lines.tail.map(cells => Json.obj(lines.head.toSeq.zip(cells.toSeq.map(cell)): _*))
    }

  /** The same rows, columns and values, but that a last column `score` may have been added.
    *
    * @param typesMayDiffer whether `"80"`, `80` and `80.0` are one value, and a list may stand for its items joined
    */
  def agree(file: Path, released: Path, typesMayDiffer: Boolean): Unit = {
    def number(node: JsonNode) = Try(node.asText().toDouble).toOption
    def spelt(node: JsonNode) =
      if (!node.isArray) node.asText() else if (node.size == 0) "(empty)" else Json.strings(node).mkString(",")
    def same(name: String, got: JsonNode, was: JsonNode): Boolean = (Json.option(got), Json.option(was)) match {
      case (None, other) => other.isEmpty
      case (_, None) => false
      case _ if was.isObject =>
        got.isObject && (names(got) ++ names(was)).forall(key => same(key, got.path(key), was.path(key)))
      case _ if was.isArray && got.isArray =>
        got.size == was.size && (0 until was.size).forall(at => same(name, got.get(at), was.get(at)))
      case _ if Computed(name) => got.isNumber == was.isNumber && (got.asDouble() - was.asDouble()).abs < 1e-4
      case _ => got == was || typesMayDiffer && (spelt(got) == spelt(was) || number(got).exists(number(was).contains))
    }
    val (now, before) = (of(file), of(released))
    assert(now.size == before.size && before.nonEmpty)
    for (((got, was), at) <- now.zip(before).zipWithIndex) {
      val kept = if (names(got).last == "score") names(got).init else names(got)
      if (file.toString.endsWith(".csv")) assert(kept == names(was)) else assert(kept.toSet == names(was).toSet)
      for (name <- kept if !same(name, got.get(name), was.get(name)))
        fail(s"row ${at + 1} of ${released.getFileName} had ${was.get(name)} in $name, and now has ${got.get(name)}")
    }
  }

  private def names(node: JsonNode): Seq[String] = Json.fields(node).map(_._1)
}
