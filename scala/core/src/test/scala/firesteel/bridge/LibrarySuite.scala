package firesteel.bridge

import java.io.{ByteArrayInputStream, File, FileInputStream}
import java.net.URLClassLoader

import firesteel.{FiresteelException, Json, LocalSpark}
import org.scalatest.funsuite.AnyFunSuite

class LibrarySuite extends AnyFunSuite with LocalSpark {
  test("a second class loader gets the library too") {
    Native().takeLog()
    val classPath = sys.props("java.class.path").split(File.pathSeparator).map(new File(_).toURI.toURL)
    val other =
      new URLClassLoader(classPath, ClassLoader.getSystemClassLoader.getParent).loadClass(classOf[Native].getName)
    val instance = other.getMethod("apply").invoke(null)
    assert(other != classOf[Native] && other.getMethod("takeLog").invoke(instance) == "[]")
  }

  test("a folder that cannot take the library is passed over, and with none left the remedy is named") {
    // A second copy of our own would answer the methods that were not called yet, and know none of the first's handles.
    def library() = new FileInputStream(s"${sys.props("java.home")}/lib/libprefs.so")
    val (missing, usable) = (scratch().resolve("missing").toString, scratch())
    Library.loadCopy(() => library(), List(missing, usable.toString))
    assert(usable.toFile.list().isEmpty)
    assert(
      intercept[FiresteelException](Library.loadCopy(() => library(), List(missing))).getMessage
        .contains("java.io.tmpdir")
    )
  }

  test("a library for another machine gets its remedy") {
    val foreign = () => new ByteArrayInputStream(Array.fill[Byte](4096)(1))
    assert(
      intercept[FiresteelException](Library.loadCopy(foreign, List(scratch().toString))).getMessage
        .contains("architecture")
    )
    assert(
      Library.explain(new UnsatisfiedLinkError("version `GLIBC_2.34' not found")).getMessage.contains("run.sh package")
    )
    assert(Library.explain(new UnsatisfiedLinkError("libtorch_cpu.so: cannot open")).getMessage.contains("2.15.0"))
  }

  test("a panic and a closed handle are exceptions, and the library works on") {
    val encoder = Json.obj("version" -> 1, "columns" -> 2).toString
    assert(intercept[FiresteelException](Native().encode(encoder, Array(1f, 2f, 3f))).getMessage.contains("panicked"))
    assert(intercept[FiresteelException](Native().rankAddress(-1)).getMessage.contains("closed"))
    assert(Native().encode(encoder, Array(1f, 2f)).toSeq == Seq(1f, 2f))
  }
}
