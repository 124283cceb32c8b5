package firesteel.train

import java.nio.file.{Files, Paths}

import scala.collection.JavaConverters._
import scala.util.Try

/** What Linux says of the memory that this process could take at best. */
private[train] object MachineMemory {

  /** In bytes: the least of the machine's memory, its container's limit, and what `ulimit` leaves. */
  def room: Option[Long] = {
    def kibibytes(file: String, key: String) = number(s"/proc/$file", key).map(_ << 10)
    val swap = kibibytes("meminfo", "SwapTotal:").getOrElse(0L)
    val container =
      Seq("memory.max", "memory/memory.limit_in_bytes").flatMap(file => number(s"/sys/fs/cgroup/$file", ""))
    val limits = for {
      (limit, use) <- Seq("Max address space" -> "VmSize:", "Max data size" -> "VmData:")
      most <- number("/proc/self/limits", limit)
    } yield most - kibibytes("self/status", use).getOrElse(0L)
    (kibibytes("meminfo", "MemTotal:").toSeq.map(all => (all +: container).min + swap) ++ limits).sorted.headOption
  }

  /** The word after `key` at the start of a line, unless it is `max` or `unlimited`. */
  private def number(file: String, key: String): Option[Long] = Try {
    Files
      .readAllLines(Paths.get(file))
      .asScala
      .find(_.startsWith(key))
      .get
      .drop(key.length)
      .trim
      .split("\\s+")
      .head
      .toLong
  }.toOption
}
