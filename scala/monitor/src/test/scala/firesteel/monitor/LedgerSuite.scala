package firesteel.monitor

import java.io.IOException
import java.nio.charset.StandardCharsets.UTF_8
import java.nio.file.{Files, Paths}

import firesteel.{Cleanup, Config, FiresteelException, Storage}
import org.apache.hadoop.conf.Configuration
import org.apache.hadoop.fs.Path
import org.scalatest.funsuite.AnyFunSuite

import scala.collection.mutable

class LedgerSuite extends AnyFunSuite {
  private val storage = new Storage(new Configuration())
  private val defaults = Config.resolve("").monitor.json

  private def partials(lines: Seq[String]) = {
    val records = lines.zipWithIndex.map { case (line, at) =>
      KafkaRecord("logs", 0, at.toLong, 0, "web-1".getBytes(UTF_8), line.getBytes(UTF_8))
    }
    Chunks.collect(defaults, records.iterator).toVector
  }

  private def requests(count: Int, second: Int) = partials(Seq.fill(count)(s"""{"ts":$second,"status":200}"""))

  private final class Stream(val checkpoint: Path) {

    /** Each point's fields, by its series and time. */
    val database: mutable.Map[(String, String), String] = mutable.Map.empty

    /** How many more points InfluxDB takes before the process dies. */
    var pointsLeft: Int = Int.MaxValue

    def start(settings: String = defaults): Ledger = {
      val ledger = new Ledger(settings, new Journal(storage, checkpoint), write, _ => ())
      ledger.recover()
      ledger
    }

    def total(measurement: String, field: String): Int = database.iterator.collect {
      case ((series, _), fields) if series.startsWith(measurement) =>
        s"$field=(\\d+)i".r.findFirstMatchIn(fields).get.group(1).toInt
    }.sum

    def kept(kind: String): String =
      storage.list(new Path(checkpoint, kind)).flatMap(storage.list).map(storage.readText).mkString

    private def write(points: Seq[String]): Seq[Refused] = points.flatMap { point =>
      if (pointsLeft == 0) throw new IOException("killed")
      pointsLeft -= 1
      val parts = point.split(' ')
      database((parts(0), parts(2))) = parts(1)
      if (point.contains("status_class=5xx")) Some(Refused(point, "400 field type conflict")) else None
    }
  }

  private def withStream(name: String)(body: Stream => Any): Unit = test(name) {
    val folder = storage.qualified(Files.createTempDirectory("ledger").toString)
    Cleanup.after(body(new Stream(folder)))(storage.delete(folder))
  }

  for (written <- 0 to 2)
    withStream(s"a crash after $written of a batch's points neither loses nor doubles a count") { stream =>
      val first = stream.start()
      first.batch(0, 0)(requests(5, 100))
      val batch = requests(7, 105) ++ partials(Seq("junk")) ++ requests(3, 300)
      stream.pointsLeft = written
      intercept[IOException](first.batch(1, 0)(batch))
      stream.pointsLeft = Int.MaxValue
      val second = stream.start()
      second.batch(1, 0)(batch)
      second.batch(2, 0)(requests(11, 301))
      second.quiet(120)
      assert(stream.total("http_stats", "count") == 26 && stream.total("top_urls", "count") == 26)
      assert(stream.total("monitor_stats", "requests") == 26 && stream.kept("unparsed") == "junk\n")
      assert(storage.list(new Path(stream.checkpoint, "steps")).size == 1)
    }

  withStream("a refused point is kept with its reason, and the stream goes on") { stream =>
    val ledger = stream.start()
    ledger.batch(0, 0)(partials(Seq("""{"ts":100,"status":500}""")))
    ledger.quiet(10)
    ledger.batch(1, 0)(requests(2, 110))
    assert(stream.kept("refused").startsWith("# 400 field type conflict\nhttp_stats,"))
    assert(stream.total("monitor_stats", "requests") == 3)
  }

  withStream("an entry is joined across chunks, whatever order they come back in") { stream =>
    val huge = s"""{"ts":100,"status":200,"ua":"${"a" * (9 << 20)}"}"""
    val chunks = partials(Seq("1970/01/01 00:01:40 [error] a", huge, "b, client: c, upstream: \"http://d/\""))
    val ledger = stream.start()
    ledger.batch(0, 0)(chunks.reverse)
    ledger.quiet(10)
    assert(chunks.size == 3 && stream.total("http_stats", "count") == 1)
    assert(stream.total("error_events,env=prod,hostname=web-1,level=error,upstream=http://d", "count") == 1)
  }

  withStream("a checkpoint that does not fit is refused") { stream =>
    def refusal(body: => Any) = intercept[FiresteelException](body).getMessage
    stream.start().batch(0, 0)(requests(1, 100))
    assert(refusal(stream.start().batch(5, 0)(Nil)).contains("part of the checkpoint is missing"))
    val longer = Config.resolve("monitor: {window_seconds: 60}").monitor.json
    assert(refusal(stream.start(longer)).contains("monitor.window_seconds"))
    val file = Paths.get(storage.list(new Path(stream.checkpoint, "steps")).head.toUri)
    Files.write(file, Files.readAllBytes(file).dropRight(1))
    assert(refusal(stream.start()).contains("damaged"))
  }
}
