package firesteel.fit

import java.time.format.DateTimeFormatter
import java.time.{Instant, ZoneOffset}
import java.util.Locale

import scala.util.Random

import firesteel.read.Cells
import firesteel.split.{LetterCase, Words}
import org.scalatest.funsuite.AnyFunSuite

/** Plants leaks and true features in seeded tables, and judges them without Spark. Columns are called `x`, so that only
  * their values can tell.
  */
class PlantedLeaksSuite extends AnyFunSuite {
  private type Values = Int => Any

  /** A table whose classes come in bursts, so that whatever follows the rows' order gives the class away. */
  private final class Table(seed: Int, size: Int) {
    private val random = new Random(seed)
    private def pick[T](choices: T*): T = choices(random.nextInt(choices.size))
    private def between(low: Double, high: Double) = low + (high - low) * random.nextDouble()

    private val classes = if (size < 200) 2 else pick(2, 3, 6)
    private val attackShare = if (size < 2000) pick(0.3, 0.5) else pick(0.05, 0.3, 0.5)
    private val burst = size / 10 / pick(1, if (size < 2000) 1 else 5)
    private val labels = Array.tabulate(size) { row =>
      val place = row % (5 * burst) / (5.0 * burst) / attackShare
      if (place < 1) 1 + (place * (classes - 1)).toInt else 0
    }
    private def isAttack(row: Int) = labels(row) > 0

    /** Seconds since the start, a little out of order. */
    private def clock(): Int => Double = {
      val (pace, jitter) = (pick(1.0, 7.3, 600.0), if (size < 200) pick(0.0, 1.3) else pick(0, 1.3, size / 100.0))
      row => pace * (row + 1 + jitter * random.nextDouble())
    }

    private def written(pattern: String, as: String => Any = identity): Values = {
      val (format, first) = (DateTimeFormatter.ofPattern(pattern, Locale.ROOT).withZone(ZoneOffset.UTC), 1709251200L)
      row => as(format.format(Instant.ofEpochSecond(first + row * (20 * 86400L / size + 1))))
    }

    private def noisy(benign: Any, attack: Any): Values = {
      val noise = if (size < 200) pick(0, 0.02) else pick(0.001, 0.004, 0.03)
      val wrong = random.shuffle(labels.indices.toVector).take((noise * size).toInt).toSet
      row => if (isAttack(row) != wrong(row)) attack else benign
    }

    /** These must be left out. */
    def sure: Seq[(String, Values)] = {
      val (first, step) = (pick(0L, 1000L, 100000000L, 1L << 40, 1234567890123456789L), pick(1L, 1L, 3L, 1000L))
      val (unit, start, shuffled) =
        (pick(1L, 1000L, 1000000000L), pick(9.2e8, 1.4e9, 1.75e9), random.shuffle(labels.indices.toVector))
      Seq[(String, Values)](
        "id" -> (first + step * _),
        "falling id" -> (row => first + step * (size - row)),
        "shuffled id" -> (first + shuffled(_)),
        "seconds since the start" -> clock(),
        "time since 1970" -> clock().andThen(seconds => (start + seconds).toLong * unit),
        "time among zeros" -> clock().andThen(seconds => if (random.nextInt(4) == 0) 0L else (1.7e9 + seconds).toLong),
        "date in digits" -> written(pick("yyyyMMdd", "yyyyMMddHHmm", "yyyyMMddHHmmss"), _.toLong),
        "written time" -> written(pick("MMM dd HH:mm:ss", "dd/MMM/yyyy:HH:mm:ss Z", "EEE MMM d HH:mm:ss yyyy")),
        "written date" -> written(pick("yyyy-MM-dd'T'HH:mm:ss", "d/M/yyyy H:mm", "dd.MM.yyyy")),
        "written time among zeros" -> written("yyyy HH:mm:ss.SSS", text => if (random.nextInt(3) > 0) 0L else text),
        "uid" -> (_ => "C" + random.alphanumeric.take(16).mkString),
        "address" -> {
          val form =
            pick("192.0.2.%d", "192.0.2.%d(CH)", "2001:db..c0:fe%d", "[2001:db8::%d]:443", "10.0.0.%d-10.0.0.1-80-6")
          row => form.format(10 * labels(row) + 10 + random.nextInt(4))
        }
      )
    }

    /** These must at least be warned of. */
    def likely: Seq[(String, Values)] = Seq[(String, Values)](
      "noisy codes" -> pick(noisy(0L, 1L), noisy(2L, 1L), noisy(-1L, 1L), noisy(200L, 403L)),
      "a clock that starts again" -> clock().compose[Int](_ % (size / 2)),
      "noisy words" -> noisy("fine", "bad"),
      "finer label" -> (row => s"kind ${labels(row)}${pick("a", "b")}"),
      "only in attacks" -> (row => if (isAttack(row)) 2000000L + random.nextInt(400) else null),
      "a score from the label" -> (row => between(0, 0.2) + (if (isAttack(row)) 0.8 else 0))
    )

