package firesteel.prepare

import scala.util.Random

import org.scalatest.funsuite.AnyFunSuite

/** Columns are called `x`, so that only what they hold can tell. */
class LeaksSuite extends AnyFunSuite with DataFixtures {
  private val random = new Random(1)
  private val places = random.shuffle((0 until 400).toVector)
  private def pick[T](choices: T*): T = choices(random.nextInt(choices.size))

  private def loaded(columns: Seq[(String, Int => Any)], settings: (String, Any)*): Loaded = {
    val rows = (0 until 400).map(row => (random.nextInt(50) +: columns.map(_._2(row)) :+ s"c${row % 2}").mkString(","))
    load(csv(("size" +: columns.indices.map(at => s"x$at") :+ "label").mkString(",") +: rows), settings: _*)
  }

  private def keptOf(columns: (String, Int => Any)*): Seq[String] = {
    val names = loaded(columns).names
    columns.indices.filter(at => names.contains(s"x$at")).map(columns(_)._1)
  }

  test("clocks, counters and disguised addresses are left out") {
    val kept = keptOf(
      "seconds" -> (_ => 1500000000L + random.nextInt(900000)),
      "milliseconds, some unset" -> (_ => pick(0L, 1700000000000L + random.nextInt(90000000))),
      "microseconds" -> (_ => 1700000000000000L + random.nextInt(900000) * 1000000L),
      "nanoseconds" -> (_ => 1700000000000000000L + random.nextInt(900000) * 1000000000L),
      "whole days" -> (_ => 45000 + random.nextInt(30)),
      "days" -> (_ => 45000 + 90 * random.nextDouble()),
      "times of day" -> (_ => s"${pick(9, 10, 11)}:${pick(15, 45)} ${pick("AM", "PM")}"),
      "seconds since the capture began" -> (row => 3.5 * row + random.nextDouble()),
      "a shuffled counter" -> (row => 5000 + places(row)),
      "masked addresses" -> (_ => s"10.${random.nextInt(4)}.x.x"),
      "hashed addresses" -> (_ => pick("9f86d081884c7d65", "60303ae22b998861", "fd61a03af4f77d87")),
      "numbered hosts" -> (_ => pick("10004_35", "192.168.100.5", "192.168.220.15", "EXT_SERVER")),
      "addresses as numbers" -> (_ => 3232235520L + random.nextInt(60000)),
      "codes of the label" -> (row => row % 2),
      "words for the label" -> (row => Seq("fine", "bad")(row % 2))
    )
    assert(kept.isEmpty)
  }

  test("durations, sizes, ports and protocols stay, even where they decide the class") {
    val columns = Seq[(String, Int => Any)](
      "seconds" -> (_ => random.nextDouble() * 90000),
      "nanoseconds" -> (_ => (math.exp(random.nextGaussian() * 2) * 1e9).toLong),
      "written durations" -> (_ => s"00:0${random.nextInt(3)}:${pick("05", "30")}"),
      "TCP windows" -> (_ => pick(43690, 43440, 42340)),
      "dynamic ports" -> (_ => 49152 + random.nextInt(300)),
      "sequence numbers" -> (_ => random.nextInt() & 0xffffffffL),
      "deciding ports" -> (row => Seq(443, 23)(row % 2)),
      "deciding protocol numbers" -> (row => Seq(6, 1)(row % 2)),
      "deciding protocols" -> (row => Seq("TCP", "UDP")(row % 2))
    )
    assert(keptOf(columns: _*) == columns.map(_._1))
    assert(loaded(columns.takeRight(1)).notices.contains("x0 decides the class alone"))
  }

  test("in a shuffled file, a counter is seen to rise with the time") {
    val columns = Seq[(String, Int => Any)](
      "time" -> (1700000000L + 60 * places(_)),
      "frame" -> (row => 37 * places(row) + row % 30)
    )
    assert(loaded(columns).notices.contains("Left out x1, because it rises with the time"))
  }

  test("a port that rises in a scan stays, with a warning") {
    val scan =
      load(csv("dst_port,size,label" +: (0 until 400).map(row => s"${row + 1},${random.nextInt(9)},c${row % 2}")))
    assert(scan.names.contains("dst_port") && scan.notices.contains("The column dst_port rises with the row's place"))
  }

  private val ordered = Seq[(String, Int => Any)]("time" -> (1700000000L + places(_)), "turn" -> (places(_) / 4))
  private def turns(rows: Seq[Loaded.Row]) = rows.map(_.values.last.get.toInt).toSet

  test("a split by time holds out the latest rows, to the second, and a random one says that it may flatter") {
    val split = loaded(ordered, "split" -> "time")
    assert(split.rows.map(turns) == Seq(0 until 70, 70 until 85, 85 until 100).map(_.toSet))
    assert(split.notices.contains("split by the time in x0") && !split.notices.contains("flatter"))
    assert(
      loaded(ordered.map(column => column._1 -> (1700000000L + 999 * places(_: Int)))).notices
        .contains("data_source.split=time")
    )
    assert(refusal(loaded(ordered.tail, "split" -> "time")).contains("name it in data_source.split_by"))
  }

  test("times that can be read in two ways need their format, and the time can stay a feature") {
    val dates = Seq[(String, Int => Any)]("day" -> (row => s"${1 + places(row) / 20}/2/2024"), ordered.last)
    assert(refusal(loaded(dates, "split" -> "time")).contains("data_source.time_format"))
    val split = loaded(dates, "split" -> "time", "time_format" -> "d/M/yyyy", "keep_columns" -> "x0")
    assert(turns(split.test) == (85 until 100).toSet && split.names.contains("x0"))
  }

  test("a split by group keeps each group whole, and follows the seed") {
    val hosts = Seq[(String, Int => Any)]("host" -> (row => s"h${places(row) / 4}"), ordered.last)
    def split(seed: Int) = loaded(hosts, "split" -> "group", "split_by" -> "x0", "training.seed" -> seed)
    val groups = split(1).rows.map(turns)
    assert(groups.map(_.size) == Seq(70, 15, 15) && groups.flatten.toSet.size == 100 && !split(1).names.contains("x0"))
    assert(turns(split(2).test) != groups.last)
    assert(
      refusal(loaded(Seq("host" -> (_ % 2)), "split" -> "group", "split_by" -> "x0")).contains("too few different")
    )
  }
}
