package firesteel.fit

import java.util.stream.IntStream

import scala.util.Try

/** Work on the sample's columns, on all the driver's cores. */
private[fit] object Parallel {

  /** As `items.map(work)`: the results keep their order, and the first item's failure is the one that is thrown. */
  def map[A, B](items: Seq[A])(work: A => B): Vector[B] = {
    val (all, results) = (items.toVector, new Array[Try[B]](items.size))
    IntStream.range(0, all.size).parallel().forEach(at => results(at) = Try(work(all(at))))
    results.toVector.map(_.get)
  }
}
