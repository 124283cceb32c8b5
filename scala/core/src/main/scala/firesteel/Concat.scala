package firesteel

import scala.reflect.ClassTag

/** `Array.concat` of Scala 2.12 boxes each number on its way. */
private[firesteel] object Concat {
  def apply[T: ClassTag](parts: Iterable[Array[T]]): Array[T] = {
    val whole = new Array[T](parts.iterator.map(_.length).sum)
    val _ = parts.foldLeft(0) { (at, part) =>
      System.arraycopy(part, 0, whole, at, part.length)
      at + part.length
    }
    whole
  }
}
