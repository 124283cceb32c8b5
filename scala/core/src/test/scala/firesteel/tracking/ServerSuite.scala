package firesteel.tracking

import java.net.{InetAddress, InetSocketAddress}

import scala.collection.mutable

import com.sun.net.httpserver.{HttpExchange, HttpServer}
import firesteel.Cleanup
import org.scalatest.funsuite.AnyFunSuite

class ServerSuite extends AnyFunSuite {
  private val (logins, pauses) = (mutable.Buffer.empty[String], mutable.Buffer.empty[Long])

  /** The server gives these statuses, and then 200. */
  private def answering(statuses: Seq[Int], env: (String, String)*)(body: Server => Any): Unit = {
    Seq(logins, pauses).foreach(_.clear())
    val (next, http) =
      (statuses.iterator, HttpServer.create(new InetSocketAddress(InetAddress.getLoopbackAddress, 0), 0))
    http.createContext(
      "/",
      (exchange: HttpExchange) => {
        logins += exchange.getRequestHeaders.getFirst("Authorization")
        val status = if (next.hasNext) next.next() else 200
        if (status == 429) exchange.getResponseHeaders.set("Retry-After", "3")
        exchange.sendResponseHeaders(status, 2)
        Cleanup.using(exchange.getResponseBody)(_.write("{}".getBytes))
      }
    )
    http.start()
    val variables = env.map { case (name, value) => s"MLFLOW_TRACKING_$name" -> value }.toMap
    val server = new Server(s"http://127.0.0.1:${http.getAddress.getPort}", variables, pauses.append(_): Unit)
    val _ = Cleanup.after(body(server))(http.stop(0))
  }

  test("a user's name counts only with a password, and else the token is sent") {
    answering(Nil, "USERNAME" -> "a", "TOKEN" -> "t")(_.get("runs/get"))
    assert(logins == Seq("Bearer t"))
    answering(Nil, "USERNAME" -> "a", "PASSWORD" -> "b", "TOKEN" -> "t")(_.get("runs/get"))
    assert(logins == Seq("Basic YTpi"))
  }

  test("a file and a status are sent again after a fault that may pass, and after no other") {
    answering(Seq(429, 500, 200, 503, 200, 403)) { server =>
      server.put(server.base, "report.html", Array[Byte](1))
      server.post("runs/update")
      intercept[Refusal](server.post("runs/update"))
    }
    assert(logins.size == 6 && pauses == Seq(3000, 1000, 500))
  }

  test("a store that stays down costs its pauses once, and leaves the status its own") {
    answering(Seq.fill(8)(500)) { server =>
      for (_ <- 1 to 3) intercept[Refusal](server.put(server.base, "file", Array[Byte](1)))
      server.post("runs/update")
    }
    assert(pauses == Seq(500, 1000, 2000, 4000, 500))
  }
}
