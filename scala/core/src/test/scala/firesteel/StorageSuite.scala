package firesteel

import java.io.{EOFException, FileNotFoundException, IOException}
import java.nio.file.Files

import org.apache.hadoop.conf.Configuration
import org.apache.hadoop.fs.Path
import org.apache.hadoop.ipc.RemoteException
import org.scalatest.funsuite.AnyFunSuite

class StorageSuite extends AnyFunSuite with LocalSpark {
  private val hadoop = new Configuration()
  private val storage = new Storage(hadoop)

  test("a file that is replaced on a failing store is always there, whole, and leaves nothing beside it") {
    val folder = scratch()
    val file = FlakyFileSystem.path(folder.resolve("log"), hadoop)
    storage.writeText(file, "version 0")
    val isThere = () => assert(Seq("log", ".log.replaced").exists(name => Files.exists(folder.resolve(name)))): Unit
    val failures = FlakyFileSystem.failing(0.1, isThere) {
      for (version <- 1 to 60) {
        storage.writeText(file, s"version $version")
        assert(storage.readText(file) == s"version $version")
      }
    }
    assert(failures > 30 && folder.toFile.list().toSeq == Seq("log"))
  }

  test("the old file stands in after a writer was killed between its two renames") {
    val folder = scratch()
    val file = FlakyFileSystem.path(folder.resolve("log"), hadoop)
    Files.write(folder.resolve(".log.replaced"), "old".getBytes)
    assert(storage.exists(file) && storage.readText(file) == "old" && storage.list(file.getParent) == Seq(file))
    storage.delete(file)
    assert(folder.toFile.list().isEmpty)
  }

  test("a read that is taken up again never joins two versions of a file") {
    val local = scratch().resolve("rows")
    val file = FlakyFileSystem.path(local, hadoop)
    Files.write(local, "first".getBytes)
    Cleanup.using(storage.open(file)) { in =>
      assert(in.read() == 'f')
      Files.write(local, "the second".getBytes)
      val error = intercept[ChangedFile](FlakyFileSystem.failing(0.5)(while (true) in.seek(1)))
      assert(error.getMessage.contains("changed while it was read"))
    }
  }

  test("of callers that claim one file on a store without exclusive creation, one wins") {
    val folder = scratch()
    val (file, won) = (FlakyFileSystem.path(folder.resolve("marker"), hadoop), new Array[Boolean](3))
    val callers = won.indices.map(at => new Thread(() => won(at) = storage.claim(file, at.toString)))
    FlakyFileSystem.failing(0, () => Thread.sleep(5)) {
      callers.foreach(_.start())
      callers.foreach(_.join())
    }
    assert(won.indices.filter(won).map(_.toString) == Seq(storage.readText(file)))
    assert(folder.toFile.list().toSeq == Seq("marker"))
  }

  test("a store that stays down fails the call at the deadline, with its name") {
    val impatient = new Configuration()
    impatient.setLong(Retries.SecondsKey, 1)
    val file = FlakyFileSystem.path(scratch().resolve("log"), impatient)
    FlakyFileSystem.failing(2) {
      val error = intercept[FiresteelException](new Storage(impatient).writeText(file, "text"))
      assert(error.getMessage.contains(file.toString) && error.getMessage.contains("timed out"))
    }
  }

  test("only failures that may pass are tried again") {
    def calls(error: Exception) = {
      var count = 0
      scala.util.Try(Retries(new Path("hdfs://nowhere/file"), hadoop) { count += 1; if (count == 1) throw error })
      count
    }
    val passing = Seq(
      new java.net.ConnectException("refused"),
      new EOFException("End of File Exception between local host is: a; destination host is: b"),
      new RemoteException("org.apache.hadoop.hdfs.server.namenode.SafeModeException", "starting")
    )
    val lasting = Seq(
      new FileNotFoundException("file"),
      new EOFException("Cannot seek after EOF"),
      new IOException("No space left on device"),
      new IOException(new org.apache.hadoop.security.AccessControlException("no")),
      new RemoteException("org.apache.hadoop.hdfs.protocol.DSQuotaExceededException", "full"),
      new IllegalStateException()
    )
    assert(passing.map(calls).forall(_ == 2) && lasting.map(calls).forall(_ == 1))
  }
}
