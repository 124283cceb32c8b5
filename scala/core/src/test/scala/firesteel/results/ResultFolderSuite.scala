package firesteel.results

import firesteel.{Cleanup, FiresteelException, LocalSpark}
import org.scalatest.funsuite.AnyFunSuite

class ResultFolderSuite extends AnyFunSuite with LocalSpark {
  test("a run that is still going cannot be resumed, and one that has failed can") {
    val name = scratch().toString
    def use[T](resume: Boolean)(body: => T) = ResultFolder.use(spark.sparkContext, Some(name), name, resume)(_ => body)
    val refusal = intercept[FiresteelException](use(resume = false)(use(resume = true)(fail("it was resumed"))))
    assert(refusal.getMessage.contains("still going, as process"))
    assert(use(resume = true)(7) == 7)
  }

  test("a driver on this machine lives as long as its process, and is not waited for") {
    assume(Holder.of("").machine.nonEmpty, "skipped: there is no /proc")
    val process = new ProcessBuilder("sh", "-c", "echo $$; exec cat").start()
    val pid = scala.io.Source.fromInputStream(process.getInputStream).getLines().next()
    val holder = Holder.of("folder").copy(pid = pid, started = Holder.startOf(pid).get)
    def lives(one: Holder) = one.isAlive(None, _ => fail("it waited"))
    Cleanup.after(assert(lives(holder) && !lives(holder.copy(started = "0"))))(process.destroyForcibly().waitFor())
    assert(!lives(holder))
  }

  test("a driver on another machine lives as long as its marker changes") {
    val holder = Holder.of("folder").copy(machine = "another")
    val beats = Iterator.from(0).map(second => Some(holder.copy(beat = second / 5)))
    assert(holder.isAlive(beats.next(), _ => ()) && !holder.isAlive(Some(holder), _ => ()))
  }
}
