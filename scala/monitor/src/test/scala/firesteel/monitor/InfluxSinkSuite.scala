package firesteel.monitor

import java.net.{InetAddress, InetSocketAddress, Socket}
import java.nio.charset.StandardCharsets.UTF_8

import com.sun.net.httpserver.{HttpExchange, HttpServer}
import firesteel.{Cleanup, Config, FiresteelException, Json}
import org.scalatest.funsuite.AnyFunSuite

import scala.collection.mutable
import scala.io.Source

/** InfluxDB 2.7's write endpoint, after its documentation and its source. */
private final class MockInflux extends AutoCloseable {
  val stored: mutable.Set[String] = mutable.Set.empty
  val batchSizes: mutable.Buffer[Int] = mutable.Buffer.empty

  /** Answers for the next requests: a status, `Retry-After` and a body. Status 0 drops the connection. */
  val scripted: mutable.Queue[(Int, Option[Int], String)] = mutable.Queue.empty
  @volatile var maxPoints: Int = Int.MaxValue
  @volatile var afterCount: String = " for database: 0a1b for retention policy: autogen"
  @volatile var lastRequest: (String, String) = ("", "")

  private val server = HttpServer.create(new InetSocketAddress(InetAddress.getLoopbackAddress, 0), 0)
  server.createContext("/", (exchange: HttpExchange) => Cleanup.after(synchronized(serve(exchange)))(exchange.close()))
  server.start()

  def url: String = s"http://127.0.0.1:${server.getAddress.getPort}"

  def close(): Unit = server.stop(0)

  private def serve(exchange: HttpExchange): Unit = {
    val points = Source.fromInputStream(exchange.getRequestBody, "UTF-8").getLines().toVector
    batchSizes += points.size
    lastRequest = (exchange.getRequestURI.toString, exchange.getRequestHeaders.getFirst("Authorization"))
    val (status, retryAfter, body) = if (scripted.nonEmpty) scripted.dequeue() else judge(points)
    if (status != 0) {
      retryAfter.foreach(seconds => exchange.getResponseHeaders.set("Retry-After", seconds.toString))
      exchange.sendResponseHeaders(status, if (body.isEmpty) -1L else 0L)
      if (body.nonEmpty) exchange.getResponseBody.write(body.getBytes(UTF_8))
    }
  }

  private def judge(points: Seq[String]): (Int, Option[Int], String) = {
    def error(status: Int, code: String, message: String) =
      (status, None, Json.obj("code" -> code, "message" -> message).toString)
    val (expired, fresh) = points.partition(_.startsWith("expired"))
    if (lastRequest._2 != "Token secret") error(401, "unauthorized", "unauthorized access")
    else if (lastRequest._1 != "/api/v2/write?org=our+org&bucket=a%26b&precision=ns")
      error(404, "not found", "bucket not found")
    else if (points.size > maxPoints) error(413, "request too large", "unable to read data: points batch is too large")
    else if (points.exists(_.startsWith("malformed"))) error(400, "invalid", "unable to parse: missing fields")
    else {
      stored ++= fresh
      if (expired.isEmpty) (204, None, "")
      else {
        val reason = s"partial write: points beyond retention policy dropped=${expired.size}$afterCount"
        error(422, "unprocessable entity", s"failure writing points to database: $reason")
      }
    }
  }
}

class InfluxSinkSuite extends AnyFunSuite {
  private val points = (1 to 100).map(n => s"m,path=/é count=${n}i $n")
  private val pauses = mutable.Buffer.empty[Long]

  private def sink(url: String, environment: Map[String, String], settings: String*) = {
    pauses.clear()
    val config = Config.resolve("", (s"url=$url" +: settings).map("monitor.influxdb." + _))
    new InfluxSink(config, environment, _ => (), millis => pauses.append(millis): Unit)
  }

  private def version2(url: String, settings: String*) =
    sink(url, Map("INFLUX_TOKEN" -> "secret\n"), Seq("org=our org", "bucket=a&b") ++ settings: _*)

  private def withMock(name: String)(body: MockInflux => Any): Unit = test(name)(Cleanup.using(new MockInflux)(body))

  private def failure(body: => Any) = intercept[FiresteelException](body).getMessage

  withMock("2.x gets every point, in batches, with the token") { influx =>
    assert(version2(influx.url, "batch_points=40").write(points).isEmpty)
    assert(influx.stored == points.toSet && influx.batchSizes == Seq(40, 40, 20))
  }

  withMock("1.x gets the database and the login") { influx =>
    influx.scripted += ((204, None, ""))
    sink(influx.url + "/", Map("INFLUX_USERNAME" -> "a", "INFLUX_PASSWORD" -> "b"), "database=my db").write(points)
    assert(influx.lastRequest == (("/write?db=my+db", "Basic YTpi")))
  }

  withMock("Retry-After is obeyed, and without it the pauses grow") { influx =>
    influx.scripted ++= Seq(
      (500, None, ""),
      (502, None, "<html>"),
      (429, Some(7), ""),
      (503, Some(90), ""),
      (503, None, "")
    )
    assert(version2(influx.url).write(points).isEmpty && influx.stored == points.toSet)
    assert(pauses.slice(2, 4) == Seq(7000, 90000) && pauses(0) < pauses(1) && pauses(1) < pauses(4))
  }

