package firesteel.results

import java.net.InetAddress
import java.nio.charset.StandardCharsets.ISO_8859_1
import java.nio.file.{Files, Paths}
import java.util.concurrent.{ConcurrentHashMap, CountDownLatch, TimeUnit}

import scala.concurrent.duration._
import scala.util.Try

import firesteel.Cleanup

/** The driver that is writing a result folder.
  *
  * @param machine the boot and the namespace in which `pid` means something; empty if unknown
  * @param started in ticks since that boot, which tells the process from a later one with its id
  * @param beat counts up while it lives, for those who cannot see its process
  */
private[results] final case class Holder(
    folder: String,
    host: String,
    machine: String,
    pid: String,
    started: String,
    beat: Int
) {

  /** @param again reads the folder's holder anew */
  def isAlive(again: => Option[Holder], pause: Long => Unit = Thread.sleep(_)): Boolean = {
    val own = Holder.of(folder)
    if (machine.isEmpty || machine != own.machine)
      (1 to Holder.SilentSeconds).exists { _ =>
        pause(1000)
        again.exists(_ != this)
      }
    else if (pid == own.pid && started == own.started) Holder.held.contains(folder)
    else Holder.startOf(pid).contains(started)
  }
}

private[results] object Holder {
  private val Interval = 5.seconds
  private val SilentSeconds = 20

  /** A notebook's process outlives its runs. */
  private val held = ConcurrentHashMap.newKeySet[String]()

  def of(folder: String): Holder = {
    def link(path: String) = Files.readSymbolicLink(Paths.get(path)).toString
    val host = Try(read("/proc/sys/kernel/hostname")).orElse(Try(InetAddress.getLocalHost.getHostName))
    val machine = Try(s"${read("/proc/sys/kernel/random/boot_id")} ${link("/proc/self/ns/pid")}")
    val pid = Try(link("/proc/self")).getOrElse("")
    Holder(folder, host.getOrElse(""), machine.getOrElse(""), pid, startOf(pid).getOrElse(""), 0)
  }

  /** Gives `mark` this driver before `body`, and again at each beat. None comes after the end. */
  def during[T](folder: String)(mark: Holder => Unit)(body: => T): T = {
    val (holder, ended) = (of(folder), new CountDownLatch(1))
    val beating = new Thread(
      () =>
        Iterator
          .from(1)
          .takeWhile(_ => !ended.await(Interval.toMillis, TimeUnit.MILLISECONDS))
          .foreach(beat => ended.synchronized(if (ended.getCount > 0) Try(mark(holder.copy(beat = beat))))),
      "firesteel-heartbeat"
    )
    held.add(folder)
    Cleanup.after {
      mark(holder)
      beating.setDaemon(true)
      beating.start()
      body
    } {
      ended.synchronized(ended.countDown())
      held.remove(folder)
    }
  }

  /** Nothing for a process that has ended, even if its parent has not yet asked. */
  def startOf(pid: String): Option[String] = Try(read(s"/proc/${pid.toInt}/stat")).toOption.flatMap { line =>
    val fields = line.drop(line.lastIndexOf(')') + 2).split(' ')
    fields.lift(19).filter(_ => fields.head != "Z")
  }

  private def read(file: String) = new String(Files.readAllBytes(Paths.get(file)), ISO_8859_1).trim
}
