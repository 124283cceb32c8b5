package firesteel

private[firesteel] object Counts {
  def summed[K](counts: Iterator[(K, Long)]): Map[K, Long] =
    counts.foldLeft(Map.empty[K, Long]) { case (sums, (key, rows)) =>
      sums.updated(key, sums.getOrElse(key, 0L) + rows)
    }
}