    /** These must stay, however much they tell. */
    def features: Seq[(String, Values)] = {
      def telling(row: Int, strength: Double) = strength * labels(row) + random.nextGaussian()
      val scales = Seq(1e-6, 1, 300, 4e4, 2e7, 1.75e8, 9.4e8, 1.5e9, 1.5e12, 1e18, 1e30).flatMap { scale =>
        val (strength, spread) = (pick(0, 1, 8.0), pick(0.02, 0.1))
        def rounded(value: Double): Any = if (scale > 1 && value.abs < 9e18) value.toLong else value
        Seq[(String, Values)](
          s"about $scale" -> (row => rounded(scale * (1 + spread * telling(row, strength)))),
          s"skewed from $scale" -> (row => rounded(scale * math.exp(telling(row, strength / 4))))
        )
      }
      val cycle = pick(7, 12, 19)
      scales ++ Seq[(String, Values)](
        "port that decides" -> (row => Seq(443L, 23L, 22L, 445L, 53L, 8080L)(labels(row))),
        "protocol that decides" -> (row => if (isAttack(row)) "UDP" else "TCP"),
        "state that decides" -> (row => if (isAttack(row)) pick("S0", "REJ") else pick("SF", "RSTO")),
        "flag" -> (row => if (isAttack(row) != (row % 12 == 5)) 1L else 0L),
        "small count" -> (row => (random.nextInt(4) + labels(row)).toLong),
        "size up to the rows" -> (_ => random.nextInt(2 * size).toLong),
        "source port" -> (_ => 1024L + random.nextInt(64000)),
        "sequence number" -> (_ => random.nextInt() & 0xffffffffL),
        "rank or none" -> (row => if (isAttack(row)) 1L + random.nextInt(5000) else Int.MaxValue.toLong),
        "cycle" -> (row => (row % cycle).toLong),
        "daily load" -> (row => math.sin(row * 25.0 / size) + 0.05 * random.nextGaussian()),
        "category" -> (row => s"service ${random.nextInt(12) + labels(row)}"),
        "duration" -> (_ => f"00:0${random.nextInt(3)}:${10 * random.nextInt(3)}%02d"),
        "often missing" -> (row => if (random.nextInt(3) == 0) null else telling(row, 1))
      )
    }

    /** As in a run, only the training rows are seen. */
    private val training = labels.indices.filter(_ => random.nextInt(10) < 7).toArray

    private def profile(values: Values): Profile = {
      val (all, words) = (training.map(values), new Words)
      val cells = all.map {
        case null => Cells.Missing
        case number: Number => java.lang.Float.floatToRawIntBits(number.floatValue)
        case word => Cells.Word + words(LetterCase.lower(word.toString))
      }
      val wholes = all.map {
        case whole: Long if whole.abs > (1 << 24) => whole
        case _ => 0L
      }
      new Profile(
        "x",
        cells,
        training.map(labels),
        words.toArray,
        wholes = if (wholes.exists(_ != 0)) wholes else Array.empty
      )
    }

    def judged(columns: Seq[(String, Values)]): Seq[(String, Option[Finding])] = {
      val profiles = columns.map(column => profile(column._2))
      val panel = new Panel(profiles.head, 40, Goal.sizes(profiles.head.labels, classes).toSeq.map(_.toLong), Seq(0))
      val leaks = new Leaks(panel, Seq.tabulate(classes)(at => s"c$at"), size.toLong, isSorted = false)
      columns.map(column => s"${column._1} (seed $seed, $size rows)").zip(leaks(profiles.map(Suspect(_))).map(_._1))
    }
  }

  private def tables = for {
    (size, count) <- Seq(50 -> 12, 80 -> 8, 150 -> 8, 600 -> 6, 4000 -> 2, 50000 -> 1).iterator
    seed <- 1 to count
  } yield new Table(1000 * size + seed, size)

  private def isLeftOut(found: (String, Option[Finding])) = found._2.exists(_.isInstanceOf[Finding.Leak])

  test("clocks, ids and addresses are left out") {
    assert(tables.flatMap(table => table.judged(table.sure)).filterNot(isLeftOut).toList.isEmpty)
  }

  test("no other leak passes in silence") {
    assert(tables.flatMap(table => table.judged(table.likely)).filter(_._2.isEmpty).toList.isEmpty)
  }

  test("no true feature is left out") {
    assert(tables.flatMap(table => table.judged(table.features)).filter(isLeftOut).toList.isEmpty)
  }

  test("noise has no skill, however many values it has") {
    val random = new Random(1)
    for (values <- Seq(2, 50, 2000); ordered <- Seq(0, values)) {
      val codes = Array.fill(2000)(random.nextInt(values))
      val goals = Seq(
        new Goal.OfClasses(Array.fill(2000)(random.nextInt(3)), Array(1, 1, 1)),
        new Goal.OfNumbers(Array.fill(2000)(random.nextFloat()))
      )
      assert(goals.forall(_.skill(codes, values, ordered) < 0.06))
    }
  }
}
