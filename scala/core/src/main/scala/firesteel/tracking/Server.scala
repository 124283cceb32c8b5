package firesteel.tracking

import java.io.{ByteArrayOutputStream, IOException}
import java.net.{HttpURLConnection, URI, URLEncoder}
import java.nio.charset.StandardCharsets.UTF_8
import java.util.Base64

import scala.annotation.tailrec
import scala.collection.mutable
import scala.util.{Failure, Success, Try}

import com.fasterxml.jackson.databind.JsonNode
import firesteel.{Cleanup, Json}
import org.apache.commons.io.IOUtils

/** An answer that is no success.
  *
  * @param code MLflow's name for the fault, such as `RESOURCE_DOES_NOT_EXIST`
  * @param waitMillis for a fault that may pass, the pause that the server asks for, or 0
  */
private[tracking] final class Refusal(val code: String, message: String, val waitMillis: Option[Long])
    extends IOException(message)

/** MLflow's REST interface, for one thread.
  *
  * @param env where the credentials are, unless the address has them
  * @param pause sleeps for a number of milliseconds
  */
private[tracking] final class Server(address: String, env: Map[String, String], pause: Long => Unit = Thread.sleep(_)) {
  import Server._

  private val uri = new URI(address.trim)
  private val origin = s"${uri.getScheme}://${Option(uri.getRawAuthority).fold("")(_.replaceFirst(".*@", ""))}"

  /** Without a password. */
  val base: String = origin + Option(uri.getRawPath).getOrElse("").replaceFirst("/+$", "")

  private val authorization = {
    val inAddress = Option(uri.getRawAuthority)
      .filter(_.contains('@'))
      .map(all => new URI(s"x:${all.take(all.lastIndexOf('@'))}").getSchemeSpecificPart)
    def variable(name: String) = env.get(s"MLFLOW_TRACKING_$name").filter(_.nonEmpty)
    val inEnv =
      for (user <- variable("USERNAME"); password <- variable("PASSWORD"))
        yield s"$user:$password"
    val basic = inAddress.orElse(inEnv).map(pair => s"Basic ${Base64.getEncoder.encodeToString(pair.getBytes(UTF_8))}")
    basic.orElse(variable("TOKEN").map(token => s"Bearer ${token.filterNot(_.isControl).trim}"))
  }

  /** Methods that failed through all their retries. Each gets one try until it works, so that the others have time. */
  private val failing = mutable.Set.empty[String]

  def get(method: String, query: (String, String)*): JsonNode = {
    val pairs = query.map { case (key, value) => s"$key=${escaped(value)}" }
    retried(method)(request("GET", s"$base/api/2.0/mlflow/$method?${pairs.mkString("&")}", None))
  }

  def post(method: String, fields: (String, Any)*): JsonNode =
    retried(method)(
      request("POST", s"$base/api/2.0/mlflow/$method", Some(Json.obj(fields: _*).toString.getBytes(UTF_8)))
    )

  /** The address under which a server takes the files of this artifact location; nothing for a file system. */
  def proxied(location: String): Option[String] = Try(new URI(location)).toOption.collect {
    case own if own.getScheme == "mlflow-artifacts" =>
      val host = Option(own.getRawAuthority).fold(base)(authority => s"${uri.getScheme}://$authority")
      s"$host/api/2.0/mlflow-artifacts/artifacts${own.getRawPath}"
    case _ if isWeb(location) => location
  }

  def put(folder: String, name: String, contents: Array[Byte]): Unit = {
    val target = s"${folder.stripSuffix("/")}/${name.split('/').map(escaped).mkString("/")}"
    val _ = retried("artifacts")(request("PUT", target, Some(contents)))
  }

  @tailrec private def retried(method: String, pauses: List[Long] = Pauses)(call: => JsonNode): JsonNode =
    Try(call) match {
      case Success(answer) =>
        failing -= method
        answer
      case Failure(refusal: Refusal) if refusal.waitMillis.isDefined && pauses.nonEmpty && !failing(method) =>
        pause(refusal.waitMillis.get.min(LongestPause).max(pauses.head))
        retried(method, pauses.tail)(call)
      case Failure(error) =>
        if (pauses.isEmpty) failing += method
        throw error
    }

  private def request(verb: String, target: String, body: Option[Array[Byte]]): JsonNode = {
    val connection = new URI(target).toURL.openConnection().asInstanceOf[HttpURLConnection]
    connection.setRequestMethod(verb)
    connection.setInstanceFollowRedirects(false)
    connection.setConnectTimeout(ConnectMillis)
    connection.setReadTimeout(ReadMillis + body.fold(0)(_.length / BytesPerMilli))
    connection.setRequestProperty("Accept", "application/json")
    // Credentials go to the tracking server alone, wherever it says that artifacts live.
    if (target.startsWith(s"$origin/")) authorization.foreach(connection.setRequestProperty("Authorization", _))
    body.foreach { bytes =>
      connection.setDoOutput(true)
      connection.setRequestProperty(
        "Content-Type",
        if (verb == "PUT") "application/octet-stream" else "application/json"
      )
      Cleanup.using(connection.getOutputStream)(_.write(bytes))
    }
    val status = connection.getResponseCode
    val stream = Option(if (status < 400) connection.getInputStream else connection.getErrorStream)
    val received = new ByteArrayOutputStream
    stream.foreach(Cleanup.using(_)(IOUtils.copyLarge(_, received, 0L, MostAnswerBytes)))
    val text = received.toString("UTF-8")
    val answer = Try(Json.parse(text)).toOption.filter(_.isObject)
    answer.orElse(Some(Json.obj()).filter(_ => verb == "PUT")).filter(_ => status / 100 == 2).getOrElse {
      val said = answer.flatMap(json => Json.option(json.path("message"))).fold(text)(_.asText())
      val remedy =
        if (status == 401) " Set MLFLOW_TRACKING_TOKEN, or MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD"
        else ""
      val message = s"it answered $status ${said.replaceAll("\\s+", " ").take(200).trim}$remedy"
      val asked = Try(connection.getHeaderField("Retry-After").trim.toInt * 1000L).getOrElse(0L)
      throw new Refusal(
        answer.fold("")(_.path("error_code").asText()),
        message,
        Some(asked).filter(_ => Passing(status))
      )
    }
  }
}

private[tracking] object Server {
  private val ConnectMillis = 5000
  private val ReadMillis = 15000
  private val MostAnswerBytes = 16L << 20

  /** The statuses after which MLflow's own client tries again. */
  private val Passing = Set(408, 429, 500, 502, 503, 504)
  private val Pauses = List(500L, 1000L, 2000L, 4000L)
  private val LongestPause = 10000L

  /** The slowest upload that is waited for. */
  val BytesPerMilli: Int = 250

  def isWeb(address: String): Boolean = address.trim.matches("(?i)https?://.+")

  private def escaped(text: String) = URLEncoder.encode(text, "UTF-8").replace("+", "%20")
}
