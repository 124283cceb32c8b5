package firesteel.fit

import org.scalatest.funsuite.AnyFunSuite

import scala.util.Random

class ThresholdsSuite extends AnyFunSuite {
  private def find(rows: Seq[(Seq[Float], Int)], most: Int = 100) =
    new Thresholds(rows.map(_._1.toArray).toArray.transpose, rows.map(_._2).toArray, 3).find(most)

  private def rows(seed: Int)(label: (Float, Float, Random) => Int) = {
    val random = new Random(seed)
    Seq.fill(4000) {
      val (a, b) = (random.nextInt(100) - 50f, if (random.nextInt(9) == 0) Float.NaN else random.nextInt(20).toFloat)
      Seq(a, random.nextFloat(), b) -> label(a, b, random)
    }
  }

  test("the cuts are those that made the labels, the most telling first") {
    val made = rows(1)((a, b, _) => if (a < -10) 0 else if (a == 30 && b > 9) 2 else 1)
    val cuts = Set(Threshold(0, -11, -10), Threshold(0, 29, 30), Threshold(0, 30, 31))
    assert(cuts.subsetOf(find(made).toSet) && find(made).filterNot(cuts).map(_.column) == Seq(2))
    assert(find(made, most = 1) == Seq(Threshold(0, -11, -10)))
  }

  test("labels that are noise give next to none") {
    assert((1 to 10).map(seed => find(rows(seed)((_, _, random) => random.nextInt(3))).size).sum <= 5)
  }

  test("the order of rows does not matter") {
    for (seed <- 1 to 5) {
      val noisy = rows(seed)((a, _, random) => if (random.nextInt(5) == 0) 2 else (a / 9).floor.toInt & 1)
      assert(find(noisy).nonEmpty && find(noisy) == find(new Random(seed).shuffle(noisy)))
    }
  }
}
