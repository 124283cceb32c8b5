package firesteel

import java.nio.charset.StandardCharsets.UTF_8
import java.nio.file.{Files, Path, Paths}

import scala.collection.JavaConverters._

import org.scalatest.funsuite.AnyFunSuite

/** Holds the packages to the order that docs/architecture.md gives them. */
class PackageOrderSuite extends AnyFunSuite {
  private val Order =
    Seq(
      "firesteel",
      "bridge",
      "read",
      "model",
      "split",
      "fit",
      "prepare",
      "stage",
      "train",
      "tracking",
      "results",
      "ml"
    )

  private val sources = {
    val above = Iterator.iterate(Paths.get("").toAbsolutePath)(_.getParent).takeWhile(_ != null)
    val root = above.map(_.resolve("scala/core/src/main/scala/firesteel")).find(Files.exists(_)).get
    Cleanup.using(Files.walk(root))(_.iterator.asScala.filter(_.toString.endsWith(".scala")).toVector)
  }

  private def packageOf(file: Path) = file.getParent.getFileName.toString

  /** Rust checks the config, so the root and the bridge are one layer. */
  private def layer(name: String) = Order.indexOf(name).max(Order.indexOf("bridge"))

  test("each folder is a package with a place in the order") {
    assert(sources.map(packageOf).toSet == Order.toSet)
  }

  test("a package names only those before it") {
    val named = """(?<!["\w.])firesteel\.([a-z]+)\b""".r
    val faults = for {
      file <- sources
      line <- Files.readAllLines(file, UTF_8).asScala if !line.matches("""\s*(/\*|\*|//).*""")
      found <- named.findAllMatchIn(line) if layer(found.group(1)) > layer(packageOf(file))
    } yield s"${file.getFileName}: ${line.trim}"
    assert(faults.isEmpty)
  }
}
