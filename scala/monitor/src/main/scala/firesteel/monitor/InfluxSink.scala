package firesteel.monitor

import java.io.IOException
import java.net.{HttpURLConnection, URI, URL, URLEncoder}
import java.nio.charset.StandardCharsets.UTF_8
import java.util.Base64
import javax.net.ssl.SSLHandshakeException

import firesteel.{Cleanup, Config, FiresteelException, Json}

import scala.annotation.tailrec
import scala.collection.JavaConverters._
import scala.io.Source
import scala.util.matching.Regex
import scala.util.{Random, Try}

/** A point that InfluxDB will never take, and the reason it gave. */
private[monitor] final case class Refused(point: String, reason: String)

/** Writes line protocol to InfluxDB 1.x, or to the endpoint that versions 2 and 3 share.
  *
  * @param environment holds the token or the login
  * @param pause sleeps for a number of milliseconds
  */
private[monitor] final class InfluxSink(
    config: Config,
    environment: Map[String, String],
    say: String => Unit,
    pause: Long => Unit = Thread.sleep(_)
) {
  import InfluxSink._

  private val influxdb = config.monitor.influxdb

  private def encoded(parameter: String) = URLEncoder.encode(parameter, "UTF-8")
  private def variable(name: String) = environment.get(name).map(_.trim).filter(_.nonEmpty)

  private val server = influxdb.url.getOrElse("http://localhost:8086").stripSuffix("/")
  override def toString: String = s"${influxdb.bucket.getOrElse(influxdb.database)} at $server"

  private val isVersion2 = influxdb.bucket.isDefined
  private val patienceMillis = influxdb.retrySeconds * 1000

  private def at(path: String) = Try(new URI(s"$server/$path").toURL).getOrElse {
    throw FiresteelException(s"monitor.influxdb.url: $server is no URL: write it as http://host:8086")
  }

  private val endpoint = at(influxdb.bucket.fold(s"write?db=${encoded(influxdb.database)}") { bucket =>
    s"api/v2/write?org=${encoded(influxdb.org.mkString)}&bucket=${encoded(bucket)}&precision=ns"
  })

  private val endpointOfVersion3 =
    influxdb.bucket.map(bucket => at(s"api/v3/write_lp?db=${encoded(bucket)}&precision=nanosecond"))

  private val authorization: Option[String] =
    if (isVersion2) {
      val token = variable("INFLUX_TOKEN").filter(_.forall(c => c > ' ' && c <= '~')).getOrElse {
        throw FiresteelException(
          "monitor.influxdb.bucket selects InfluxDB 2 or 3, but INFLUX_TOKEN holds no token: set it to one that may " +
            "write to the bucket"
        )
      }
      Some(s"Token $token")
    } else
      variable("INFLUX_USERNAME").map { user =>
        val login = s"$user:${environment.getOrElse("INFLUX_PASSWORD", "")}"
        "Basic " + Base64.getEncoder.encodeToString(login.getBytes(UTF_8))
      }

  /** Returns once every point is stored or refused. Fails if the server is wrongly set up or stays away too long. */
  def write(points: Seq[String]): Seq[Refused] =
    points.toVector.grouped(influxdb.batchPoints).flatMap(deliver).toVector

  /** A refusal does not say reliably which points were stored. Writing a point twice is harmless, so the batch is halved
    * until each bad point is alone.
    */
  private def deliver(points: Vector[String]): Seq[Refused] = {
    val body = points.mkString("", "\n", "\n").getBytes(UTF_8)
    val first = answered(endpoint, body)
    val answer =
      endpointOfVersion3.filter(_ => first.hidesCause).map(answered(_, body)).filter(_.status != 404).getOrElse(first)
    if (answer.status == 204 || (answer.status == 200 && answer.body.isEmpty)) Nil
    else if (!answer.blamesPoints)
      throw FiresteelException(s"InfluxDB at $server answered $answer. ${remedy(answer)}")
    else if (points.size == 1 || answer.dropped.contains(points.size))
      points.map(Refused(_, answer.toString))
    else points.grouped((points.size + 1) / 2).flatMap(deliver).toVector
  }

  private def remedy(answer: Answer): String = (answer.status, isVersion2) match {
    case (401 | 403, true) => "Set INFLUX_TOKEN to a token that may write to the bucket"
    case (401 | 403, false) => "Set INFLUX_USERNAME and INFLUX_PASSWORD, or for InfluxDB 2.x monitor.influxdb.bucket"
    case (404, true) => "Check monitor.influxdb.org and .bucket; for InfluxDB 1.x, set .database instead"
    case (404, false) =>
      s"""Run CREATE DATABASE "${influxdb.database}", or check monitor.influxdb.database"""
    case (status, _) if status == 422 || answer.isFull =>
      "It has reached a limit on databases, tables or columns. Raise that or make room, and start the stream again: " +
        "the checkpoint holds what was not written"
    case _ => "Check monitor.influxdb.url and the other keys of monitor.influxdb"
  }

  /** Retries a lost connection and the server's own faults: after `Retry-After` if given, else with growing pauses. */
  private def answered(target: URL, body: Array[Byte]): Answer = {
    @tailrec def attempt(spentMillis: Long, backOffMillis: Long): Answer = {
      val start = System.nanoTime()
      val outcome =
        try Right(post(target, body))
        catch {
          case error: SSLHandshakeException if FiresteelException.causes(error).exists(isAboutCertificate) =>
            throw FiresteelException(
              s"InfluxDB at $server is not trusted (${FiresteelException.describe(error)}). Add its certificate to " +
                "Java's trust store"
            )
          case error: IOException => Left(FiresteelException.describe(error))
        }
      outcome match {
        case Right(answer) if !answer.mayPass => answer
        case _ =>
          val trouble = s"InfluxDB at $server is unavailable (${outcome.fold(identity, _.toString)})"
          val spent = spentMillis + (System.nanoTime() - start) / 1000000
          if (spent >= patienceMillis)
            throw FiresteelException(
              s"$trouble, and has been for monitor.influxdb.retry_seconds. Start the stream again once it is back: the " +
                "checkpoint holds what was not written"
            )
          val asked = outcome.toOption.flatMap(_.retryAfterSeconds).map(_ * 1000L)
          val jittered = backOffMillis + Random.nextInt((backOffMillis / 4).toInt)
          val delay = asked.getOrElse(jittered).max(FirstBackOffMillis).min(patienceMillis - spent)
          say(f"$trouble; trying again in ${delay / 1000.0}%.1f s")
          pause(delay)
          attempt(spent + delay, (backOffMillis * 2).min(LastBackOffMillis))
      }
    }
    attempt(0, FirstBackOffMillis)
  }

  private def post(target: URL, body: Array[Byte]): Answer = {
    val connection = target.openConnection().asInstanceOf[HttpURLConnection]
    connection.setRequestMethod("POST")
    connection.setDoOutput(true)
    connection.setInstanceFollowRedirects(false)
    connection.setConnectTimeout(TimeoutMillis)
    connection.setReadTimeout(TimeoutMillis)
    connection.setRequestProperty("Content-Type", "text/plain; charset=utf-8")
    connection.setRequestProperty("Accept", "application/json")
    authorization.foreach(connection.setRequestProperty("Authorization", _))
    // The body is buffered, not streamed: in streaming mode a 401 loses its reason.
    Cleanup.using(connection.getOutputStream)(_.write(body))
    val status = connection.getResponseCode
    val stream = Option(if (status < 400) connection.getInputStream else connection.getErrorStream)
    val text = stream.fold("")(Cleanup.using(_)(Source.fromInputStream(_, "ISO-8859-1").take(MaxAnswerBytes).mkString))
    val retryAfter = Try(connection.getHeaderField("Retry-After").trim.toInt).toOption
    Answer(status, new String(text.getBytes("ISO-8859-1"), UTF_8).trim, retryAfter)
  }
}

