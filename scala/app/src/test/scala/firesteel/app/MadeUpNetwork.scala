package firesteel.app

import scala.util.Random

/** Hosts whose single flows are all alike. Only what a host does over time tells an attack. */
final class MadeUpNetwork(seed: Int, hours: Int) {
  import MadeUpNetwork._

  private val (random, seconds) = (new Random(seed), hours * 3600.0)

  private def server() = s"10.1.0.${random.nextInt(200)}"
  private def port() = Ports(random.nextInt(Ports.size))

  private def flow(at: Double, source: String, destination: String, port: Int, label: String) =
    Flow(1700000000 + (at * 1000).round / 1000.0, source, destination, port, 60 + random.nextInt(3000), label)

  private def times(from: Double, until: Double)(gap: => Double) = Iterator.iterate(from)(_ + gap).takeWhile(_ < until)

  private val ordinary = (0 until 40).flatMap { host =>
    val own = Vector.fill(6)(server() -> port())
    times(random.nextDouble() * 60, seconds)(-60 * math.log(1 - random.nextDouble())).map { at =>
      val (destination, service) = if (random.nextInt(10) == 0) server() -> port() else own(random.nextInt(own.size))
      flow(at, s"10.0.0.$host", destination, service, "benign")
    }
  }

  /** One of each kind begins every twenty minutes, on an ordinary host. */
  private val attacks = (0 until 3 * hours).flatMap { turn =>
    def attack(label: String, length: Double)(gap: => Double)(target: => String) = {
      val (source, service, start) = (s"10.0.0.${random.nextInt(40)}", port(), (turn + random.nextDouble() / 2) * 1200)
      times(start, seconds.min(start + length))(gap).map(flow(_, source, target, service, label)).toVector
    }
    val (home, victim, period) = (server(), server(), 20 + random.nextInt(30))
    attack("beacon", 1800)(period * (0.95 + random.nextDouble() / 10))(home) ++
      attack("sweep", 100)(2 * random.nextDouble())(server()) ++ attack("guessing", 100)(2 * random.nextDouble())(
        victim
      )
  }

  /** In the order of time. */
  val flows: Vector[Flow] = (ordinary ++ attacks).sortBy(_.ts).toVector
}

object MadeUpNetwork {
  private val Ports = Vector(22, 53, 80, 443, 445)
  val Schema: String = "ts double, src_ip string, dst_ip string, dst_port int, bytes int, label string"

  final case class Flow(ts: Double, source: String, destination: String, port: Int, bytes: Int, label: String) {
    def line: String = s"${BigDecimal(ts).bigDecimal.toPlainString},$source,$destination,$port,$bytes,$label"
  }

  def csv(flows: Seq[Flow]): String = flows.map(_.line).mkString("ts,src_ip,dst_ip,dst_port,bytes,label\n", "\n", "\n")
}