  withMock("a dropped connection is tried again") { influx =>
    influx.scripted ++= Seq.fill(3)((0, None, ""))
    assert(version2(influx.url).write(points).isEmpty && influx.stored == points.toSet && pauses.nonEmpty)
  }

  withMock("a batch that is too large is split") { influx =>
    influx.maxPoints = 30
    assert(version2(influx.url).write(points).isEmpty && influx.stored == points.toSet)
  }

  withMock("bad points are refused alone, with their reasons, and are not waited on") { influx =>
    val refused = version2(influx.url).write(points.patch(17, Seq("malformed"), 0) :+ "expired v=1 0")
    assert(refused.map(one => (one.point, one.reason.take(3))) == Seq("malformed" -> "400", "expired v=1 0" -> "422"))
    assert(influx.stored == points.toSet && pauses.isEmpty)
  }

  withMock("a batch of which every point is dropped takes one request") { influx =>
    for (ending <- Seq(influx.afterCount, "")) {
      influx.afterCount = ending
      influx.batchSizes.clear()
      assert(version2(influx.url).write(points.map("expired" + _)).size == 100 && influx.batchSizes.size == 1)
    }
  }

  withMock("version 3's full catalogue, or a name that it refuses, stops the stream and discards no point") { influx =>
    influx.scripted += ((
      422,
      None,
      """{"error":"Adding a new database would exceed limit of 5 databases","data":null}"""
    ))
    assert(failure(version2(influx.url).write(points)).contains("limit on databases"))
    influx.scripted += ((400, None, """{"error":"invalid character in database name"}"""))
    assert(failure(version2(influx.url).write(points)).contains("keys of monitor.influxdb"))
    assert(influx.batchSizes == Seq(100, 100))
  }

  private def invalid(message: String) =
    (400, None, Json.obj("code" -> "invalid", "message" -> s"write buffer error: $message").toString)

  private def ofLine(status: Int, cause: String) = {
    val data = Seq(Json.obj("error_message" -> cause))
    (status, None, Json.obj("error" -> "partial write of line protocol occurred", "data" -> data).toString)
  }

  withMock("a full catalogue behind a 400 stops the stream, and discards no point") { influx =>
    val opaque = invalid("parsing for line protocol failed")
    val answers = Seq(
      Seq(invalid("catalog update error: Adding a new database would exceed limit of 5 databases")),
      Seq(opaque, ofLine(422, "Update to schema would exceed number of tables limit of 2000 tables")),
      Seq(opaque, ofLine(400, "Schema update for table 'm' would exceed the column limit"))
    )
    for (some <- answers) {
      influx.scripted ++= some
      assert(failure(version2(influx.url).write(points)).contains("limit on databases") && influx.scripted.isEmpty)
    }
    assert(influx.lastRequest._1 == "/api/v3/write_lp?db=a%26b&precision=nanosecond")
  }

  withMock("a bad line behind the same 400 is refused, whatever it quotes") { influx =>
    for (second <- Seq(ofLine(400, "bad value 'Update to schema would exceed'"), (404, None, ""))) {
      influx.scripted ++= Seq(invalid("parsing for line protocol failed"), second)
      assert(version2(influx.url).write(points.take(1)).size == 1)
    }
  }

  withMock("a failure of the write-ahead log behind a 400 is tried again") { influx =>
    influx.scripted += invalid("error from wal: wal buffer full with 100 ops")
    assert(version2(influx.url).write(points).isEmpty && influx.stored == points.toSet && pauses.size == 1)
  }

  withMock("a line that version 3 refuses is kept with its own cause") { influx =>
    val data = """[{"original_line":"m","line_number":1,"error_message":"invalid column type"}]"""
    influx.scripted += ((400, None, s"""{"error":"partial write of line protocol occurred","data":$data}"""))
    assert(version2(influx.url).write(points.take(1)).map(_.reason.endsWith("invalid column type")) == Seq(true))
  }

  withMock("a wrong setting stops the stream with its remedy, and discards no point") { influx =>
    assert(failure(version2(influx.url, "bucket=other").write(points)).contains("monitor.influxdb.org"))
    val wrongToken = failure(sink(influx.url, Map("INFLUX_TOKEN" -> "hunter2"), "org=o", "bucket=b").write(points))
    assert(
      wrongToken.contains("unauthorized access") && wrongToken.contains("INFLUX_TOKEN") && !wrongToken.contains(
        "hunter2"
      )
    )
    assert(failure(sink(influx.url, Map.empty, "org=o", "bucket=b")).contains("INFLUX_TOKEN"))
    for (
      answer <- Seq((400, None, "<html>plain HTTP to an HTTPS port"), (200, None, "<html>Sign in"), (302, None, ""))
    ) {
      influx.scripted += answer
      assert(failure(version2(influx.url).write(points)).contains("monitor.influxdb.url"))
    }
  }

  test("a server that stays away is given up after retry_seconds") {
    Cleanup.using(new Socket()) { reserved =>
      reserved.bind(new InetSocketAddress(InetAddress.getLoopbackAddress, 0))
      val message = failure(version2(s"http://127.0.0.1:${reserved.getLocalPort}", "retry_seconds=600").write(points))
      assert(message.contains("retry_seconds") && pauses.sum <= 600000 && pauses.sum > 500000 && pauses.max < 40000)
    }
  }
}
