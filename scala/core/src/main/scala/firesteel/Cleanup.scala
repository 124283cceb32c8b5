package firesteel

/** Clean-up whose own failure never hides the failure that came first. */
private[firesteel] object Cleanup {
  def after[T](body: => T)(cleanup: => Any): T = {
    val result =
      try body
      catch {
        case error: Throwable =>
          quietly(error)(cleanup)
          throw error
      }
    cleanup
    result
  }

  def using[R <: AutoCloseable, T](resource: R)(body: R => T): T = after(body(resource))(resource.close())

  /** For a resource that the result of `body` is to own. */
  def onFailure[T](resource: AutoCloseable)(body: => T): T =
    try body
    catch {
      case error: Throwable =>
        quietly(error)(resource.close())
        throw error
    }

  def quietly(first: Throwable)(cleanup: => Any): Unit =
    try { val _ = cleanup }
    catch { case second: Throwable => if (second ne first) first.addSuppressed(second) }
}
