package firesteel.bridge

import scala.collection.mutable

import firesteel.Cleanup

/** Native objects that a JVM opens once. Of those that no task is using, only the latest few stay. */
private[firesteel] final class SharedHandles(close: Long => Unit) {
  private val MostIdle = 4

  private final class Entry(val handle: Long, var users: Int)

  /** The most recently used is the last. */
  private val entries = mutable.LinkedHashMap.empty[String, Entry]

  def using[T](key: String, open: => Long)(body: Long => T): T = {
    val handle = acquire(key, open)
    Cleanup.after(body(handle))(release(key))
  }

  private def acquire(key: String, open: => Long): Long = synchronized {
    val entry = entries.remove(key).getOrElse(new Entry(open, 0))
    entries(key) = entry
    entry.users += 1
    entry.handle
  }

  private def release(key: String): Unit = synchronized {
    entries(key).users -= 1
    entries.toVector.filter(_._2.users == 0).dropRight(MostIdle).foreach { case (idle, entry) =>
      entries.remove(idle)
      close(entry.handle)
    }
  }
}
