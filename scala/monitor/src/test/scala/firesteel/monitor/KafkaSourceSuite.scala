package firesteel.monitor

import org.scalatest.funsuite.AnyFunSuite

class KafkaSourceSuite extends AnyFunSuite {
  test("only the named topics are read, though Spark looks for the pattern anywhere in a name") {
    val pattern = KafkaSource.pattern(Seq("web-logs", "a.b")).r
    val present = Seq("web-logs", "web-logs-staging", "old-web-logs", "a.b", "a-b", "a.b.c")
    assert(present.filter(pattern.findFirstIn(_).isDefined) == Seq("web-logs", "a.b"))
  }
}
