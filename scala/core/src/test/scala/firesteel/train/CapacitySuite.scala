package firesteel.train

import firesteel.{Config, FiresteelException, LocalSpark}
import org.apache.spark.scheduler._
import org.apache.spark.scheduler.cluster.ExecutorInfo
import org.apache.spark.{SparkConf, SparkContext}
import org.scalatest.funsuite.AnyFunSuite

class CapacitySuite extends AnyFunSuite with LocalSpark {
  private val MiB = 1L << 20

  private def budget(overhead: String, inputs: Int, settings: String*) = {
    val conf = new SparkConf(false).setMaster("yarn").set("spark.executor.memoryOverhead", overhead)
    MemoryBudget(conf, Config.resolve("training: {model_type: gru}", settings), Slots(1, 1, 1, 1), inputs, 3)
  }

  test("the check of YARN's memory counts the inputs that the encoder gives") {
    assert(budget("512m", 40).bytes > budget("512m", 4000).bytes)
    assert(intercept[FiresteelException](budget("512m", 60000)).getMessage.contains("raise executor_memory_overhead"))
  }

  test("a model that this machine cannot hold is refused with its size") {
    assume(MachineMemory.room.isDefined, "skipped: there is no /proc")
    val config = Config.resolve("training: {model_type: gru}", Seq("model_params.gru.hidden_size=4096"))
    val conf = new SparkConf(false).setMaster("local")
    val message = intercept[FiresteelException](MemoryBudget(conf, config, Slots(1, 1, 1, 1), 16000000, 2)).getMessage
    assert(message.matches("the model needs [0-9.]+ GiB of memory for its 16,000,000 inputs.*"))
  }

  test("a budget that would take the JVM's own memory is cut, with a warning") {
    assert(budget("1g", 40, "training.memory_budget_mb=500") == MemoryBudget(500 * MiB, None))
    val cut = budget("1g", 40, "training.memory_budget_mb=950")
    assert(cut.bytes < (1024 - 296) * MiB && cut.warning.exists(_.contains("296 MiB for the JVM")))
    assert(budget("384m", 40).bytes < (384 - 296) * MiB)
  }

  test("an excluded executor offers no cores") {
    val bus = classOf[SparkContext].getMethod("listenerBus").invoke(spark.sparkContext)
    def after(events: SparkListenerEvent*) = {
      events.foreach(bus.getClass.getMethod("post", classOf[SparkListenerEvent]).invoke(bus, _))
      bus.getClass.getMethod("waitUntilEmpty").invoke(bus)
      Capacity.usable(spark.sparkContext).sorted
    }
    val added =
      Seq(3, 5).map(cores => SparkListenerExecutorAdded(0, s"e$cores", new ExecutorInfo("h", cores, Map.empty)))
    assert(after(added: _*) == Seq(3, 5))
    assert(after(SparkListenerExecutorExcluded(0, "e5", 2)) == Seq(3))
    assert(after(added.map(event => SparkListenerExecutorRemoved(0, event.executorId, "")): _*).isEmpty)
  }

  test("a stage reserves its own cores only where Spark can") {
    val masters = Seq("spark://m:7077" -> "3.5.0", "yarn" -> "3.5.1", "yarn" -> "3.5.0", "local[4]" -> "4.0.1")
    assert(masters.map((Capacity.reservesByStage _).tupled) == Seq(true, true, false, false))
  }

  test("the ring enters each host once, however Spark dealt out the tasks") {
    val names = (0 until 12).map(task => s"$task@10.0.0.${9 - task % 3}%3A${47000 + task}")
    assert(Exchange.ring(names.sorted).map(_._1) == Seq(0, 3, 6, 9, 1, 4, 7, 10, 2, 5, 8, 11))
  }
}