private[monitor] object InfluxSink {

  /** A stream that writes alarms needs no InfluxDB, and uses one only if the settings name it. */
  def isUsed(config: Config): Boolean =
    config.monitor.kafka.alarmTopic.isEmpty || config.monitor.influxdb != Config.resolve("").monitor.influxdb

  private val FirstBackOffMillis = 500L
  private val LastBackOffMillis = 30000L
  private val TimeoutMillis = 60000
  private val MaxAnswerBytes = 16 << 20

  /** How versions 1 and 2 end the message of a partial write. Their later releases name the database after the count. */
  private val Dropped = """ dropped=(\d{1,9})(?: for database: .*| for retention policy: .*)?$""".r

  /** Words of a 400 that is about lines. Any other is about the request, such as the name of its database. */
  private val AboutLines =
    """(?i)partial write|unable to parse|parsing failed|type conflict|line protocol|\b(line|points?)\b""".r

  /** Version 3 gives these as 400. They count only at a message's start, since its rest may quote a point. */
  private def beginning(words: String) = s"^(?:[a-z ]+: )*(?:$words)".r
  private val Full = beginning("(?:Update to schema|Schema update for table .*|Adding a new database) would exceed")
  private val OfStorage = beginning("error from (?:wal|persister)|object store error")
  private val Opaque = beginning("parsing for line protocol failed|partial write of line protocol")

  private def isAboutCertificate(error: Throwable) = error.isInstanceOf[java.security.cert.CertificateException]

  private final case class Answer(status: Int, body: String, retryAfterSeconds: Option[Int]) {

    private val json = Try(Json.parse(body)).toOption

    /** Version 3's own endpoint gives one for each line. */
    private val causes = json.toSeq.flatMap(_.path("data").findValuesAsText("error_message").asScala)

    /** Versions 1 and 3 put it under `error`, and 2 under `message`. */
    private val complaint: Option[String] = json.flatMap { json =>
      val said = Seq("error", "message").flatMap(key => Json.option(json.path(key))).headOption
      said.map(text => (text.asText() +: causes.sortBy(Full.findFirstIn(_).isEmpty).take(1)).mkString(": "))
    }

    private def says(words: Regex) = complaint.flatMap(words.findFirstIn).isDefined

    /** Whether the catalogue has no room for another database, table or column. No point may be given up for that. */
    def isFull: Boolean = says(Full)

    /** On the endpoint that it shares with version 2, version 3 says the same of a bad line and of a full catalogue. */
    def hidesCause: Boolean = status == 400 && causes.isEmpty && says(Opaque)

    def mayPass: Boolean = status >= 500 || status == 408 || status == 429 || status == 400 && says(OfStorage)

    /** How many points were left out, if the answer says. */
    def dropped: Option[Int] = complaint.flatMap(Dropped.findFirstMatchIn).map(_.group(1).toInt)

    /** Whether other points would have been taken. A 400 that is not in InfluxDB's JSON comes from a proxy. */
    def blamesPoints: Boolean = status match {
      case _ if isFull => false
      case 400 => says(AboutLines)
      case 413 => true
      case 422 => complaint.exists(_.contains("partial write"))
      case _ => false
    }

    override def toString: String = s"$status ${complaint.getOrElse(body).take(300).replaceAll("\\s+", " ")}".trim
  }
}
