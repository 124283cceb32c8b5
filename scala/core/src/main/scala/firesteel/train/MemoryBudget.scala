package firesteel.train

import firesteel.bridge.Native
import firesteel.{Config, FiresteelException, Progress}
import org.apache.spark.{SparkConf, SparkContext}

/** The bytes of rows that a rank may keep, with a warning where memory is short. */
private[train] final case class MemoryBudget(bytes: Long, warning: Option[String])

private[train] object MemoryBudget {
  private val MiB = 1L << 20
  private val Least = 8 * MiB

  /** Native memory lies outside the heap, so YARN and Kubernetes count it against the overhead, and kill past it. */
  def apply(conf: SparkConf, config: Config, slots: Slots, inputs: Int, classes: Int): MemoryBudget = {
    val (master, model) = (conf.get("spark.master"), Native().modelBytes(config.json, slots.threads, inputs, classes))
    val asked = config.training.memoryBudgetMb.map(_ * MiB)
    if (master.startsWith("local") || master.startsWith("spark://")) {
      val (sharing, room) =
        if (master.startsWith("local")) (slots.ranks, MachineMemory.room) else (1, ofExecutor(model))
      room.filter(_ < sharing * model).foreach(bytes => throw tooLarge(sharing * model, bytes, inputs))
      MemoryBudget(asked.getOrElse(1024 * MiB), None)
    } else {
      val heap = conf.getSizeAsMb("spark.executor.memory", "1g")
      val default = (heap * conf.getDouble("spark.executor.memoryOverheadFactor", 0.1)).toLong.max(384)
      val overhead = conf.getSizeAsMb("spark.executor.memoryOverhead", s"${default}m") * MiB
      // The JVM's classes, compiled code, stacks and buffers, and its collector's tables, which grow with the heap.
      val jvm = (256 + heap / 25) * MiB
      val sharing = (Capacity.promised(conf).cores.getOrElse(1) / slots.cores).min(slots.ranks).max(1)
      val free = (overhead - jvm) / sharing - model
      val wanted = asked.getOrElse((free / 2).max(Least))
      val needed = sharing * (model + wanted)
      val shortage = s"an executor needs about ${needed / MiB} MiB of native memory for its ranks and ${jvm / MiB} MiB " +
        s"for the JVM, but spark.executor.memoryOverhead is ${overhead / MiB} MiB: raise executor_memory_overhead to " +
        s"${(needed + jvm) / MiB + 1}m"
      if (needed > overhead) throw FiresteelException(s"$shortage, or lower training.memory_budget_mb")
      val bytes = wanted.min(free.max(Least))
      MemoryBudget(
        bytes,
        Some(s"$shortage. Until then a rank keeps ${bytes / MiB} MiB of rows").filter(_ => wanted > free)
      )
    }
  }

  /** Only a model that some machine might not hold is worth a job. */
  private def ofExecutor(model: Long): Option[Long] =
    if (model < 2048 * MiB) None
    else SparkContext.getOrCreate().parallelize(Seq(0), 1).map(_ => MachineMemory.room).first()

  private def tooLarge(needed: Long, room: Long, inputs: Int): FiresteelException = {
    def size(bytes: Long) = s"${Progress.decimal(bytes.max(0) / (1024.0 * MiB), 1)} GiB"
    val (cause, remedy) =
      if (inputs == 1) ("", "")
      else
        (
          s" for its ${Progress.count(inputs.toDouble)} inputs",
          ", or use fewer inputs: a vector has as many as its largest index"
        )
    FiresteelException(
      s"the model needs ${size(needed)} of memory$cause, and the machine has room for ${size(room)}. " +
        s"Lower hidden_size or num_layers in model_params$remedy"
    )
  }
}
